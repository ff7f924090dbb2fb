"""A subscription to the event stream, with a filter and replay."""

from __future__ import annotations

import time
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import takewhile
from typing import Any

from keyturn.datastore.session import Session
from keyturn.engine.errors import YangError
from keyturn.engine.schema import Schema
from keyturn.engine.subtree import FilterNode, select_subtree
from keyturn.engine.tree import Node
from keyturn.engine.view import View
from keyturn.engine.xpath.expression import XPath
from keyturn.operations.events import NOTIFICATION_NAMESPACE, Event, timestamp
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Filter
from keyturn.subscriptions.feed import Feed, Message, refusal
from keyturn.subscriptions.modules import BASE

STREAM = "NETCONF"
DESCRIPTION = "All of this node's notifications."
# Filters on events run on the event loop, and an event is small.
EVENT_FILTER_STEPS = 10_000
EVENT_FILTER_NODES = 1000


@dataclass(frozen=True)
class Marker:
    """replayComplete or notificationComplete of RFC 5277, which no YANG module defines."""

    name: str
    time: float = field(default_factory=time.time)

    def xml(self, schema: Schema) -> str:
        return (
            f'<notification xmlns="{NOTIFICATION_NAMESPACE}"><eventTime>{timestamp(self.time)}'
            f'</eventTime><{self.name} xmlns="urn:ietf:params:xml:ns:netmod:notification"/>'
            "</notification>"
        )

    def json(self, schema: Schema) -> dict[str, Any]:
        body = {"eventTime": timestamp(self.time), f"nc-notifications:{self.name}": {}}
        return {"ietf-restconf:notification": body}


def _size(nodes: Sequence[FilterNode]) -> int:
    return sum(1 + _size(node.children) for node in nodes)


def check_filter(chosen: Filter) -> None:
    if isinstance(chosen, Sequence) and _size(chosen) > EVENT_FILTER_NODES:
        message = f"A filter on events may have {EVENT_FILTER_NODES:,} elements."
        raise refusal(message, f"{BASE}:filter-unsupported")


def passes(schema: Schema, chosen: Filter, event: Event) -> bool:
    """Whether a filter selects anything in a document whose one element is the event."""
    if chosen is None:
        return True
    root = copy(schema.root)
    root.config, root.children, root.operations, root.mirrors = False, (event.schema,), (), ()
    root.by_tag = {event.schema.tag: event.schema}
    document = Schema(root, schema.modules, schema.by_namespace, schema.identities)
    view = View(document, Node({event.schema: event.content}))
    try:
        if isinstance(chosen, XPath):
            return chosen.is_true(view.root, EVENT_FILTER_STEPS)
        return any(select_subtree(view, chosen, EVENT_FILTER_STEPS))
    except YangError:
        return False


class StreamFeed(Feed):
    """Marks the end of its replay, and its own end, as RFC 5277 does."""

    def __init__(
        self,
        operations: Operations,
        session: Session,
        chosen: Filter,
        start: float | None,
        stop: float | None,
    ) -> None:
        super().__init__(session, stop)
        check_filter(chosen)
        self.chosen = chosen
        self._operations = operations
        self._start = start
        self._last_before = next(reversed(operations.events.log), None)

    def _begin(self) -> None:
        events = self._operations.events
        for event in self._owed():
            self._offer(event)
        if self._start is not None:
            self.send(self._replay_end())
        if not self.ended:
            events.listeners.append(self._offer)
            self.on_end.append(lambda: events.listeners.remove(self._offer))

    def _owed(self) -> list[Event]:
        """Return the replay, or else what has happened since the subscription was made."""
        log = self._operations.events.log
        if self._start is not None:
            return [event for event in log if event.time >= self._start]
        # Not by time, as the clock may have been set back.
        return list(takewhile(lambda event: event is not self._last_before, reversed(log)))[::-1]

    def _replay_end(self) -> Message:
        return Marker("replayComplete")

    def _expire(self) -> None:
        self.send(Marker("notificationComplete"))
        self.cancel()

    def _offer(self, event: Event) -> None:
        if self._stop is not None and event.time > self._stop:
            return
        operations = self._operations
        permitted = operations.access.may_receive(self.session, event.path)
        if permitted and passes(operations.schema, self.chosen, event):
            self.sent += 1
            self.send(event)
        else:
            self.excluded += 1
