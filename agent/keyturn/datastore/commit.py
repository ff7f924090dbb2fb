"""A commit, and the parts of the server that take part in one."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import islice
from typing import Protocol

from keyturn.datastore.session import Session
from keyturn.engine.diff import Change, changes
from keyturn.engine.schema import SchemaNode
from keyturn.engine.tree import Node

MOST_CHANGES = 100


class Cause(Enum):
    REQUEST = auto()
    START = auto()
    """The node starts. `old` is empty, and `new` is what the store held or was filled with."""
    ROLLBACK = auto()
    """A confirmed commit is undone."""


@dataclass(eq=False)
class Commit:
    """A change of running or startup. The two trees share all that did not change."""

    old: Node
    new: Node
    session: Session | None
    cause: Cause = Cause.REQUEST
    time: float = field(default_factory=time.time)
    notes: dict[str, str | None] = field(default_factory=dict)
    """Facts that `prepare` wants stored with the commit. None deletes one."""
    seconds: float = 0.0
    """How long it took, once it is done."""

    @cached_property
    def changes(self) -> list[Change]:
        """The first changes: more than `MOST_CHANGES` of them only if the list is cut short."""
        return list(islice(changes(self.old, self.new), MOST_CHANGES + 1))


class Prepared(Protocol):
    """Exactly one of the two is called. If `apply` fails, the node stops."""

    def apply(self) -> None: ...

    def abort(self) -> None: ...


class Participant:
    """Override what you need. Calls come one at a time, and never on the event loop's thread."""

    watches: Collection[SchemaNode] | None = None
    """If set, it hears only of changes below these top-level nodes."""

    def rewrite(self, old: Node, new: Node) -> Node:
        """Return the tree to keep in place of one just edited, in any datastore. May refuse."""
        return new

    def align(self, base: Node, running: Node, candidate: Node) -> tuple[Node, Node, Node]:
        """Return the three sides of a merge in one form, if `rewrite` gives trees several."""
        return base, running, candidate

    def check(self, commit: Commit) -> None:
        """Raise what `prepare` would, with no effects. Only for validate and test-only."""

    def prepare(self, commit: Commit) -> Prepared | None:
        """Do all that can fail, or raise YangError. The new tree is valid by the schema."""
        return None

    def committed(self, commit: Commit) -> None:
        """Take note of a commit that is stored and in force."""

    def check_startup(self, commit: Commit) -> None:
        """Refuse a change of the distinct startup datastore by raising YangError."""

    def saved(self, commit: Commit) -> None:
        """Take note of a change of the distinct startup datastore."""
