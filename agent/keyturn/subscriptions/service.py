"""The node's subscriptions, and the rpcs that make and end them."""

from __future__ import annotations

import asyncio
import itertools
import time
from typing import Any

from keyturn.datastore.session import Session
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.types import EMPTY
from keyturn.engine.view import Cursor
from keyturn.operations.events import Event, timestamp
from keyturn.operations.operations import Call, Operations
from keyturn.operations.reads import Filter
from keyturn.subscriptions.dynamic import Dynamic
from keyturn.subscriptions.feed import Feed, refusal
from keyturn.subscriptions.modules import BASE, PUSH
from keyturn.subscriptions.patches import IsClock
from keyturn.subscriptions.push import OnChange, PushFeed
from keyturn.subscriptions.sampler import Sampler
from keyturn.subscriptions.stream import DESCRIPTION, STREAM, StreamFeed
from keyturn.subscriptions.terms import Terms, by_name, check_stream

MOST_SUBSCRIPTIONS = 256
MOST_PER_USER = 128
UNCLAIMED_SECONDS = 60
"""How long an established subscription waits for its receiver."""


def _bad_time(tag: Tag, element: str, message: str) -> YangError:
    return YangError(tag, message, info={"bad-element": element}, layer=Layer.PROTOCOL)


def _drop_unclaimed(feed: Feed) -> None:
    if feed.sink is None:
        feed.cancel()


class Subscriptions:
    """Used on the event loop only. A NETCONF session's subscriptions end with it."""

    def __init__(self, operations: Operations, is_clock: IsClock = lambda leaf: False) -> None:
        self._operations = operations
        self._sampler = Sampler(operations, is_clock)
        self._feeds: set[Feed] = set()
        self._dynamic: dict[int, Dynamic] = {}
        self._ids = itertools.count(2**31)  # RFC 8639 keeps the lower half for configured ones.
        schema = operations.schema
        operations.handlers |= {
            schema / f"{BASE}:establish-subscription": self._establish,
            schema / f"{BASE}:modify-subscription": self._modify,
            schema / f"{BASE}:delete-subscription": self._delete,
            schema / f"{BASE}:kill-subscription": self._kill,
            schema / f"{PUSH}:resync-subscription": self._resync,
        }
        # Without the feature `configured` this is only a report. No deviation can say so: pyang
        # takes only `deviate replace` for an inherited config, and libyang 2 only `deviate add`.
        (schema / f"{BASE}:subscriptions").make_state()
        tops = (f"{BASE}:streams", f"{BASE}:subscriptions")
        operations.state.provide(schema.root, tops, self._state)
        operations.sessions.on_end.append(self._forget)
        operations.events.listeners.append(self._follow_filters)

    def subscribe(
        self,
        session: Session,
        stream: str = STREAM,
        chosen: Filter = None,
        start: float | None = None,
        stop: float | None = None,
    ) -> Feed:
        """Return a feed as create-subscription and RESTCONF's event streams define it."""
        check_stream(stream)
        if start is None and stop is not None:
            raise _bad_time(Tag.MISSING_ELEMENT, "startTime", "A stop time needs a start time.")
        if start is not None and start > time.time():
            raise _bad_time(Tag.BAD_ELEMENT, "startTime", "The start time must be in the past.")
        if start is not None and stop is not None and stop < start:
            raise _bad_time(Tag.BAD_ELEMENT, "stopTime", "The stop time is before the start time.")
        feed = StreamFeed(self._operations, session, chosen, start, stop)
        self._admit(feed)
        return feed

    def claim(self, session: Session, identifier: int) -> Feed:
        """Return the feed of a subscription that this session established, for it to start."""
        feed = self._own(session, identifier).feed
        if feed.sink:
            raise refusal("The subscription already has a receiver.", tag=Tag.IN_USE)
        return feed

    def encoding(self, identifier: int) -> str | None:
        """Return `xml` or `json` if a subscription asked for one."""
        asked = self._dynamic[identifier].terms.given.get("encoding")
        return asked.name.removeprefix("encode-") if asked else None

    def locate(self, identifier: int, uri: str) -> None:
        """Note where a RESTCONF receiver listens, which state and notices then show."""
        self._dynamic[identifier].terms.given["uri"] = uri

    def close(self) -> None:
        for feed in tuple(self._feeds):
            feed.cancel()

    def _admit(self, feed: Feed) -> None:
        own = sum(other.session.user == feed.session.user for other in self._feeds)
        if len(self._feeds) >= MOST_SUBSCRIPTIONS or own >= MOST_PER_USER:
            message = (
                f"A node takes {MOST_SUBSCRIPTIONS} subscriptions, {MOST_PER_USER} from one user."
                " End one first."
            )
            raise refusal(message, f"{BASE}:insufficient-resources", Tag.RESOURCE_DENIED)
        self._feeds.add(feed)
        feed.on_end.append(lambda: self._feeds.discard(feed))
        timer = asyncio.get_running_loop().call_later(UNCLAIMED_SECONDS, _drop_unclaimed, feed)
        feed.on_end.append(timer.cancel)

    def _forget(self, session: Session) -> None:
        for feed in tuple(self._feeds):
            if feed.session is session:
                feed.cancel()

    def _follow_filters(self, event: Event) -> None:
        if event.schema.name == "netconf-config-change":
            for subscription in tuple(self._dynamic.values()):
                subscription.follow_filter()

    def _own(self, session: Session | None, identifier: int) -> Dynamic:
        subscription = self._dynamic.get(identifier)
        if subscription is None or (session and not subscription.belongs_to(session)):
            whose = " of yours" if session else ""
            message = f"There is no subscription {identifier}{whose}."
            raise refusal(message, f"{BASE}:no-such-subscription")
        return subscription

    async def _establish(self, call: Call) -> dict[str, Any]:
        terms = Terms(by_name(call.input))
        xml = f"{BASE}:encode-xml"
        if call.session.id and terms.given.setdefault("encoding", xml) != xml:
            raise refusal("NETCONF carries only XML.", f"{BASE}:encoding-unsupported")
        subscription = Dynamic(
            self._operations, self._sampler, call.session, next(self._ids), terms
        )
        await subscription.try_terms(terms)
        self._admit(subscription.feed)
        self._dynamic[subscription.id] = subscription
        subscription.feed.on_end.append(lambda: self._dynamic.pop(subscription.id))
        events, start = self._operations.events, terms.time("replay-start-time")
        earliest = events.aged or events.created
        revised = timestamp(earliest) if start is not None and start < earliest else None
        return {"id": subscription.id, "replay-start-time-revision": revised}

    async def _modify(self, call: Call) -> None:
        changes = by_name(call.input)
        subscription = self._own(call.session, changes.pop("id"))
        terms = subscription.terms.modified(changes)
        await subscription.try_terms(terms)
        # RESTCONF's events and replies travel apart, so a notice marks the change (RFC 8650 3.4).
        subscription.modify(terms, announce=not call.session.id)

    async def _delete(self, call: Call) -> None:
        self._own(call.session, by_name(call.input)["id"]).feed.cancel()

    async def _kill(self, call: Call) -> None:
        self._own(None, by_name(call.input)["id"]).terminate("no-such-subscription")

    async def _resync(self, call: Call) -> None:
        subscription = self._dynamic.get(by_name(call.input)["id"])
        if subscription is None or not subscription.belongs_to(call.session):
            raise refusal("You have no such subscription.", f"{PUSH}:no-such-subscription-resync")
        feed = subscription.feed
        if not isinstance(feed, PushFeed) or not isinstance(feed.trigger, OnChange):
            message = "Only an on-change subscription can be synchronised again."
            raise refusal(
                message, f"{PUSH}:on-change-sync-unsupported", Tag.OPERATION_NOT_SUPPORTED
            )
        feed.restart(in_full=True)

    def _state(self, root: Cursor) -> dict[str, Any]:
        events = self._operations.events
        stream = {
            "name": STREAM,
            "description": DESCRIPTION,
            "replay-support": EMPTY,
            "replay-log-creation-time": timestamp(events.created),
            "replay-log-aged-time": events.aged and timestamp(events.aged),
        }
        listed = [subscription.state() for subscription in tuple(self._dynamic.values())]
        return {
            f"{BASE}:streams": {"stream": [stream]},
            f"{BASE}:subscriptions": {"subscription": listed},
        }
