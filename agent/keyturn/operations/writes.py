"""Changing the datastores, one request after another, on one thread."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from keyturn.datastore.confirmation import Confirm, Pending, check_claim
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.running import Version
from keyturn.datastore.session import Session
from keyturn.engine.edit import Edit, Operation, apply_edits
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.tree import NOTHING, Node
from keyturn.operations.access import Guard
from keyturn.operations.base_events import BaseEvents
from keyturn.operations.worker import Worker

T = TypeVar("T")
log = logging.getLogger("keyturn.operations")

_ROLLBACK_RETRY = 5


@dataclass(frozen=True)
class EditedVersions:
    before: Version
    after: Version


class Writes:
    def __init__(
        self,
        datastores: Datastores,
        guard: Guard,
        visible: Callable[[Session, Name], Node],
        events: BaseEvents,
    ) -> None:
        self._datastores = datastores
        self._guard = guard
        self._visible = visible
        self._events = events
        self._loop = asyncio.get_running_loop()
        self._thread = Worker("writer")
        self._timer: asyncio.TimerHandle | None = None

    async def run(self, work: Callable[[], T]) -> T:
        """Do something on the writer's thread, between requests."""
        return await self._thread.run(work)

    def submit(self, work: Callable[[], object]) -> None:
        """The same from any thread, without waiting."""
        self._thread.submit(work)

    def save_notes(self, notes: Mapping[str, str | None]) -> None:
        """Store notes soon, outside any commit. Any thread may call, and none waits."""
        self._thread.submit(partial(self._datastores.running.save_notes, notes))

    async def edit(
        self,
        session: Session,
        target: Name,
        edits: Sequence[Edit],
        *,
        operation: str = "edit-config",
        and_save: bool = False,
        validate: bool = False,
        dry_run: bool = False,
        precondition: Callable[[Version], None] | None = None,
        confirm: Confirm | None = None,
    ) -> EditedVersions:
        """Apply all edits or none.

        Running and startup are always validated, and the candidate only with `validate` or
        `dry_run`. `precondition` sees the version about to be edited, and refuses by raising.
        `and_save` then copies running to a distinct startup datastore. `confirm` makes an edit
        of running a confirmed commit.
        """
        self._guard.authorize(session, operation)
        saves = and_save and not confirm and Name.STARTUP in self._datastores.names

        def work() -> EditedVersions:
            before = self._datastores.version(target)
            self._datastores.check_writable(target, session)
            if saves:
                self._datastores.check_writable(Name.STARTUP, session)
            if precondition:
                precondition(before)
            tree = self._edited(session, before.tree, edits)
            if dry_run or (validate and target is Name.CANDIDATE):
                self._datastores.running.check(tree, session)
            if confirm and not dry_run:
                self._datastores.write_unconfirmed(tree, session, confirm)
                self._events.confirmed_commit("start", session, confirm.timeout)
                self._loop.call_soon_threadsafe(
                    self._arm, self._datastores.pending, confirm.timeout
                )
            elif not dry_run:
                self._datastores.write(target, tree, session)
            after = self._datastores.version(target)
            if saves:
                self._datastores.write(Name.STARTUP, after.tree, session)
            return EditedVersions(before, after)

        return await self.run(work)

    def _edited(
        self, session: Session, old: Node, edits: Sequence[Edit], origin: Node | None = None
    ) -> Node:
        access = self._guard()
        new = apply_edits(old, access.admit_edits(session, old, edits))
        access.check_changes(session, old, new)
        return self._datastores.running.settled(old, new, origin)

    async def copy(self, session: Session, source: Name | Node, target: Name) -> None:
        """Replace a datastore with another, or with a tree."""
        self._guard.authorize(session, "copy-config")
        await self._copy(session, source, target)

    async def _copy(self, session: Session, source: Name | Node, target: Name) -> None:
        if source is target:
            message = "The source and the target must differ."
            raise YangError(Tag.INVALID_VALUE, message, layer=Layer.PROTOCOL)

        def work() -> None:
            datastores = self._datastores
            datastores.check_writable(target, session)
            running = datastores.running.current.tree
            if source is Name.RUNNING and target is Name.STARTUP:  # RFC 8341 3.2.6
                datastores.write(target, running, session)
                return
            old = datastores.version(target).tree
            if source is Name.CANDIDATE:
                datastores.candidate.to_commit()
            tree = source if isinstance(source, Node) else self._visible(session, source)
            origin = None if isinstance(source, Node) else datastores.version(source).tree
            tree = self._edited(session, old, [Edit((), Operation.REPLACE, tree)], origin)
            if source is Name.RUNNING and self._visible(session, source) is running:
                datastores.discard(session)
            else:
                self._datastores.write(target, tree, session)

        await self.run(work)

    async def delete(self, session: Session, target: Name) -> None:
        """Empty the startup datastore."""
        self._guard.authorize(session, "delete-config")
        if target is not Name.STARTUP:
            message = f"The {target} datastore cannot be deleted."
            raise YangError(Tag.INVALID_VALUE, message, layer=Layer.PROTOCOL)
        await self._copy(session, NOTHING, target)

    async def validate(self, session: Session, source: Name | Node) -> None:
        """Raise what would refuse a commit of a datastore or a whole configuration."""
        self._guard.authorize(session, "validate")

        def work() -> None:
            running = self._datastores.running
            if isinstance(source, Node):
                replace = Edit((), Operation.REPLACE, source)
                tree = self._edited(session, running.current.tree, [replace])
            elif source is Name.CANDIDATE:
                tree = self._datastores.merged_candidate()
            else:
                tree = self._datastores.version(source).tree
            running.check(tree, session)

        await self.run(work)

    async def commit(
        self, session: Session, confirm: Confirm | None = None, persist_id: str | None = None
    ) -> None:
        self._guard.authorize(session, "commit")

        def work() -> None:
            datastores = self._datastores
            tree, was_pending = datastores.to_commit(session, persist_id), datastores.pending
            self._guard().check_changes(session, datastores.running.current.tree, tree)
            datastores.commit(tree, session, confirm)
            if confirm and datastores.pending:
                event = "extend" if was_pending else "start"
                self._events.confirmed_commit(event, session, confirm.timeout)
                self._loop.call_soon_threadsafe(self._arm, datastores.pending, confirm.timeout)
            elif was_pending:
                self._events.confirmed_commit("complete", session, None)

        await self.run(work)

    async def confirm(self, session: Session, persist_id: str) -> None:
        """Confirm an edit that was made with `confirm`."""
        self._guard.authorize(session, "commit")

        def work() -> None:
            if pending := self._datastores.pending:  # Who could not undo it has been cut off.
                current = self._datastores.running.current.tree
                self._guard().check_changes(session, current, pending.before)
            self._datastores.confirm(session, persist_id)
            self._events.confirmed_commit("complete", session, None)

        await self.run(work)

    def _arm(self, pending: Pending | None, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        expire = partial(self._expire, pending)
        self._timer = self._loop.call_later(seconds, self._thread.submit, expire)

    def _expire(self, pending: Pending | None, session: Session | None = None) -> None:
        if self._datastores.pending is not pending:
            return
        try:
            self._datastores.roll_back(session)
        except YangError as error:
            log.error("cannot roll a confirmed commit back, and will try again: %s", error)
            self._loop.call_soon_threadsafe(self._arm, pending, _ROLLBACK_RETRY)
        else:
            self._events.confirmed_commit("cancel" if session else "timeout", session, None)

    async def cancel_commit(self, session: Session, persist_id: str | None = None) -> None:
        self._guard.authorize(session, "cancel-commit")

        def work() -> None:
            check_claim(self._datastores.pending, session, persist_id)
            if self._datastores.pending is None:
                message = "No confirmed commit is pending."
                raise YangError(Tag.OPERATION_FAILED, message, layer=Layer.PROTOCOL)
            self._datastores.locks.check(Name.RUNNING, session)
            self._datastores.roll_back(session)
            self._events.confirmed_commit("cancel", session, None)

        await self.run(work)

    async def discard(self, session: Session) -> None:
        self._guard.authorize(session, "discard-changes")
        await self.run(lambda: self._datastores.discard(session))

    async def lock(self, session: Session, target: Name) -> None:
        self._guard.authorize(session, "lock")
        await self.run(lambda: self._datastores.lock(target, session))

    async def unlock(self, session: Session, target: Name) -> None:
        self._guard.authorize(session, "unlock")
        await self.run(lambda: self._datastores.unlock(target, session))

    async def forget(self, session: Session) -> None:
        """Release an ended session's locks, and undo its confirmed commit unless that persists."""

        def work() -> None:
            self._datastores.release_locks(session)
            pending = self._datastores.pending
            if pending and pending.session is session and pending.confirm.persist is None:
                self._expire(pending, session)

        await asyncio.shield(self.run(work))

    def close(self) -> None:
        """Wait for the request in progress."""
        if self._timer:
            self._timer.cancel()
        self._thread.close()
