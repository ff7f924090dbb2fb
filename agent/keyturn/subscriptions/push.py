"""A subscription to a datastore, periodic or on change (RFC 8641)."""

from __future__ import annotations

import asyncio
import itertools
import logging
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.errors import YangError
from keyturn.engine.tree import AnyData, Node, build
from keyturn.engine.types import EMPTY
from keyturn.operations.events import Event
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Filter, Query
from keyturn.subscriptions.feed import Feed
from keyturn.subscriptions.modules import PUSH
from keyturn.subscriptions.patches import patch_edits

log = logging.getLogger("keyturn.subscriptions")

SAMPLING_SECONDS = 1.0
"""How often on-change looks for what no commit or event announces, such as counters."""


@dataclass(frozen=True)
class Periodic:
    period: float
    anchor: float | None


@dataclass(frozen=True)
class OnChange:
    dampening: float
    sync_on_start: bool
    excluded: Collection[str]


class PushFeed(Feed):
    def __init__(
        self,
        operations: Operations,
        session: Session,
        identifier: int,
        source: Name,
        chosen: Filter,
        trigger: Periodic | OnChange,
        stop: float | None,
    ) -> None:
        super().__init__(session, stop)
        self.chosen = chosen
        self.source = source
        self.trigger = trigger
        self._operations = operations
        self._id = identifier
        self._known: Node | None = None
        self._in_full = isinstance(trigger, OnChange) and trigger.sync_on_start
        self._patch_ids = itertools.count()
        self._stirred = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def prime(self) -> None:
        """Note what the data is now, so that no change after the reply is missed."""
        self._known = await self._read()

    def _begin(self) -> None:
        listeners = self._operations.events.listeners
        listeners.append(self._stir)
        self.on_end += [lambda: listeners.remove(self._stir), self._halt]
        self.restart()

    def _stir(self, event: Event) -> None:
        self._stirred.set()

    def _halt(self) -> None:
        if self._task:
            self._task.cancel()

    def restart(self, *, in_full: bool = False) -> None:
        """Go on with changed terms, or send everything again."""
        self._in_full |= in_full
        if self.sink and not self.ended:
            self._halt()
            self._task = asyncio.create_task(self._run())

    async def _read(self) -> Node:
        query = Query(self.source, secrets=False)
        return await self._operations.reads.filtered(self.session, query, self.chosen, lambda t: t)

    def _push(self, name: str, members: Mapping[str, Any]) -> None:
        schema = self._operations.schema / f"{PUSH}:{name}"
        self.sent += 1
        self.send(Event(schema, build(schema, {"id": self._id, **members})))

    def _push_all(self, tree: Node) -> None:
        contents = AnyData(tree=(self._operations.schema.root, tree))
        self._push("push-update", {"datastore-contents": contents})

    async def _run(self) -> None:
        trigger = self.trigger
        if isinstance(trigger, Periodic):
            await self._periodically(trigger)
        else:
            await self._on_change(trigger)

    async def _periodically(self, trigger: Periodic) -> None:
        clock, period = time.monotonic, trigger.period
        due = clock() + (0 if trigger.anchor is None else (trigger.anchor - time.time()) % period)
        while True:
            await asyncio.sleep(due - clock())
            if (tree := await self._try_read()) is not None:
                self._push_all(tree)
            due += period * (1 + max(clock() - due, 0) // period)

    async def _try_read(self) -> Node | None:
        try:
            return await self._read()
        except YangError as error:
            log.warning("subscription %d cannot be updated: %s", self._id, error)
            self._push("push-update", {"incomplete-update": EMPTY})
            return None

    async def _on_change(self, trigger: OnChange) -> None:
        announced = self.source in (Name.RUNNING, Name.INTENDED)
        while True:
            self._stirred.clear()
            began = time.monotonic()
            pushed = await self._push_changes(trigger)
            # Resting as long as the update took keeps a large selection from taking a whole core.
            await asyncio.sleep(max(trigger.dampening if pushed else 0, time.monotonic() - began))
            with suppress(TimeoutError):
                async with asyncio.timeout(None if announced else SAMPLING_SECONDS):
                    await self._stirred.wait()

    async def _push_changes(self, trigger: OnChange) -> bool:
        if (tree := await self._try_read()) is None:
            return True
        if self._in_full or self._known is None:
            self._known, self._in_full, self._patch_ids = tree, False, itertools.count()
            self._push_all(tree)
            return True
        edits = await asyncio.to_thread(list, patch_edits(self._known, tree, trigger.excluded))
        self._known = tree
        if edits:
            patch = {"patch-id": str(next(self._patch_ids)), "edit": edits}
            self._push("push-change-update", {"datastore-changes": {"yang-patch": patch}})
        return bool(edits)
