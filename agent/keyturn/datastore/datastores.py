"""The configuration datastores together, and the rules on who may change which and when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from keyturn.datastore.candidate import Candidate
from keyturn.datastore.commit import Cause
from keyturn.datastore.confirmation import Confirm, Pending, check_claim
from keyturn.datastore.locks import Locks, Name, held_by
from keyturn.datastore.rows import changed_rows, read_rows
from keyturn.datastore.running import Running, Version
from keyturn.datastore.session import Session
from keyturn.datastore.store import Store
from keyturn.engine.edit import share
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node


class Datastores:
    """Any thread may call `version` and read attributes; only one may call the rest.

    With `distinct_startup`, running is stored only by copying it to startup.
    """

    def __init__(self, schema: Schema, store: Store, *, distinct_startup: bool = False) -> None:
        self.running = Running(schema, store)
        self.candidate = Candidate(self.running)
        self.locks = Locks()
        self.pending: Pending | None = None
        self.names = tuple(name for name in Name if distinct_startup or name is not Name.STARTUP)
        self._durable = not distinct_startup
        self.is_frozen = False
        """Set for a restart: nothing may change any more."""
        self._inherited: Mapping[str, Node] = {}

    def start(self, initial: Node | None = None) -> None:
        """Put the stored configuration in force, or store an initial one and put that in force."""
        running = self.running
        tree = (
            running.stored.tree
            if initial is None
            else running.settled(running.stored.tree, initial)
        )
        inherited, self._inherited = self._inherited, {}
        tree = share(tree, inherited["running"]) if "running" in inherited else tree
        running.commit(tree, None, Cause.START, save="running" not in inherited)
        self.candidate.reset(running.current)
        if "candidate" in inherited:
            self.candidate.reset(Version.of(share(tree, inherited.get("base", tree))))
            self.candidate.set(inherited["candidate"], running.current)

    def unstored(self) -> dict[str, Any]:
        """Return, as JSON, all that the store lacks."""
        running, candidate = self.running, self.candidate
        trees = {}
        if running.current.tree is not running.stored.tree:
            trees["running"] = running.current.tree
        if candidate.is_modified:
            trees["candidate"] = candidate.current.tree
        if candidate.base is not running.current.tree:
            trees["base"] = candidate.base
        rows = {
            name: [(key.decode(), body.decode()) for key, body in changed_rows(NOTHING, it) if body]
            for name, it in trees.items()
        }
        return {"trees": rows, "notes": dict(running.unsaved_notes)}

    def inherit(self, schema: Schema, unstored: Mapping[str, Any]) -> None:
        """Have `start` go on from what an earlier program had not stored. Raises YangError."""
        self._inherited = {
            name: read_rows(schema, ((key.encode(), body.encode()) for key, body in rows))
            for name, rows in unstored["trees"].items()
        }
        self.running.unsaved_notes |= unstored["notes"]
        self.running.remember(unstored["notes"])

    def check_at_rest(self, session: Session) -> None:
        """Refuse a restart that would take something from a session."""
        self._check_not_frozen()
        if self.pending:
            raise self.pending.refusal(Tag.IN_USE)
        for name in self.locks.held:
            self.locks.check(name, session)

    def _check_not_frozen(self) -> None:
        if self.is_frozen:
            raise held_by(Tag.IN_USE, "The node is restarting. Try again in a moment.", 0)

    def version(self, name: Name) -> Version:
        if name not in self.names:
            message = "This server has no distinct startup datastore: each commit is durable."
            raise YangError(Tag.INVALID_VALUE, message, layer=Layer.PROTOCOL)
        if name is Name.CANDIDATE:
            return self.candidate.current
        return self.running.stored if name is Name.STARTUP else self.running.current

    def _check_configurable(self, name: Name) -> None:
        self.version(name)
        self._check_not_frozen()
        if name in (Name.INTENDED, Name.OPERATIONAL):
            message = f"The {name} datastore can only be read."
            raise YangError(Tag.INVALID_VALUE, message, layer=Layer.PROTOCOL)

    def check_writable(self, name: Name, session: Session) -> None:
        self._check_configurable(name)
        self.locks.check(name, session)
        # A rollback would undo the change, and a stored one would outlive the rollback.
        pending = self.pending
        if pending and (
            name is Name.STARTUP or (name is Name.RUNNING and pending.session is not session)
        ):
            raise pending.refusal(Tag.IN_USE)

    def write(self, name: Name, tree: Node, session: Session) -> None:
        """Replace a datastore's content, once `check_writable` has passed."""
        if name is Name.CANDIDATE:
            self.candidate.set(tree, self.running.current)
        elif name is Name.STARTUP:
            self.running.save_startup(tree, session)
        else:
            tree = share(self.running.current.tree, tree)
            self.running.commit(tree, session, save=self._durable and not self.pending)
            self.candidate.follow(self.running.current)

    def to_commit(self, session: Session, persist_id: str | None) -> Node:
        """Return what a commit by this session would make running, if it may commit."""
        self._check_not_frozen()
        self.locks.check(Name.RUNNING, session)
        self.locks.check(Name.CANDIDATE, session)
        check_claim(self.pending, session, persist_id)
        return self.merged_candidate()

    def merged_candidate(self) -> Node:
        """Return the candidate, settled again if it has taken in changes from running."""
        tree, running = self.candidate.to_commit(), self.running
        return running.settled(running.current.tree, tree) if self.candidate.is_mixed else tree

    def commit(self, tree: Node, session: Session, confirm: Confirm | None) -> None:
        before = self.pending.before if self.pending else self.running.current.tree
        self.running.commit(tree, session, save=self._durable and confirm is None)
        if confirm and confirm.persist is None and self.pending:
            # ncclient cannot send persist together with persist-id, so the token is kept.
            confirm = Confirm(confirm.timeout, self.pending.confirm.persist)
        self.pending = Pending(before, session, confirm) if confirm else None
        self.candidate.reset(self.running.current)

    def write_unconfirmed(self, tree: Node, session: Session, confirm: Confirm) -> None:
        """A confirmed commit that passes the candidate by."""
        before = self.pending.before if self.pending else self.running.current.tree
        self.running.commit(share(self.running.current.tree, tree), session, save=False)
        self.pending = Pending(before, session, confirm)
        self.candidate.follow(self.running.current)

    def confirm(self, session: Session, persist_id: str) -> None:
        """Keep running as it is, and store it."""
        check_claim(self.pending, session, persist_id)
        self.running.save(self.running.current.tree)
        self.pending = None

    def roll_back(self, session: Session | None) -> None:
        """Undo the pending confirmed commit."""
        assert self.pending is not None
        tree = self.pending.undone(self.running.current.tree)
        self.running.commit(tree, session, Cause.ROLLBACK, save=False)
        self.pending = None
        self.candidate.follow(self.running.current)

    def discard(self, session: Session) -> None:
        self.locks.check(Name.CANDIDATE, session)
        self.candidate.reset(self.running.current)

    def lock(self, name: Name, session: Session) -> None:
        self._check_configurable(name)
        self.locks.check_free(name)
        if name is Name.CANDIDATE and self.candidate.is_modified:
            message = "The candidate has uncommitted changes. Commit or discard them first."
            raise held_by(Tag.LOCK_DENIED, message, 0)
        if name is Name.RUNNING and self.pending and self.pending.session is not session:
            raise self.pending.refusal(Tag.LOCK_DENIED)
        self.locks.take(name, session)

    def unlock(self, name: Name, session: Session) -> None:
        self._check_configurable(name)
        self.locks.release(name, session)
        if name is Name.CANDIDATE:  # RFC 6241 8.3.5.2
            self.candidate.reset(self.running.current)

    def release_locks(self, session: Session) -> None:
        for name, lock in list(self.locks.held.items()):
            if lock.session is session:
                self.unlock(name, session)
