"""Counters with a rate. Totals are summed when read, so that a packet touches only one."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from heapq import nlargest
from itertools import product

from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.state import CounterState

_RATE_CHANGES = 10


class Failure(StrEnum):
    """The ways to fail authentication, by the names of their counters."""

    MISSING_OUTER = "missing-outer-security-envelope"
    ZERO_OUTER_ID = "zero-outer-key-id-not-accepted"
    OUTER_ID = "non-zero-outer-key-id-not-accepted"
    OUTER_FINGERPRINT = "incorrect-outer-fingerprint"
    MISSING_ORIGIN = "missing-tie-origin-security-envelope"
    ZERO_ORIGIN_ID = "zero-tie-origin-key-id-not-accepted"
    ORIGIN_ID = "non-zero-tie-origin-key-id-not-accepted"
    UNEXPECTED_ORIGIN = "unexpected-tie-origin-security-envelope"
    INCONSISTENT_ORIGIN = "inconsistent-tie-origin-key-id-and-fingerprint"
    ORIGIN_FINGERPRINT = "incorrect-tie-origin-fingerprint"
    NONCE = "reflected-nonce-out-of-sync"


OUTER_SIGNED = "non-empty-outer-fingerprint-accepted"
ORIGIN_SIGNED = "non-empty-origin-fingerprint-accepted"
OUTER_EMPTY = "empty-outer-fingerprint-accepted"
ORIGIN_EMPTY = "empty-origin-fingerprint-accepted"

BAD_TTL = "rx-bad-ttl"
DECODE_ERRORS = "rx-decode-errors"
UNEXPECTED = "rx-unexpected-packets"
DATABASE_FULL = "rx-ties-over-database-limit"
SEND_ERRORS = "tx-errors"

_FAMILIES = (4, 6)
_KINDS = ("LIE", "TIE", "TIDE", "TIRE")
_Names = Mapping[tuple[int, str], str]
#: Each row's name, with the counters that it sums.
_Table = Mapping[str, Sequence[str]]


def _names(way: str, what: str) -> _Names:
    return {(f, k): f"{way}-ipv{f}-{k.lower()}-{what}" for f, k in product(_FAMILIES, _KINDS)}


RECEIVED = _names("rx", "packets")
SENT = _names("tx", "packets")
MISORDERED = _names("rx", "misorders")


def _each(names: Iterable[str]) -> _Table:
    return {str(name): [name] for name in names}


def _with_totals(names: _Names, way: str, what: str) -> _Table:
    table = dict(_each(names.values()))
    for family in _FAMILIES:
        table[f"total-{way}-ipv{family}-{what}"] = [names[family, kind] for kind in _KINDS]
    table[f"total-{way}-{what}"] = list(names.values())
    return table


SECURITY: _Table = {
    **_each(Failure),
    "total-authentication-errors": list(Failure),
    **_each([OUTER_SIGNED, ORIGIN_SIGNED, OUTER_EMPTY, ORIGIN_EMPTY]),
}
TRAFFIC: _Table = {
    **_with_totals(RECEIVED, "rx", "packets"),
    **_with_totals(SENT, "tx", "packets"),
    **_with_totals(MISORDERED, "rx", "misorders"),
    **_each([BAD_TTL, DECODE_ERRORS, UNEXPECTED, DATABASE_FULL, SEND_ERRORS]),
}
_ZERO = {name: CounterState(name) for name in (*SECURITY, *TRAFFIC)}


class Counter:
    __slots__ = ("bytes", "changes", "packets")

    def __init__(self) -> None:
        self.packets = 0
        self.bytes = 0
        self.changes: deque[tuple[Now, int]] = deque(maxlen=_RATE_CHANGES)

    def add(self, size: int, now: Now) -> None:
        self.packets += 1
        self.bytes += size
        self.changes.append((now, size))


class Counters(defaultdict[str, Counter]):
    """Counters by name, each made when it first rises."""

    def __init__(self) -> None:
        super().__init__(Counter)

    def absorb(self, other: "Counters") -> None:
        for name, counter in other.items():
            self[name] = _summed([self[name], counter]) if name in self else counter


def _summed(counters: Sequence[Counter]) -> Counter:
    if len(counters) == 1:
        return counters[0]
    total = Counter()
    total.packets = sum(counter.packets for counter in counters)
    total.bytes = sum(counter.bytes for counter in counters)
    latest = nlargest(_RATE_CHANGES, counters, key=lambda counter: counter.changes[-1])
    total.changes.extend(sorted(change for counter in latest for change in counter.changes))
    return total


def _snapshot(name: str, counter: Counter) -> CounterState:
    (first, first_size), (last, _) = counter.changes[0], counter.changes[-1]
    span = last.monotonic - first.monotonic
    packet_rate = byte_rate = None
    if span > 0:
        packet_rate = (len(counter.changes) - 1) / span
        byte_rate = (sum([size for _, size in counter.changes]) - first_size) / span
    return CounterState(name, counter.packets, counter.bytes, packet_rate, byte_rate, last.wall)


def report(table: _Table, sources: Sequence[Counters]) -> tuple[CounterState, ...]:
    """Every row of `SECURITY` or `TRAFFIC`, summed over `sources`."""
    rows = []
    for name, parts in table.items():
        found = [source[part] for source in sources for part in parts if part in source]
        rows.append(_snapshot(name, _summed(found)) if found else _ZERO[name])
    return tuple(rows)
