"""When each resource last changed: its entity-tag and its timestamp (RFC 8040 3.4.1, 3.5)."""

from __future__ import annotations

from dataclasses import dataclass, field
from email.utils import formatdate
from functools import cached_property

from keyturn.datastore.commit import Commit, Participant
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.running import Version
from keyturn.engine.diff import changed_children, changed_entries
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import CONTAINER, LIST
from keyturn.engine.tree import Node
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

    def __init__(self, datastores: Datastores) -> None:
        self._datastores = datastores
        self._start_anew()

    def _start_anew(self) -> None:
        stamp = Stamp.of(self._datastores.running.current)
        self._root, self._marks = _Mark(stamp, stamp), 0

    def at(self, datastore: Name, path: Path) -> Stamp:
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
        self._mark(self._root, commit.old, commit.new, Stamp.of(self._datastores.running.current))
        if self._marks > _MOST_MARKS:
            self._start_anew()

    def _mark(self, mark: _Mark, old: Node, new: Node, stamp: Stamp) -> None:
        # By identity, not by value: a secret written blindly must count whatever it was.
        mark.own = stamp
        for child, before, after in changed_children(old, new):
            if child.kind is CONTAINER:
                self._mark_child(mark, Step(child), before, after, stamp)
            elif child.kind is LIST:
                for key, old_entry, new_entry in changed_entries(before, after):
                    if self._marks > _MOST_MARKS:
                        return
                    self._mark_child(mark, Step(child, key), old_entry, new_entry, stamp)

    def _mark_child(
        self, parent: _Mark, step: Step, old: Node | None, new: Node | None, stamp: Stamp
    ) -> None:
        self._marks += step not in parent.below
        if old is None or new is None:
            parent.below[step] = _Mark(stamp, stamp)
        else:
            self._mark(parent.below.setdefault(step, _Mark(stamp, parent.others)), old, new, stamp)
