"""A subscription to a datastore, periodic or on change (RFC 8641)."""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.tree import AnyData, Node
from keyturn.engine.types import EMPTY
from keyturn.operations.events import Event
from keyturn.operations.reads import Filter
from keyturn.subscriptions.feed import Feed, refusal
from keyturn.subscriptions.modules import BASE, PUSH
from keyturn.subscriptions.patches import Backlog
from keyturn.subscriptions.sampler import Revision, Sampler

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


@dataclass(frozen=True)
class Target:
    """Whose subscription it is, and to which datastore."""

    session: Session
    identifier: int
    source: Name


class PushFeed(Feed):
    """Call `try_filter` before `start`."""

    def __init__(
        self,
        schema: Schema,
        sampler: Sampler,
        target: Target,
        chosen: Filter,
        trigger: Periodic | OnChange,
        stop: float | None,
    ) -> None:
        super().__init__(target.session, stop)
        self.chosen = chosen
        self.trigger = trigger
        self._schema = schema
        self._sampler = sampler
        self._target = target
        self._seen: Revision | None = None
        self._backlog: Backlog | None = None
        self._in_full = isinstance(trigger, OnChange) and trigger.sync_on_start
        self._patch_ids = itertools.count()
        self._pushed_at = float("-inf")
        self._stirred = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def try_filter(self, chosen: Filter) -> None:
        """Refuse a filter that cannot be evaluated.

        The first call also notes what the data is, so that no change after the reply is missed.
        """
        revision = self._sampler.latest
        try:
            tree = await self._sampler.read(self.session, self._target.source, chosen, revision)
        except YangError as error:
            raise refusal(error.message, f"{BASE}:filter-unsupported") from None
        if isinstance(self.trigger, OnChange) and self._seen is None:
            self._seen, self._backlog = revision, Backlog(tree, tree)

    def _begin(self) -> None:
        self._sampler.listeners.add(self._stirred.set)
        self.on_end.append(self._leave)
        self.restart()

    def _leave(self) -> None:
        self._sampler.listeners.remove(self._stirred.set)
        self._seen = None
        if self._task:
            self._task.cancel()

    def restart(self, *, in_full: bool = False) -> None:
        """Go on with changed terms, or send everything again."""
        self._in_full |= in_full
        if self.sink and not self.ended:
            if self._task:
                self._task.cancel()
            self._task = asyncio.create_task(self._run())

    async def _read(self, revision: Revision) -> Node | None:
        """Return None if the data has grown past what the filter may cost."""
        with suppress(YangError):
            source = self._target.source
            return await self._sampler.read(self.session, source, self.chosen, revision)
        return None

    def _push(self, name: str, members: Mapping[str, Any]) -> None:
        schema = self._schema / f"{PUSH}:{name}"
        self.sent += 1
        self._pushed_at = time.monotonic()
        self.send(Event(schema, {"id": self._target.identifier, **members}))

    def _push_all(self, tree: Node | None) -> None:
        if tree is None:
            self._push("push-update", {"incomplete-update": EMPTY})
        else:
            contents = AnyData(tree=(self._schema.root, tree))
            self._push("push-update", {"datastore-contents": contents})

    def _push_patch(self, edits: list[dict[str, Any]]) -> None:
        patch = {"yang-patch": {"patch-id": str(next(self._patch_ids)), "edit": edits}}
        flag = None if edits else EMPTY
        self._push("push-change-update", {"datastore-changes": patch, "incomplete-update": flag})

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
            self._push_all(await self._read(self._sampler.latest))
            due += period * (1 + max(clock() - due, 0) // period)

    async def _on_change(self, trigger: OnChange) -> None:
        announced = self._target.source in (Name.RUNNING, Name.INTENDED)
        while True:
            self._stirred.clear()
            began, present = time.monotonic(), self._sampler.latest.number
            backlog = await self._catch_up(trigger)
            while trigger.dampening and self._seen and self._seen.number < present:
                backlog = await self._catch_up(trigger)
            pause = None if announced else SAMPLING_SECONDS
            if backlog.waiting:
                if (left := self._pushed_at + trigger.dampening - time.monotonic()) > 0:
                    pause = left
                else:
                    self._push_patch(backlog.numbered())
                    self._backlog = Backlog(backlog.latest, backlog.latest)
            if self._seen is self._sampler.latest:
                # Resting as long as that took keeps a large selection from taking a whole core.
                await asyncio.sleep(time.monotonic() - began)
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await self._stirred.wait()

    async def _catch_up(self, trigger: OnChange) -> Backlog:
        """Take in one commit, or the state of the moment. Cancelling this loses nothing."""
        assert self._seen is not None and self._backlog is not None
        revision = self._seen if self._in_full else self._sampler.after(self._seen)
        if (tree := await self._read(revision)) is None:
            self._push_patch([])
            revision = self._sampler.latest
        elif self._in_full:
            self._backlog, self._patch_ids = Backlog(tree, tree), itertools.count()
            self._in_full = False
            self._push_all(tree)
        else:
            self._backlog = await asyncio.to_thread(
                self._backlog.with_tree, tree, trigger.excluded, self._sampler.is_clock
            )
        self._seen = revision
        return self._backlog
