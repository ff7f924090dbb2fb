"""What is wrong with a chain's schedule, now or in time to come."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from math import inf

from keyturn_common.times import format_time

from .algorithms import Algorithm, ForeignAlgorithm
from .chain import KeyChain
from .key import Key
from .schedule import SendPeriod

_IDS_NAMED = 5


class ProblemKind(Enum):
    SEND_GAP = "send-gap"
    EXPIRY = "expiry"
    SENT_NOT_ACCEPTED = "sent-not-accepted"
    WEAK_ALGORITHM = "weak-algorithm"


@dataclass(frozen=True, slots=True)
class Problem:
    """Something to mend. An end that is infinite means that there is no such end."""

    kind: ProblemKind
    text: str
    start: float = -inf
    end: float = inf


def find_problems(
    chain: KeyChain, schedule: Sequence[SendPeriod], now: float, by_id: bool = False
) -> list[Problem]:
    """Return the problems that are not over: those of the schedule in order, then the rest.

    `by_id` says that all who sign with the chain name their keys.
    """
    problems: list[Problem] = []
    for period in schedule:
        if period.end <= now:
            continue
        if period.gap:
            problems.append(_gap(period, by_id))
        elif period.key is not None:
            problems.extend(p for p in _not_accepted(chain, period, period.key) if p.end > now)
    in_use = (period.key.id for period in schedule if period.key and period.end > now)
    problems.extend(_weak_algorithms(chain, set(in_use), now))
    return problems


def _span(start: float, end: float) -> str:
    if start == -inf:
        return "at any time" if end == inf else f"before {format_time(end)}"
    if end == inf:
        return f"from {format_time(start)} on"
    return f"from {format_time(start)} until {format_time(end)}"


def _gap(period: SendPeriod, by_id: bool) -> Problem:
    expiry = period.end == inf and period.start != -inf
    outcome = f"so key {period.key.id} is kept in use" if period.key else "so nothing is sent"
    if by_id:
        outcome = "which has no effect while keys are named by id"
    return Problem(
        ProblemKind.EXPIRY if expiry else ProblemKind.SEND_GAP,
        f"No key is valid for sending {_span(period.start, period.end)}, {outcome}. "
        "Add a key for that time or extend a send lifetime.",
        period.start,
        period.end,
    )


def _not_accepted(chain: KeyChain, period: SendPeriod, key: Key) -> Iterator[Problem]:
    accept = chain.accept_lifetime(key)
    spans = [(period.start, period.end)]
    if not accept.never:
        spans = [
            (period.start, min(period.end, accept.start)),
            (max(period.start, accept.end), period.end),
        ]
    for start, end in spans:
        if start < end:
            text = (
                f"Key {key.id} is sent but not accepted {_span(start, end)}, so a neighbor with "
                "the same chain refuses it. Extend its accept lifetime."
            )
            yield Problem(ProblemKind.SENT_NOT_ACCEPTED, text, start, end)


def _weak_algorithms(chain: KeyChain, sent: set[int], now: float) -> Iterator[Problem]:
    by_algorithm: defaultdict[Algorithm | ForeignAlgorithm, list[Key]] = defaultdict(list)
    for key in chain.keys.values():
        by_algorithm[key.algorithm].append(key)
    for algorithm, keys in by_algorithm.items():
        if algorithm.weakness is None:
            continue
        ids = sorted(key.id for key in keys if key.id in sent or _yet_accepted(chain, key, now))
        if not ids:
            continue
        named = ", ".join(map(str, ids[:_IDS_NAMED]))
        if len(ids) > _IDS_NAMED:
            named += f" and {len(ids) - _IDS_NAMED} more"
        subject = f"Key {named} uses" if len(ids) == 1 else f"Keys {named} use"
        text = f"{subject} {algorithm.value}, which {algorithm.weakness}. Move to hmac-sha-256."
        yield Problem(ProblemKind.WEAK_ALGORITHM, text)


def _yet_accepted(chain: KeyChain, key: Key, now: float) -> bool:
    accept = chain.accept_lifetime(key)
    return not accept.never and now < accept.end
