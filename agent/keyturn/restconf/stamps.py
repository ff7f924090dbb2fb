"""When each resource last changed: its entity-tag and its timestamp (RFC 8040 3.4.1, 3.5)."""

from __future__ import annotations

from dataclasses import dataclass, field
from email.utils import formatdate
from functools import cached_property

from keyturn.datastore.commit import MOST_CHANGES, Commit, Participant
from keyturn.datastore.locks import Name
from keyturn.datastore.running import Version
from keyturn.datastore.session import Session
from keyturn.engine.diff import Change, changes
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import CONTAINER, LIST
from keyturn.operations.operations import Operations
from keyturn.restconf.errors import Headers
from keyturn.restconf.media import Encoding

_MOST_MARKS = 10_000
"""Past this many, all resources count as changed, which is safe, and the record starts anew."""


@dataclass(frozen=True)
class Stamp:
    tag: str
    """Random, so that it says nothing of the content."""
    time: float

    @classmethod
    def of(cls, version: Version) -> Stamp:
        return cls(version.tag, version.time)

    def etag(self, encoding: Encoding) -> str:
        return f'"{self.tag}-{encoding.value}"'

    @cached_property
    def _date(self) -> bytes:
        return formatdate(self.time, usegmt=True).encode()

    def headers(self, encoding: Encoding) -> Headers:
        return (b"etag", self.etag(encoding).encode()), (b"last-modified", self._date)


@dataclass(slots=True)
class _Mark:
    """The record of a container or entry. A leaf shares its parent's."""

    own: Stamp
    others: Stamp
    """For whatever below it has no mark."""
    below: dict[Step, _Mark] = field(default_factory=dict)


class Stamps(Participant):
    """Running has a stamp for each resource, so that unrelated edits do not collide."""

    def __init__(self, operations: Operations) -> None:
        self._datastores, self._guard = operations.datastores, operations.guard
        self._start_anew()

    def _start_anew(self) -> None:
        stamp = Stamp.of(self._datastores.running.current)
        self._root, self._marks = _Mark(stamp, stamp), 0

    def at(self, session: Session, datastore: Name, path: Path) -> Stamp:
        """A copy with parts hidden is another copy: it must neither stand in nor be put back."""
        stamp, sight = self._of_content(datastore, path), self._guard().sight(session)
        if sight.tag or sight.since > stamp.time:
            return Stamp(stamp.tag + sight.tag, max(stamp.time, sight.since))
        return stamp

    def _of_content(self, datastore: Name, path: Path) -> Stamp:
        if datastore in (Name.CANDIDATE, Name.STARTUP):
            return Stamp.of(self._datastores.version(datastore))
        mark = self._root
        for step in path:
            if step.schema.kind is not CONTAINER and (step.schema.kind is not LIST or not step.key):
                break
            if (inner := mark.below.get(step)) is None:
                return mark.others
            mark = inner
        return mark.own

    def committed(self, commit: Commit) -> None:
        stamp = self._root.own = Stamp.of(self._datastores.running.current)
        is_whole = len(commit.changes) <= MOST_CHANGES
        for change in commit.changes if is_whole else changes(commit.old, commit.new):
            self._mark(change, stamp)
            if self._marks > _MOST_MARKS:
                self._start_anew()
                return

    def _mark(self, change: Change, stamp: Stamp) -> None:
        mark, (*way, last) = self._root, change.path
        for step in way:
            if (inner := mark.below.get(step)) is None:
                inner = mark.below[step] = _Mark(stamp, mark.others)
                self._marks += 1
            mark = inner
            mark.own = stamp
        if last.schema.kind in (CONTAINER, LIST) and not change.moved:
            self._marks += last not in mark.below
            mark.below[last] = _Mark(stamp, stamp)
