"""The running configuration and its commit pipeline: validate, prepare, store, apply."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from keyturn.datastore.commit import Cause, Commit, Participant
from keyturn.datastore.session import Session
from keyturn.datastore.store import Store, StoreError
from keyturn.engine.diff import changed_children
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node
from keyturn.engine.validation import Validator
from keyturn_common.logs import log_fault

log = logging.getLogger("keyturn.datastore")


@dataclass(frozen=True)
class Version:
    """One state of a datastore."""

    tree: Node
    tag: str
    """Random, so that it says nothing of the content."""
    time: float

    @classmethod
    def of(cls, tree: Node) -> Version:
        return cls(tree, os.urandom(8).hex(), time.time())


class Running:
    """`current`, `stored` and `notes` may be read on any thread; the rest is for the writer's."""

    def __init__(self, schema: Schema, store: Store) -> None:
        self.validator = Validator(schema)
        self.participants: list[Participant] = []
        self.current = Version.of(NOTHING)
        tree, self.notes = store.load(schema)
        self.stored = Version.of(tree)
        self.store = store
        self.failure: str | None = None
        """Set once a commit could not be put in force. Nothing is committed after that."""
        self.on_failure: Callable[[], object] = lambda: None
        self.unsaved_notes: dict[str, str | None] = {}

    def settled(self, old: Node, new: Node, origin: Node | None = None) -> Node:
        """Return an edited tree as it is to be kept. `origin` is the datastore that it copies."""
        new = self.validator.settle(old, new)
        for participant in self._concerned(old, new):
            new = participant.rewrite(old if origin is None else origin, new)
        return new

    def aligned(self, base: Node, running: Node, candidate: Node) -> tuple[Node, Node, Node]:
        for participant in self.participants:
            base, running, candidate = participant.align(base, running, candidate)
        return base, running, candidate

    def _concerned(self, old: Node, new: Node) -> list[Participant]:
        touched = {top for top, _, _ in changed_children(old, new)}
        return [
            each
            for each in self.participants
            if each.watches is None or not touched.isdisjoint(each.watches)
        ]

    def check(self, tree: Node, session: Session) -> None:
        """Raise whatever would refuse a commit of this tree, short of trying it."""
        commit = Commit(self.current.tree, tree, session)
        self.validator.validate(tree, commit.old)
        for participant in self._concerned(commit.old, tree):
            participant.check(commit)

    def check_at_start(self, tree: Node) -> None:
        """Raise what would keep a start from putting a tree in force, short of trying it."""
        commit = Commit(NOTHING, tree, None, Cause.START)
        self.validator.validate(tree, None)
        for participant in self._concerned(NOTHING, tree):
            participant.check_startup(commit)

    def save_startup(self, tree: Node, session: Session) -> None:
        """Make a tree the one that the next start finds, without putting it in force."""
        commit = Commit(self.stored.tree, tree, session)
        self.validator.validate(tree, self.current.tree)
        concerned = self._concerned(commit.old, tree)
        for participant in concerned:
            participant.check_startup(commit)
        self.save(tree)
        for participant in concerned:
            participant.saved(commit)

    def commit(
        self, tree: Node, session: Session | None, cause: Cause = Cause.REQUEST, *, save: bool
    ) -> None:
        """Make a tree the running one, wholly or, with a YangError, not at all."""
        if self.failure:
            raise YangError(Tag.OPERATION_FAILED, f"The node is stopping: {self.failure}.")
        began = time.perf_counter()
        commit = Commit(self.current.tree, tree, session, cause)
        if tree is commit.old and cause is not Cause.START:
            if save:
                self.save(tree)
            return
        self.validator.validate(tree, None if cause is Cause.START else commit.old)
        concerned, ready, was_stored = self._concerned(commit.old, tree), [], self.stored.tree
        try:
            for participant in concerned:
                if prepared := participant.prepare(commit):
                    ready.append((participant, prepared))
            if save:
                self.save(tree, commit.notes)
            else:
                self.unsaved_notes |= commit.notes
        except BaseException:
            for _, prepared in reversed(ready):
                prepared.abort()
            raise
        for participant, prepared in ready:
            try:
                prepared.apply()
            except Exception as error:
                name = type(participant).__name__
                log_fault(log, f"Applying a commit to {name}", error)
                kept = "the next start has the change" if save else "the change is not stored"
                self.failure = f"{name} could not put a commit in force, and {kept}"
        self.remember(commit.notes)
        self.current = self.stored if save and tree is not was_stored else Version.of(tree)
        commit.seconds = time.perf_counter() - began
        for participant in concerned:
            try:
                participant.committed(commit)
            except Exception as error:  # The commit stands, so its client must hear so.
                log_fault(log, f"After a commit, {type(participant).__name__}", error)
        if self.failure:
            self.on_failure()
            raise YangError(Tag.OPERATION_FAILED, f"The node is stopping: {self.failure}.")

    def save(self, tree: Node, notes: Mapping[str, str | None] | None = None) -> None:
        """Make a tree the one that the next start finds."""
        notes = {**self.unsaved_notes, **(notes or {})}
        try:
            self.store.write(self.stored.tree, tree, notes)
        except StoreError as error:
            log.error("%s", error)
            cause = str(error).rpartition(": ")[2]
            message = f"The change could not be stored ({cause}), so nothing was changed."
            raise YangError(Tag.OPERATION_FAILED, message) from None
        self.unsaved_notes = {}
        if tree is not self.stored.tree:
            self.stored = Version.of(tree)

    def save_notes(self, notes: Mapping[str, str | None]) -> None:
        """Store notes outside a commit. A failure is logged."""
        self.remember(notes)
        try:
            self.store.write(NOTHING, NOTHING, notes)
        except StoreError as error:
            log.error("%s", error)

    def remember(self, notes: Mapping[str, str | None]) -> None:
        for name, value in notes.items():
            if value is None:
                self.notes.pop(name, None)
            else:
                self.notes[name] = value
