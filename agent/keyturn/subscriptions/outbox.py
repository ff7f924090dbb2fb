"""The notifications that wait for one receiver, under either protocol."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any

from keyturn.engine.entries import Entries
from keyturn.engine.tree import AnyData
from keyturn.operations.events import Event
from keyturn.subscriptions.feed import Message
from keyturn.subscriptions.modules import PUSH
from keyturn_common.files import MIB

MOST_BYTES = 16 * MIB
"""A receiver with more than about this waiting is too slow for another notification."""
_WAITING_SNAPSHOTS = 2
"""Each may hold a whole datastore, so beyond this many the newest takes the others' place."""
_MARKUP_BYTES = 48


def is_push(message: Message) -> bool:
    return isinstance(message, Event) and message.schema.module.name == PUSH


def _is_snapshot(message: Message) -> bool:
    return isinstance(message, Event) and message.schema.qualified == f"{PUSH}:push-update"


def _size(message: Message) -> int:
    """Return about what a message takes encoded, without counting far past the limit."""
    size = 0
    pending: list[Any] = [message.content] if isinstance(message, Event) else []
    while pending and size <= MOST_BYTES:
        value = pending.pop()
        size += _MARKUP_BYTES
        if isinstance(value, str | bytes):
            size += len(value)
        elif isinstance(value, dict | Entries):
            pending.extend(value.values())
        elif isinstance(value, tuple | list):
            pending.extend(value)
        elif isinstance(value, AnyData):
            pending += [value.xml, value.json, value.tree and value.tree[1]]
    return size


class Outbox:
    """The sink of a feed. A receiver that falls too far behind loses its subscription.

    Dropping events in silence would be worse: a client that comes back can replay.
    """

    def __init__(self, most: int, most_updates: int, on_overflow: Callable[[str], None]) -> None:
        self._most, self._most_updates, self._on_overflow = most, most_updates, on_overflow
        self._queue: deque[tuple[Message, int]] = deque()
        self._bytes = self._updates = 0
        self._finished = False
        self._stirred = asyncio.Event()

    def send(self, message: Message) -> None:
        if len(self._queue) >= _WAITING_SNAPSHOTS and _is_snapshot(message):
            self._queue = deque(each for each in self._queue if not is_push(each[0]))
            self._bytes, self._updates = sum(size for _, size in self._queue), 0
        if len(self._queue) >= self._most or self._updates >= self._most_updates:
            self._on_overflow(f"{len(self._queue):,} notifications were left unread")
        elif self._bytes > MOST_BYTES:
            self._on_overflow(f"{MOST_BYTES // MIB} MiB of notifications were left unread")
        else:
            # A receiver that keeps up finds the queue empty, and pays for no count.
            size = _size(message) if self._queue and not _is_snapshot(message) else 0
            self._queue.append((message, size))
            self._bytes += size
            self._updates += is_push(message)
            self._stirred.set()

    def finish(self) -> None:
        self._finished = True
        self._stirred.set()

    async def wait(self) -> bool:
        """Return True once there is a message to take, or False once there will be none."""
        while not (self._queue or self._finished):
            self._stirred.clear()
            await self._stirred.wait()
        return bool(self._queue)

    async def take(self, encode: Callable[[Message], bytes]) -> bytes:
        message, size = self._queue.popleft()
        self._bytes -= size
        self._updates -= is_push(message)
        if is_push(message):
            return await asyncio.to_thread(encode, message)
        await asyncio.sleep(0)  # A long replay takes turns with others.
        return encode(message)
