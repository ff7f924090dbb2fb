"""Pairs each sent packet with its arrival, and tells a loss from a gap in the logs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from math import inf

from keyturn.tools.trace.records import End, Record

#: The packet number counts within a type, a family and a link. The rest tells those apart, also
#: for a refused packet, whose type nobody has read.
_IDENTITY = ("packet-nr", "family", "nonce-local", "nonce-remote", "outer-key-id", "bytes")
#: How long a packet may take, in judging whether a log could have shown its arrival.
_FLIGHT = 0.05


class Delivery(StrEnum):
    ARRIVED = "arrived"
    REFUSED = "refused"
    LOST = "lost"
    #: The logs cannot tell.
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Message:
    """A packet's journey. One of `sent` and `arrival` may be missing from the logs."""

    #: By the clock of the first node.
    time: float
    outcome: Delivery
    sent: Record | None
    arrival: Record | None
    receiver: End | None
    delay: float | None = None
    #: It had arrived before: the network duplicated it, or somebody replayed it.
    copy: bool = False


@dataclass(frozen=True, slots=True)
class Trace:
    messages: Sequence[Message]
    #: Seconds by which each node's clock is ahead, where packets would else arrive too early.
    skews: Mapping[str, float]


def _identity(record: Record) -> tuple[str, ...]:
    return tuple([record[name] for name in _IDENTITY])


def pair(records: Sequence[Record]) -> Trace:
    """Each node's records must be in the order in which it wrote them."""
    sent = [record for record in records if record.word == "tx"]
    senders = _find_senders(sent, list(_arrivals(records)))
    arrivals: defaultdict[Record, list[Record]] = defaultdict(list)
    for arrival, sender in senders.items():
        if sender:
            arrivals[sender].append(arrival)
    skews = _skews(records, arrivals)

    def when(record: Record) -> float:
        return record.time - skews.get(record.node, 0.0)

    def arrived(sender: Record | None, arrival: Record, copy: bool = False) -> Message:
        outcome = Delivery.REFUSED if arrival.word == "refused" else Delivery.ARRIVED
        delay = when(arrival) - when(sender) if sender else None
        time = when(sender if sender and not copy else arrival)
        return Message(time, outcome, sender, arrival, arrival.end, delay, copy)

    messages = [arrived(None, arrival) for arrival, sender in senders.items() if not sender]
    far_ends = {a.end: s.end for s, found in arrivals.items() for a in found}
    far_ends |= {s.end: found[0].end for s, found in arrivals.items()}
    coverage = _Coverage(records)
    for sender in sent:
        reached: set[End] = set()
        for arrival in arrivals.get(sender, ()):
            messages.append(arrived(sender, arrival, copy=arrival.end in reached))
            reached.add(arrival.end)
            far_ends[sender.end] = arrival.end
        if not reached:
            far = far_ends.get(sender.end)
            lost = far and coverage.includes(far, when(sender) + skews.get(far[0], 0.0))
            outcome = Delivery.LOST if lost else Delivery.UNKNOWN
            messages.append(Message(when(sender), outcome, sender, None, far))
    return Trace(messages, skews)


def _arrivals(records: Iterable[Record]) -> Iterator[Record]:
    """An authentic packet that makes no sense has two lines, and only the second counts."""
    held: dict[str, Record] = {}
    for record in records:
        if record.word not in ("rx", "refused"):
            continue
        before = held.get(record.node)
        if (
            before
            and (before.word, record.word) == ("rx", "refused")
            and record["counter"].startswith("rx-")
            and (before.end, _identity(before)) == (record.end, _identity(record))
        ):
            record.fields = {**before.fields, **record.fields}
        elif before:
            yield before
        held[record.node] = record
    yield from held.values()


def _find_senders(sent: list[Record], arrivals: list[Record]) -> dict[Record, Record | None]:
    by_identity: defaultdict[tuple[str, ...], list[Record]] = defaultdict(list)
    for record in sent:
        by_identity[_identity(record)].append(record)
    candidates = {
        arrival: [
            sender
            for sender in by_identity.get(_identity(arrival), ())
            if sender.end != arrival.end and arrival["type"] in (sender["type"], "none")
        ]
        for arrival in arrivals
    }
    # Two links can start with the same nonce. Then the other packets show which ends are joined.
    links = {frozenset((a.end, found[0].end)) for a, found in candidates.items() if len(found) == 1}

    def likeliest(arrival: Record) -> Record | None:
        return min(
            candidates[arrival],
            key=lambda s: (
                frozenset((s.end, arrival.end)) not in links,
                abs(s.time - arrival.time),
            ),
            default=None,
        )

    return {arrival: likeliest(arrival) for arrival in arrivals}


def _skews(records: Iterable[Record], arrivals: Mapping[Record, list[Record]]) -> dict[str, float]:
    """Estimate as NTP does, from the quickest packet each way."""
    quickest: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for sender, found in arrivals.items():
        for arrival in found:
            delays = quickest[sender.node]
            delays[arrival.node] = min(delays.get(arrival.node, inf), arrival.time - sender.time)
            quickest[arrival.node].setdefault(sender.node, inf)
    skews: dict[str, float] = {}
    for first in dict.fromkeys(record.node for record in records):
        if first in skews:
            continue
        skews[first], reached = 0.0, [first]
        for node in reached:
            for other, there in quickest[node].items():
                if other not in skews:
                    skews[other] = skews[node] + _ahead(there, quickest[other][node])
                    reached.append(other)
    return {node: skew for node, skew in skews.items() if skew}


def _ahead(there: float, back: float) -> float:
    if there >= 0 and back >= 0:
        return 0.0
    return there if back == inf else -back if there == inf else (there - back) / 2


class _Coverage:
    """When each node's log would have shown an arrival, by the node's own clock."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._spans: dict[str, tuple[float, float]] = {}
        self._blind: defaultdict[End, list[tuple[float, float]]] = defaultdict(list)
        for record in records:
            if record.word in ("tx", "rx", "refused"):
                first, last = self._spans.get(record.node, (inf, -inf))
                self._spans[record.node] = (min(first, record.time), max(last, record.time))
            elif record.word in ("refusals-muted", "log-lines-dropped"):
                with suppress(ValueError):
                    until = record.time + float(record["seconds"])
                    self._blind[record.end].append((record.time - _FLIGHT, until))

    def includes(self, end: End, time: float) -> bool:
        first, last = self._spans[end[0]]
        blind = self._blind[end] + self._blind[end[0], "none"]
        return first <= time <= last - _FLIGHT and not any(a <= time <= b for a, b in blind)
