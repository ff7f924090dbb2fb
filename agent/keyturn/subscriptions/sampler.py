"""Reads datastores for subscribers, and lets them follow running from one commit to the next."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakValueDictionary

from keyturn.datastore.commit import Commit, Participant
from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.tree import Node
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Filter, Query
from keyturn.subscriptions.modules import BASE
from keyturn.subscriptions.patches import IsClock

MOST_COMMITS_BEHIND = 32
"""A subscriber that is further behind skips to the present, so that old versions can be freed."""


@dataclass(eq=False)
class Revision:
    """Running after one commit. It points forward only, so it lasts as long as it is needed."""

    tree: Node
    number: int = 0
    next: Revision | None = None


class Sampler(Participant):
    """`listeners` are called on the event loop after each commit and each notification."""

    def __init__(self, operations: Operations, is_clock: IsClock) -> None:
        self.is_clock = is_clock
        self.latest = Revision(operations.datastores.running.current.tree)
        self.listeners: set[Callable[[], None]] = set()
        self._reads = operations.reads
        self._loop = asyncio.get_running_loop()
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        operations.join(self)
        operations.events.listeners.append(lambda event: self._stir())

    def committed(self, commit: Commit) -> None:
        previous = self.latest
        previous.next = self.latest = Revision(commit.new, previous.number + 1)
        if self.listeners:
            self._loop.call_soon_threadsafe(self._stir)

    def _stir(self) -> None:
        for listener in self.listeners:
            listener()

    def after(self, revision: Revision) -> Revision:
        """Return the revision to look at next, which is the same one if nothing was committed."""
        if self.latest.number - revision.number > MOST_COMMITS_BEHIND:
            return self.latest
        return revision.next or revision

    async def read(
        self, session: Session, source: Name, chosen: Filter, revision: Revision
    ) -> Node:
        """Return a selection without its secrets. Raises YangError."""
        of_running = source not in (Name.CANDIDATE, Name.STARTUP)
        tree, entitling = revision.tree if of_running else None, f"{BASE}:establish-subscription"
        query = Query(source, secrets=False, tree=tree, operation=entitling)
        # One user's subscriptions take turns, so that they cannot occupy every reading thread.
        async with self._turns.setdefault(session.user, asyncio.Lock()):
            return await self._reads.filtered(session, query, chosen, lambda tree: tree)
