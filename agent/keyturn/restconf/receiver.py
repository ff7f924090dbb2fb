"""One subscriber's notifications on their way out, as server-sent events (RFC 8040 6.4)."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress

import orjson

from keyturn.engine.schema import Schema
from keyturn.operations.events import Event
from keyturn.restconf.limits import Limits
from keyturn.restconf.media import JSON, Encoding
from keyturn.subscriptions.feed import Feed, Message
from keyturn.subscriptions.modules import PUSH

_HEARTBEAT = b":\n\n"
_TOO_SLOW = b": The stream ends here, because its events were not read fast enough.\n\n"
_INLINE_MESSAGES = 8


class Receiver:
    """The sink of a feed. One that falls too far behind loses its subscription, not events."""

    def __init__(self, schema: Schema, limits: Limits, feed: Feed, encoding: Encoding) -> None:
        self._schema = schema
        self._limits = limits
        self._feed = feed
        self._encoding = encoding
        self._queued: list[Message] = []
        self._updates = 0
        self._overflowed = False
        self._stirred = asyncio.Event()

    def send(self, message: Message) -> None:
        self._queued.append(message)
        self._updates += isinstance(message, Event) and message.schema.module.name == PUSH
        limits = self._limits
        if len(self._queued) > limits.queued_events or self._updates > limits.queued_updates:
            self._overflowed = True
            self._feed.cancel()
        self._stirred.set()

    def finish(self) -> None:
        self._stirred.set()

    async def events(self) -> AsyncGenerator[bytes, None]:
        """Start the feed and yield the body in parts. The feed ends when the body does."""
        if self._feed.sink:  # Another request for the same subscription came first.
            return
        try:
            self._feed.start(self)
            while self._queued or not self._feed.ended:
                if self._queued:
                    yield await self._take()
                elif not await self._wait():
                    yield _HEARTBEAT
            if self._overflowed:
                yield _TOO_SLOW
        finally:
            self._feed.cancel()

    async def _wait(self) -> bool:
        self._stirred.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(self._limits.heartbeat_seconds):
                await self._stirred.wait()
        return self._stirred.is_set()

    async def _take(self) -> bytes:
        messages, large = self._queued, self._updates or len(self._queued) > _INLINE_MESSAGES
        self._queued, self._updates = [], 0
        return await asyncio.to_thread(self._encode, messages) if large else self._encode(messages)

    def _encode(self, messages: list[Message]) -> bytes:
        return b"".join(b"data: %b\n\n" % self._lines(message) for message in messages)

    def _lines(self, message: Message) -> bytes:
        if self._encoding is JSON:
            return orjson.dumps(message.json(self._schema))
        return b"\ndata: ".join(message.xml(self._schema).encode().splitlines())
