"""The rpcs behind `keyturn config`."""

import asyncio
import hashlib
import secrets
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, ClassVar

import orjson

from keyturn.components.component import Component, NodeContext
from keyturn.config.differences import Coder, Difference, as_edits, as_text, between
from keyturn.config.guards import Guards, Objection
from keyturn.config.history import History
from keyturn.config.projection import Projection
from keyturn.config.yaml_file import Mistake, YamlFile, as_yaml, read_yaml
from keyturn.datastore.confirmation import Confirm
from keyturn.datastore.locks import Name
from keyturn.datastore.running import Version
from keyturn.datastore.session import Session
from keyturn.engine.edit import Edit, apply_edits
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.paths import Step
from keyturn.engine.schema import Features
from keyturn.engine.tree import NOTHING, Node, leaf_value
from keyturn.operations.events import timestamp
from keyturn.operations.operations import Call

_MOST_OBJECTIONS = 10


class ConfigFiles(Component):
    modules: ClassVar[Features] = {"keyturn-node": ()}

    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        operations = self._operations = node.operations
        schema = self._schema = operations.schema
        self._running = operations.datastores.running
        self._projection, self._coder = Projection(schema), Coder(schema)
        self._guards = Guards(node, self._projection)
        self._history = History(self._running, self._projection, self._coder)
        operations.join(self._history)
        self._turn = asyncio.Lock()  # A large file takes much memory to read.
        handlers = {
            "show-config": self._show,
            "apply-config": self._apply,
            "confirm-config": self._confirm,
            "config-history": self._list,
        }
        operations.handlers |= {schema / f"keyturn-node:{n}": it for n, it in handlers.items()}

    def _shown(self, session: Session) -> Node:
        self._operations.guard.authorize(session, "get-config")
        visible = self._operations.visible(session, Name.RUNNING)
        return self._projection.of(self._schema.root, visible) or NOTHING

    async def _show(self, call: Call) -> Mapping[str, Any]:
        async with self._turn:
            shown = await asyncio.to_thread(self._shown, call.session)
            return {"text": await asyncio.to_thread(as_yaml, self._schema, shown)}

    async def _list(self, call: Call) -> Mapping[str, Any]:
        def rows() -> list[dict[str, Any]]:
            return [
                {"number": number, "time": timestamp(it["time"]), "user": it["user"]}
                | {"diff": it["changes"] and as_text(it["changes"])}
                for number, it in enumerate(self._history.commits(), 1)
            ]

        return {"commit": await self._operations.writes.run(rows)}

    async def _confirm(self, call: Call) -> None:
        writes = self._operations.writes
        await writes.confirm(call.session, call.input[call.path[-1].schema / "persist-id"])
        if Name.STARTUP in self._operations.datastores.names:
            await writes.copy(call.session, Name.RUNNING, Name.STARTUP)

    async def _apply(self, call: Call) -> Mapping[str, Any]:
        given = {leaf.name: leaf_value(call.input, leaf) for leaf in call.path[-1].schema.children}
        async with self._turn:
            version = self._running.current
            file = await self._file(call.session, given)
            found, kept, diff = await asyncio.to_thread(self._compare, call.session, file.tree)
            digest = hashlib.sha256(diff.encode()).hexdigest()
            if given["digest"] not in (None, digest):
                raise YangError(
                    Tag.IN_USE, "The configuration has changed since the diff was made."
                )
            notes = [f"The user {quote(n)} stays. `keyturn user remove` removes one." for n in kept]
            output = {"diff": diff, "digest": digest, "note": notes}
            if found and str(given["action"]) != "diff":
                output |= await self._commit(call.session, given, file, found, version)
        return output

    async def _file(self, session: Session, given: Mapping[str, Any]) -> YamlFile:
        if given["text"] is None:
            self._operations.authorize(session, (Step(self._schema / "config-history"),))
            tree = await self._operations.writes.run(lambda: self._undone(given["undo"]))
            return YamlFile("the rollback", tree)
        file = await asyncio.to_thread(read_yaml, self._schema, given["text"], given["name"])
        if path := await asyncio.to_thread(self._projection.left_out, file.tree):
            raise Mistake(
                f"{file.place(path)}: secrets, keys and their ids have no place in this file. "
                "`keyturn key` and `keyturn user` set them, and `keyturn rollover` changes them."
            )
        return file

    def _undone(self, count: int) -> Node:
        tree: Node = self._projection.of(self._schema.root, self._running.current.tree)
        commits = list(islice(self._history.commits(), count))
        if len(commits) < count:
            raise Mistake(f"The history has {len(commits)} commits, so {count} cannot be undone.")
        for number, commit in enumerate(commits, 1):
            if commit["changes"] is None:
                raise Mistake(f"Commit {number} was too large to keep. Apply an earlier file.")
            undoing = (self._coder.decode(each).reversed() for each in commit["changes"])
            tree = apply_edits(tree, as_edits(undoing))
        return tree

    def _compare(self, session: Session, wanted: Node) -> tuple[list[Difference], list[str], str]:
        shown = self._shown(session)
        wanted, kept = self._guards.with_users(shown, wanted)
        found = list(between(self._projection, shown, wanted))
        return found, kept, as_text(orjson.loads(self._coder.encode(each)) for each in found)

    async def _commit(
        self,
        session: Session,
        given: Mapping[str, Any],
        file: YamlFile,
        found: list[Difference],
        version: Version,
    ) -> Mapping[str, str]:
        def refuse(objections: Iterable[Objection]) -> None:
            standing = (it for it in objections if not (it.yields_to_force and given["force"]))
            if first := list(islice(standing, _MOST_OBJECTIONS)):
                texts = [f"{file.place(it.path)}: {it.text}." for it in first]
                advice = ["If that is meant, give --force."] * all(
                    it.yields_to_force for it in first
                )
                raise Mistake(" ".join([*texts, *advice]))

        def checked_edits() -> list[Edit]:
            self._operations.guard.authorize(session, "edit-config")
            stored, guards = version.tree, self._guards
            edits = as_edits(guards.with_owned(stored, found))
            self._operations.access.check_changes(
                session, stored, new := apply_edits(stored, edits)
            )
            refuse(guards.objections(stored, found, {*self._history.removed_credentials()}))
            self._running.validator.validate(new, stored)
            refuse(guards.rebindings(stored, new))
            return edits

        def unchanged(current: Version) -> None:
            if current.tree is not version.tree:
                raise YangError(Tag.IN_USE, "The configuration has just changed. Run this again.")

        timeout, is_real = given["confirm-timeout"], str(given["action"]) == "commit"
        confirm = Confirm(timeout, secrets.token_hex(16)) if timeout and is_real else None
        try:
            await self._operations.writes.edit(
                session,
                Name.RUNNING,
                await self._operations.writes.run(checked_edits),
                and_save=is_real,
                dry_run=not is_real,
                precondition=unchanged,
                confirm=confirm,
            )
        except YangError as error:
            if error.path:
                error.message = f"{file.place(error.path)}: {error.message}"
            raise
        return {"persist-id": confirm.persist} if confirm and confirm.persist else {}
