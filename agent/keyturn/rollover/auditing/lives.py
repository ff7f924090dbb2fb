"""Every key's life in a fleet, from the nodes' histories, judged against an age."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from keyturn.rollover.auditing.keys import key_since
from keyturn.rollover.errors import NodeError
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import KeyHistory, NodeView
from keyturn_datapath.keychain.life import Life


class Compliance(StrEnum):
    BREACH = "breach"
    UNKNOWN = "unknown"
    COMPLIANT = "compliant"


@dataclass(frozen=True, slots=True)
class KeyLife:
    chain: str
    key_id: int
    check_value: str | None
    algorithm: str
    verdict: Compliance
    #: The seconds from its first sending on any node to its last.
    age: float | None
    created: float | None
    created_by: str | None
    first_sent: float | None
    #: None while some node sends it.
    last_sent: float | None
    #: None while some node has it.
    removed: float | None
    removed_by: str | None
    reason: str | None
    nodes: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Unknown:
    node: str
    start: float
    end: float
    why: str


@dataclass(frozen=True, slots=True)
class KeyReport:
    start: float
    end: float
    max_age: float
    keys: tuple[KeyLife, ...]
    unknown: tuple[Unknown, ...]
    #: The nodes that answered, and those that did not.
    nodes: tuple[str, ...]
    silent: tuple[str, ...]

    @property
    def breaches(self) -> list[KeyLife]:
        return [key for key in self.keys if key.verdict is Compliance.BREACH]

    @property
    def verdict(self) -> Compliance:
        found = {key.verdict for key in self.keys}
        found |= {Compliance.UNKNOWN} if self.unknown or not self.keys else set()
        return next(each for each in Compliance if each in found)


def key_report(
    fleets: Sequence[FleetView],
    histories: Mapping[str, KeyHistory | None],
    failures: Sequence[NodeError],
    now: float,
    span: float,
    max_age: float,
) -> KeyReport:
    start = now - span
    unknown = [Unknown(each.node, start, now, each.cause) for each in failures]
    copies: defaultdict[tuple[str, int], list[tuple[str, Life]]] = defaultdict(list)
    for name, history in histories.items():
        if history is None:
            why = "It keeps no history, or hides it: only its present keys are known."
            unknown.append(Unknown(name, start, now, why))
        elif history.since > start:
            why = "Its history does not reach back so far."
            unknown.append(Unknown(name, start, history.since, why))
        for life in history.lives if history else ():
            copies[life.chain, life.key_id].append((name, life))
    for fleet in fleets:
        for node in (each for each in fleet.nodes if histories.get(each.name) is None):
            for life in _present(fleet, node):
                copies[life.chain, life.key_id].append((node.name, life))
    keys = (
        _merged(same, now, max_age, is_whole=not failures)
        for its in copies.values()
        for same in _by_secret(its)
        if any(life.first_sent is not None or histories.get(name) is None for name, life in same)
    )
    in_span = (key for key in keys if key.last_sent is None or key.last_sent >= start)
    ordered = sorted(in_span, key=lambda key: (key.chain, key.first_sent or 0, key.key_id))
    silent = tuple(each.node for each in failures)
    return KeyReport(start, now, max_age, tuple(ordered), tuple(unknown), tuple(histories), silent)


def _present(fleet: FleetView, node: NodeView) -> Iterator[Life]:
    for key in (node.chain.keys[i] for i in fleet.sent_by(node) & node.chain.keys.keys()):
        value = key.check_value.hex(":") if key.check_value else None
        since = key_since(node, key)
        yield Life(node.chain.name, key.id, key.algorithm, value, None, None, since, None)


def _by_secret(copies: list[tuple[str, Life]]) -> Iterable[list[tuple[str, Life]]]:
    """An id may have had several secrets. With no check value, only times tell them apart."""
    groups: dict[object, list[tuple[str, Life]]] = defaultdict(list)
    for name, life in sorted(copies, key=lambda each: each[1].check_value is None):
        meeting = (mark for mark, its in groups.items() if _overlap(its[0][1], life))
        groups[life.check_value or next(meeting, object())].append((name, life))
    return groups.values()


def _overlap(one: Life, other: Life) -> bool:
    pairs = ((one, other), (other, one))
    return all(a.removed is None or (b.created or 0) < a.removed for a, b in pairs)


def _merged(copies: list[tuple[str, Life]], now: float, max_age: float, is_whole: bool) -> KeyLife:
    lives = [life for _, life in copies]
    sent = [life for life in lives if life.first_sent is not None] or lives
    first = min((life.first_sent for life in sent if life.first_sent is not None), default=None)
    last = _latest([life.last_sent for life in sent])
    age = None if first is None else round((now if last is None else last) - first, 3)
    is_whole = is_whole and all(life.created is not None for life in lives)
    verdict = Compliance.COMPLIANT if is_whole else Compliance.UNKNOWN
    born = min(lives, key=lambda life: life.created or 0)
    removed = _latest([life.removed for life in lives])
    ended = next(life for life in lives if life.removed == removed)
    return KeyLife(
        born.chain,
        born.key_id,
        lives[0].check_value,
        born.algorithm,
        Compliance.BREACH if age is not None and age > max_age else verdict,
        age,
        born.created,
        born.created_by,
        first,
        last,
        removed,
        ended.removed_by,
        ended.reason,
        tuple(dict.fromkeys(name for name, _ in copies)),
    )


def _latest(times: list[float | None]) -> float | None:
    return None if None in times else max(filter(None, times), default=None)
