"""One session's subscriptions, and the notifications that wait for its client to read them."""

from __future__ import annotations

import asyncio
from collections import deque
from typing import Protocol

from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.schema import Schema
from keyturn.operations.events import Event
from keyturn.subscriptions.feed import Feed, Message
from keyturn.subscriptions.modules import PUSH

_WAITING_SNAPSHOTS = 2
"""Each may hold a whole datastore, so beyond this many the newest takes the others' place."""


class Receiver(Protocol):
    async def notify(self, notification: bytes) -> None: ...

    def hang_up(self, reason: str, complaint: str | None = None) -> None: ...


def _is_push(message: Message) -> bool:
    return isinstance(message, Event) and message.schema.module.name == PUSH


def _is_snapshot(message: Message) -> bool:
    return isinstance(message, Event) and message.schema.qualified == f"{PUSH}:push-update"


class _Outlet:
    """The sink of one feed. `task` is done once the feed has ended and all of it is sent."""

    def __init__(self, receiver: Receiver, schema: Schema, limit: int, turn: asyncio.Lock) -> None:
        self._receiver = receiver
        self._turn = turn
        self._schema = schema
        self._limit = limit
        self._queue: deque[Message] = deque()
        self._stirred = asyncio.Event()
        self._finished = False
        self.task = asyncio.create_task(self._run())

    def send(self, message: Message) -> None:
        if len(self._queue) >= _WAITING_SNAPSHOTS and _is_snapshot(message):
            self._queue = deque(waiting for waiting in self._queue if not _is_push(waiting))
        if len(self._queue) >= self._limit:
            # Dropping events in silence would be worse: a client that reconnects can replay.
            self._receiver.hang_up("other", f"{self._limit:,} notifications were left unread")
        else:
            self._queue.append(message)
            self._stirred.set()

    def finish(self) -> None:
        self._finished = True
        self._stirred.set()

    async def _run(self) -> None:
        while self._queue or not self._finished:
            await self._stirred.wait()
            self._stirred.clear()
            while self._queue:
                async with self._turn:
                    await self._receiver.notify(await self._encoded(self._queue.popleft()))
                await asyncio.sleep(0)

    async def _encoded(self, message: Message) -> bytes:
        if _is_push(message):
            return await asyncio.to_thread(lambda: message.xml(self._schema).encode())
        return message.xml(self._schema).encode()


class Notifier:
    """Used on the event loop only."""

    def __init__(self, receiver: Receiver, schema: Schema, limit: int) -> None:
        self._receiver = receiver
        self._schema = schema
        self._limit = limit
        self._outlets: dict[Feed, _Outlet] = {}
        self._turn = asyncio.Lock()
        """Outlets take turns, so that only one encoded notification waits for a slow client."""
        self._new: Feed | None = None
        self._dynamic = False

    @property
    def is_subscribed(self) -> bool:
        return any(not feed.ended for feed in self._outlets)

    def check_room(self, *, dynamic: bool) -> None:
        """A session has one subscription of RFC 5277, or any number of RFC 8639."""
        if not self.is_subscribed or (dynamic and self._dynamic):
            return
        if dynamic or self._dynamic:
            message = "create-subscription and establish-subscription cannot share a session."
            raise YangError(Tag.OPERATION_NOT_SUPPORTED, message, layer=Layer.PROTOCOL)
        message = "This session already has a subscription. Open another session for another."
        raise YangError(Tag.OPERATION_FAILED, message, layer=Layer.PROTOCOL)

    def add(self, feed: Feed, *, dynamic: bool) -> None:
        """Take a feed, which starts once the reply to its request has been sent."""
        self._new, self._dynamic = feed, dynamic

    async def before_reply(self) -> None:
        """Send what is left of ended subscriptions, so that none of it follows their deletion."""
        for feed in [feed for feed in self._outlets if feed.ended]:
            await self._outlets[feed].task
            del self._outlets[feed]

    def after_reply(self) -> None:
        if feed := self._new:
            self._new = None
            self._outlets[feed] = _Outlet(self._receiver, self._schema, self._limit, self._turn)
            feed.start(self._outlets[feed])

    def close(self) -> None:
        for outlet in self._outlets.values():
            outlet.task.cancel()
