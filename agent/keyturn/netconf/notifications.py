"""One session's subscriptions, and the notifications that wait for its client to read them."""

from __future__ import annotations

import asyncio
from functools import partial
from typing import Protocol

from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.schema import Schema
from keyturn.subscriptions.feed import Feed, Message
from keyturn.subscriptions.outbox import Outbox


class Receiver(Protocol):
    async def notify(self, notification: bytes) -> None: ...

    def hang_up(self, reason: str, complaint: str | None = None) -> None: ...


class Notifier:
    """Used on the event loop only."""

    def __init__(self, receiver: Receiver, schema: Schema, limit: int) -> None:
        self._receiver = receiver
        self._schema = schema
        self._limit = limit
        self._outlets: dict[Feed, asyncio.Task[None]] = {}
        """Each is done once its feed has ended and all of it is sent."""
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
            await self._outlets[feed]
            del self._outlets[feed]

    def after_reply(self) -> None:
        if feed := self._new:
            self._new = None
            outbox = Outbox(self._limit, self._limit, partial(self._receiver.hang_up, "other"))
            self._outlets[feed] = asyncio.create_task(self._deliver(outbox))
            feed.start(outbox)

    async def _deliver(self, outbox: Outbox) -> None:
        while await outbox.wait():
            async with self._turn:
                await self._receiver.notify(await outbox.take(self._encode))

    def _encode(self, message: Message) -> bytes:
        return message.xml(self._schema).encode()

    def close(self) -> None:
        for outlet in self._outlets.values():
            outlet.cancel()
