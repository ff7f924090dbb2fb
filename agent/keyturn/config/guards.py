"""What a file may not do to a node, or only by force."""

import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from keyturn.bindings.keychain.consumer import KeyConsumer
from keyturn.components.component import Configuration, NodeContext
from keyturn.config.differences import Difference
from keyturn.config.history import credentials
from keyturn.config.projection import Projection, leaves
from keyturn.engine.edit import Edit, Operation, apply_edits
from keyturn.engine.errors import quote
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import SchemaNode
from keyturn.engine.tree import Node, find


class Objection(NamedTuple):
    path: Path
    text: str
    yields_to_force: bool = True


class Guards:
    def __init__(self, node: NodeContext, projection: Projection) -> None:
        self._node, self._projection = node, projection
        schema = self._schema = node.operations.schema
        self._users = _path(schema / "ietf-system:system/authentication/user")
        self._groups = _path(schema / "ietf-netconf-acm:nacm/groups/group")
        self._certificates = schema / "ietf-system:system/authentication/client-certificates"
        self._chains = _path(projection.chain)

    def with_users(self, shown: Node, wanted: Node) -> tuple[Node, list[str]]:
        """Return what is wanted, with the users that it lacks as they are, and their names."""
        named = find(wanted, self._users) or ()
        kept = {key: it for key, it in (find(shown, self._users) or {}).items() if key not in named}
        edits = [Edit(_entry(self._users, key), Operation.MERGE, it) for key, it in kept.items()]
        members = self._groups[-1].schema / "user-name"
        for key, group in (find(shown, self._groups) or {}).items():
            for name in (name for name in group.get(members, ()) if (name,) in kept):
                path = (*_entry(self._groups, key), Step(members, (name,)))
                edits.append(Edit(path, Operation.MERGE, name))
        edits += self._certificates_of(shown, {name for (name,) in kept})
        return apply_edits(wanted, edits), [name for (name,) in kept]

    def _certificates_of(self, shown: Node, users: Collection[str]) -> Iterator[Edit]:
        for name, owners in (("cert-to-name", users), ("trusted", {f"user {u}" for u in users})):
            path = _path(entries := self._certificates / name)
            for key, entry in (find(shown, path) or {}).items():
                if entry.get(entries / "name") in owners:
                    yield Edit(_entry(path, key), Operation.MERGE, entry)

    def with_owned(self, stored: Node, found: Sequence[Difference]) -> Iterator[Difference]:
        """Keep a plan's mark, and drop the ids of a selection that leaves its chain."""
        projection = self._projection
        changed = {each.path for each in found}
        for each in found:
            schema = each.path[-1].schema
            yield replace(each, new=projection.with_mark(schema, find(stored, each.path), each.new))
            is_rebound = schema in projection.bindings and each.old is not None
            for leaf, value in find(stored, above := each.path[:-1]).items() if is_rebound else ():
                if leaf in projection.accept_keys:
                    yield from (Difference((*above, Step(leaf, (n,))), n, None) for n in value)
                elif projection.of(leaf, value) is None and (*above, Step(leaf)) not in changed:
                    yield from [Difference((*above, Step(leaf)), value, None)] * (not leaf.secret)

    def objections(
        self, stored: Node, found: Sequence[Difference], removed: Collection[str]
    ) -> Iterator[Objection]:
        projection = self._projection
        for each in (each for each in found if not each.is_order):
            path, (schema, key) = each.path, each.path[-1]
            if (
                key
                and schema is projection.chain
                and each.new is None
                and self._has_keys(stored, key)
            ):
                yield Objection(path, f"this deletes key chain {quote(key[0])} with its keys")
            if key and schema is self._users[-1].schema and each.old is None:
                command = f"keyturn user add {shlex.quote(key[0])}"
                yield Objection(path, f"the node has no user {quote(key[0])}; `{command}` adds one")
            elif not {*credentials(path, each.new)}.isdisjoint(removed):
                yield Objection(path, "this brings back a key or certificate that was removed")
            for at, chain in leaves(path, each.old):
                if at[-1].schema in projection.bindings:
                    yield Objection(at, f"this takes a use off key chain {quote(chain)}")
            for at, value in leaves(path, each.new):
                if at[-1].schema in projection.active_keys and str(value) == "none":
                    yield Objection(at, "with active-key none, packets are sent unsigned")
                elif at[-1].schema in projection.bindings and not self._has_keys(stored, (value,)):
                    command = f"keyturn key add {shlex.quote(value)} --generate"
                    text = f"key chain {quote(value)} has no key on this node; `{command}` adds one"
                    yield Objection(at, text, yields_to_force=False)

    def rebindings(self, old: Node, new: Node) -> Iterator[Objection]:
        """A use can also change its chain by ceasing to inherit one."""
        before, after = self._chains_of_uses(old), self._chains_of_uses(new)
        for use, chain in before.items():
            if chain and after.get(use, chain) != chain:
                yield Objection((), f"this takes {' '.join(use)} off key chain {quote(chain)}")

    def _chains_of_uses(self, tree: Node) -> Mapping[tuple[str, str], str | None]:
        consumers = (each for each in self._node.components if isinstance(each, KeyConsumer))
        config = Configuration(self._schema, tree)
        return {(c.name, u.name): u.key_chain for c in consumers for u in c.uses(config) if u.signs}

    def _has_keys(self, stored: Node, chain: tuple[object, ...]) -> bool:
        return bool(find(stored, (*_entry(self._chains, chain), Step(self._projection.keys))))


def _path(node: SchemaNode) -> Path:
    return tuple(map(Step, node.lineage()))


def _entry(entries: Path, key: tuple[object, ...]) -> Path:
    return (*entries[:-1], Step(entries[-1].schema, key))
