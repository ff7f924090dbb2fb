"""One subscriber's notifications on their way out, as server-sent events (RFC 8040 6.4)."""

import asyncio
from collections.abc import AsyncIterator

import orjson

from keyturn.engine.schema import Schema
from keyturn.operations.access import Authenticator
from keyturn.restconf.errors import HttpError
from keyturn.restconf.limits import Limits
from keyturn.restconf.login import log_in
from keyturn.restconf.media import JSON, Encoding
from keyturn.restconf.messages import Exchange
from keyturn.subscriptions.feed import Feed, Message
from keyturn.subscriptions.outbox import Outbox

_HEARTBEAT = b":\n\n"
_TOO_SLOW = b": The stream ends here, because its events were not read fast enough.\n\n"


class Receiver:
    def __init__(self, schema: Schema, limits: Limits, feed: Feed, encoding: Encoding) -> None:
        self._schema = schema
        self._heartbeat = limits.heartbeat_seconds
        self._feed = feed
        self._encoding = encoding
        self._outbox = Outbox(limits.queued_events, limits.queued_updates, self._overflow)
        self._overflowed = False

    def _overflow(self, cause: str) -> None:
        self._overflowed = True
        self._feed.cancel()

    def leave(self) -> None:
        if self._feed.sink in (None, self._outbox):
            self._feed.cancel()

    async def events(self, request: Exchange, authenticator: Authenticator) -> AsyncIterator[bytes]:
        """Start the feed and yield the body in parts. The feed ends when the body does."""
        if self._feed.sink:  # Another request for the same subscription came first.
            return
        try:
            self._feed.start(self._outbox)
            while not request.connection.is_lost and (part := await self._next()):
                # A stream outlasts its login, and must not outlast the user or the password.
                await log_in(authenticator, request)
                yield part
            if self._overflowed:
                yield _TOO_SLOW
        except HttpError:
            return
        finally:
            self._feed.cancel()

    async def _next(self) -> bytes | None:
        try:
            async with asyncio.timeout(self._heartbeat):
                has_more = await self._outbox.wait()
        except TimeoutError:
            return _HEARTBEAT
        return await self._outbox.take(self._encode) if has_more else None

    def _encode(self, message: Message) -> bytes:
        if self._encoding is JSON:
            lines = [orjson.dumps(message.json(self._schema))]
        else:
            lines = message.xml(self._schema).encode().splitlines()
        return b"data: %b\n\n" % b"\ndata: ".join(lines)
