"""What all subscriptions share: a receiver, a start and an end."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import Any, Protocol

from keyturn.datastore.session import Session
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.schema import Schema


class Message(Protocol):
    """A whole notification message, such as an `Event`."""

    def xml(self, schema: Schema) -> str: ...

    def json(self, schema: Schema) -> dict[str, Any]: ...


class Sink(Protocol):
    """A protocol's way to one receiver. Called on the event loop; neither method may wait."""

    def send(self, message: Message) -> None: ...

    def finish(self) -> None:
        """The subscription has ended, and nothing more will be sent."""


def refusal(message: str, reason: str | None = None, tag: Tag = Tag.INVALID_VALUE) -> YangError:
    """Return an error whose app-tag is its reason's identity, as RFC 8640 and 8650 have it."""
    return YangError(tag, message, app_tag=reason, layer=Layer.APPLICATION)


class Feed:
    """Sends nothing before `start`, so that the reply to its request can go first."""

    def __init__(self, session: Session, stop: float | None) -> None:
        self.session = session
        self.sent = self.excluded = 0
        self.ended = False
        self.on_end: list[Callable[[], object]] = []
        self.sink: Sink | None = None
        self._stop = stop
        self._timer: asyncio.TimerHandle | None = None

    def start(self, sink: Sink) -> None:
        if self.ended:
            sink.finish()
            return
        self.sink = sink
        self._begin()
        self.stop_at(self._stop)

    def stop_at(self, stop: float | None) -> None:
        self._stop = stop
        if self._timer:
            self._timer.cancel()
        if stop is not None and self.sink and not self.ended:
            delay = max(stop - time.time(), 0)
            self._timer = asyncio.get_running_loop().call_later(delay, self._expire)

    def _begin(self) -> None:
        raise NotImplementedError

    def _expire(self) -> None:
        self.cancel()

    def send(self, message: Message) -> None:
        if self.sink and not self.ended:
            self.sink.send(message)

    def cancel(self) -> None:
        """End the subscription, if it has not ended."""
        if self.ended:
            return
        self.ended = True
        if self._timer:
            self._timer.cancel()
        for listener in self.on_end:
            listener()
        if self.sink:
            self.sink.finish()
