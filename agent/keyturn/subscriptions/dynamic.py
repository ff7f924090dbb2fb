"""One dynamic subscription (RFC 8639 2.4), to the stream or to a datastore."""

from __future__ import annotations

from typing import Any

from keyturn.datastore.session import Session
from keyturn.engine.errors import YangError
from keyturn.operations.events import Event
from keyturn.operations.operations import Operations
from keyturn.subscriptions.feed import Message, refusal
from keyturn.subscriptions.modules import BASE
from keyturn.subscriptions.push import OnChange, PushFeed, Target
from keyturn.subscriptions.sampler import Sampler
from keyturn.subscriptions.stream import StreamFeed, check_filter
from keyturn.subscriptions.terms import TRIGGERS, Terms, check_stream, compile_filter


class _DynamicStream(StreamFeed):
    replay_end: Message

    def _replay_end(self) -> Message:
        return self.replay_end

    def _expire(self) -> None:
        self.cancel()


class Dynamic:
    def __init__(
        self,
        operations: Operations,
        sampler: Sampler,
        session: Session,
        identifier: int,
        terms: Terms,
    ) -> None:
        self.id = identifier
        self.terms = terms
        self._operations = operations
        terms.check_times()
        self._filter_source = self._source_of(terms)
        chosen, stop = (
            compile_filter(operations.schema, self._filter_source),
            terms.time("stop-time"),
        )
        self.feed: PushFeed | _DynamicStream
        if "datastore" in terms.given:
            target = Target(session, identifier, terms.source(operations.datastores.names))
            self.feed = PushFeed(operations.schema, sampler, target, chosen, terms.trigger(), stop)
            return
        check_stream(terms.given["stream"])
        if any(trigger in terms.given for trigger in TRIGGERS):
            raise refusal("periodic and on-change apply to a datastore, not to a stream.")
        self.feed = _DynamicStream(
            operations, session, chosen, terms.time("replay-start-time"), stop
        )
        self.feed.replay_end = self._notice("replay-completed", {})

    def _source_of(self, terms: Terms) -> Any:
        running = self._operations.datastores.running.current.tree
        return terms.filter_source(self._operations.schema, running)

    def _notice(self, name: str, members: dict[str, Any]) -> Event:
        schema = self._operations.schema / f"{BASE}:{name}"
        return Event(schema, {**members, "id": self.id})

    def belongs_to(self, session: Session) -> bool:
        """A NETCONF subscription belongs to its session, and a RESTCONF one to its user."""
        owner = self.feed.session
        return owner is session or (owner.id == session.id == 0 and owner.user == session.user)

    async def try_terms(self, terms: Terms) -> None:
        """Raise if the selection of a datastore cannot be read."""
        if isinstance(self.feed, PushFeed):
            chosen = compile_filter(self._operations.schema, self._source_of(terms))
            await self.feed.try_filter(chosen)

    def modify(self, terms: Terms, *, announce: bool) -> None:
        """Change the terms, or raise and leave them."""
        feed, source = self.feed, self._source_of(terms)
        terms.check_times()
        chosen = compile_filter(self._operations.schema, source)
        if isinstance(feed, PushFeed):
            feed.trigger = terms.trigger()
        else:
            check_filter(chosen)
        selection_changed = source != self._filter_source
        self.terms, self._filter_source, feed.chosen = terms, source, chosen
        if announce:
            feed.send(self._notice("subscription-modified", terms.given))
        feed.stop_at(terms.time("stop-time"))
        if isinstance(feed, PushFeed):
            syncs = isinstance(feed.trigger, OnChange) and feed.trigger.sync_on_start
            feed.restart(in_full=selection_changed and syncs)

    def follow_filter(self) -> None:
        """Take up a change to the configured filter that the subscription names."""
        try:
            if self._source_of(self.terms) != self._filter_source:
                self.modify(self.terms, announce=True)
        except YangError:
            self.terminate("filter-unavailable")

    def terminate(self, reason: str) -> None:
        self.feed.send(self._notice("subscription-terminated", {"reason": f"{BASE}:{reason}"}))
        self.feed.cancel()

    def state(self) -> dict[str, Any]:
        feed = self.feed
        receiver = {
            "name": f"{feed.session.user} ({feed.session.protocol})",
            "sent-event-records": feed.sent,
            "excluded-event-records": feed.excluded,
            "state": "active" if feed.sink else "suspended",
        }
        return {**self.terms.given, "id": self.id, "receivers": {"receiver": [receiver]}}
