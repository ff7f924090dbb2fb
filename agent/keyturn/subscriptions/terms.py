"""Reads the terms of a dynamic subscription from the input of its rpc."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from keyturn.datastore.locks import Name
from keyturn.engine.codec.xml_reader import parse_xml
from keyturn.engine.errors import Tag, quote
from keyturn.engine.paths import Step
from keyturn.engine.schema import Schema
from keyturn.engine.subtree import read_filter, read_json_filter
from keyturn.engine.tree import AnyData, Node, find
from keyturn.engine.xpath.expression import XPath
from keyturn.operations.reads import Filter
from keyturn.subscriptions.feed import refusal
from keyturn.subscriptions.modules import BASE, PUSH
from keyturn.subscriptions.push import OnChange, Periodic
from keyturn.subscriptions.stream import STREAM
from keyturn_common.times import parse_time

SHORTEST_PERIOD = 10
"""In centiseconds."""

FILTER_NAMES = {"stream-filter-name": "stream-filter", "selection-filter-ref": "selection-filter"}
_FILTERS = tuple(
    f"{of}-{kind}-filter" for of in ("stream", "datastore") for kind in ("subtree", "xpath")
)
TRIGGERS = ("periodic", "on-change")


def by_name(node: Node) -> dict[str, Any]:
    """Return a node as nested dicts, to be built again under another schema node."""
    return {c.name: by_name(v) if isinstance(v, Node) else v for c, v in node.items()}


def check_stream(name: str) -> None:
    if name != STREAM:
        raise refusal(f"There is no stream {quote(name)}. The one stream is {STREAM}.")


@dataclass(frozen=True)
class Terms:
    """The parameters by their plain names."""

    given: dict[str, Any]

    def modified(self, changes: dict[str, Any]) -> Terms:
        for kept in ("datastore", *TRIGGERS):
            if kept in changes and kept not in self.given:
                raise refusal(f"The subscription was made without {kept}, so it cannot take one.")
        if changes.get("datastore") != self.given.get("datastore"):
            raise refusal("A subscription's target cannot change. Establish another.")
        replaced = (*FILTER_NAMES, *_FILTERS)
        has_filter = any(name in changes for name in replaced)
        given = {n: value for n, value in self.given.items() if not (has_filter and n in replaced)}
        merged = {n: given[n] | v if n in TRIGGERS else v for n, v in changes.items()}
        return Terms(given | merged)

    def time(self, name: str) -> float | None:
        return parse_time(self.given[name]) if name in self.given else None

    def check_times(self) -> None:
        start, stop, now = self.time("replay-start-time"), self.time("stop-time"), time.time()
        if start is not None and start > now:
            raise refusal("replay-start-time must be in the past.")
        if stop is not None and stop <= (now if start is None else start):
            earlier = "now" if start is None else "replay-start-time"
            raise refusal(f"stop-time must be later than {earlier}.")

    def source(self, served: tuple[Name, ...]) -> Name:
        name = self.given["datastore"].removeprefix("ietf-datastores:")
        if name not in served:
            message = f"This node has the datastores {', '.join(served)}."
            raise refusal(message, f"{PUSH}:datastore-not-subscribable")
        return Name(name)

    def trigger(self) -> Periodic | OnChange:
        if (change := self.given.get("on-change")) is not None:
            return OnChange(
                change.get("dampening-period", 0) / 100,
                change.get("sync-on-start", True),
                change.get("excluded-change", ()),
            )
        if (periodic := self.given.get("periodic")) is None:
            raise refusal("A datastore needs periodic or on-change.", tag=Tag.MISSING_ELEMENT)
        if periodic["period"] < SHORTEST_PERIOD:
            message = f"The shortest period is {SHORTEST_PERIOD} centiseconds."
            raise refusal(message, f"{PUSH}:period-unsupported")
        anchor = Terms(periodic).time("anchor-time")
        return Periodic(periodic["period"] / 100, None if anchor is None else max(anchor, 0))

    def filter_source(self, schema: Schema, running: Node) -> Any:
        """Return the XPath text or subtree in force: given here, or configured by name."""
        given = self.given
        filters = schema / f"{BASE}:filters"
        for reference, kind in FILTER_NAMES.items():
            if (name := self.given.get(reference)) is not None:
                entry = find(running, (Step(filters), Step(filters / kind, (name,))))
                if entry is None:
                    raise refusal(
                        f"There is no {kind} {quote(name)}.", f"{BASE}:filter-unsupported"
                    )
                given = by_name(entry)
        return next((given[name] for name in _FILTERS if name in given), None)


def compile_filter(schema: Schema, source: str | AnyData | None) -> Filter:
    if source is None:
        return None
    if isinstance(source, str):
        return XPath(source, schema.json_prefixes())
    if source.xml is not None:
        return read_filter(schema, parse_xml(f"<filter>{source.xml}</filter>".encode()))
    if not isinstance(source.json, dict):
        raise refusal("A subtree filter must be a JSON object.", f"{BASE}:filter-unsupported")
    return read_json_filter(schema, source.json)
