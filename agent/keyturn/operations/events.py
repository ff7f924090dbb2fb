"""The node's one stream of notifications."""

from __future__ import annotations

import asyncio
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema, SchemaNode
from keyturn.engine.tree import Node, build

NOTIFICATION_NAMESPACE = "urn:ietf:params:xml:ns:netconf:notification:1.0"
REPLAYED_EVENTS = 1000

Members = Mapping[str, Any] | Callable[[], Mapping[str, Any]]
"""A notification's content as `tree.build` takes it, or a function that returns that."""


def timestamp(seconds: float) -> str:
    """Return a time as a date-and-time in UTC."""
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True)
class Event:
    """A top-level notification."""

    schema: SchemaNode
    members: Members
    time: float = field(default_factory=time.time)

    @cached_property
    def content(self) -> Node:
        """Built when it is first wanted, as most events have no subscriber."""
        return build(self.schema, self.members() if callable(self.members) else self.members)

    @property
    def path(self) -> Path:
        return (Step(self.schema),)

    def xml(self, schema: Schema) -> str:
        """Return the whole message of RFC 5277 section 4."""
        return (
            f'<notification xmlns="{NOTIFICATION_NAMESPACE}"><eventTime>{timestamp(self.time)}'
            f"</eventTime>{XmlWriter(schema).element(self.schema, self.content)}</notification>"
        )

    def json(self, schema: Schema) -> dict[str, Any]:
        """Return the whole message of RFC 8040 section 6.4."""
        body = JsonWriter(schema).member(self.schema, self.content)
        return {"ietf-restconf:notification": {"eventTime": timestamp(self.time), **body}}


class Events:
    """Listeners are called, and `log` changes, on the event loop."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        self.log: deque[Event] = deque(maxlen=REPLAYED_EVENTS)
        self.created = time.time()
        self.aged: float | None = None
        """The time of the last event that has left the log."""
        self._loop = loop

    def publish(self, notification: SchemaNode, members: Members) -> None:
        """Send a notification. Any thread may call."""
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._deliver, Event(notification, members))

    def _deliver(self, event: Event) -> None:
        if len(self.log) == self.log.maxlen:
            self.aged = self.log[0].time
        self.log.append(event)
        for listener in tuple(self.listeners):
            listener(event)
