"""What one node's copy of a chain shows by itself: its schedule, and the quality of its keys."""

from collections.abc import Iterator
from math import inf, isinf

from keyturn.rollover.auditing.findings import Finding, FindingKind
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ALGORITHMS, SHORTEST_SECRET, KeyInfo, NodeView
from keyturn.rollover.planning import choice
from keyturn.rollover.planning.wording import span
from keyturn_datapath.keychain import Lifetime, SendPeriod, format_time, send_schedule

DAY = 86_400
_ROLL = "Replace it with `keyturn rollover`"


def finite(time: float) -> float | None:
    return None if isinf(time) else time


def gaps(fleet: FleetView, node: NodeView, horizon: float) -> Iterator[Finding]:
    now, chain = node.clock.reading, node.chain
    for period in send_schedule(chain.schedule, chain.last_sent) if chain.exists else ():
        ends = period.end == inf and period.start > -inf
        if not period.gap or period.end <= now or (ends and period.start > now + horizon):
            continue
        lifetime = Lifetime(period.start, period.end)
        when = "at any time" if lifetime == Lifetime() else span(lifetime)
        if not isinf(seconds := period.end - period.start):
            when += f" ({seconds:.0f} s)"
        if ends:
            tense = "expired" if period.start <= now else "expires"
            text = f"The last key {tense} at {format_time(period.start)}."
        else:
            text = f"No key is valid for sending {when}."
        yield Finding(
            FindingKind.EXPIRY if ends else FindingKind.SEND_GAP,
            (node.name,),
            f"{text} {_consequence(fleet, node, period)}",
            f"{_ROLL}." if ends else "Extend a send lifetime over the gap, or add a key for it.",
            chain.name,
            period.key.id if period.key else None,
            finite(period.start),
            finite(period.end),
        )


def _consequence(fleet: FleetView, node: NodeView, period: SendPeriod) -> str:
    if not fleet.follows_lifetimes(node):
        return "Nothing is affected for as long as its keys are named by id."
    if not node.abilities.native:
        return "What is sent then depends on the server."
    return f"Key {period.key.id} is then kept in use." if period.key else "Nothing is sent then."


def key_since(node: NodeView, key: KeyInfo) -> float | None:
    """The earliest sign of a key. A rollover dates even one that lifetimes never choose."""
    start = finite(key.send.start) or None
    signs = [t for t in (start, key.first_sent) if t is not None and t <= node.clock.reading]
    return min(signs, default=node.chain.last_modified)


def in_use_since(fleet: FleetView) -> tuple[dict[int, float], dict[int, list[str]]]:
    """The earliest sign of each key that is sent, and who sends it."""
    first: dict[int, float] = {}
    senders: dict[int, list[str]] = {}
    for node in fleet.nodes:
        for key_id in fleet.sent_by(node) & node.chain.keys.keys():
            senders.setdefault(key_id, []).append(node.name)
            if (since := key_since(node, node.chain.keys[key_id])) is not None:
                first[key_id] = min(since, first.get(key_id, inf))
    return first, senders


def old_keys(fleet: FleetView, max_age: float, is_asked: bool) -> Iterator[Finding]:
    """A schedule that was written by hand is held only to an age that the operator has named."""
    first, senders = in_use_since(fleet)
    limit, name = f"the limit is {_age(max_age)}", fleet.chain_name
    for key_id, since in sorted(first.items()):
        if fleet.now - since > max_age:
            text = (
                f"Key {key_id} dates from {format_time(int(since))}: it is "
                f"{_age(fleet.now - since)} old, and {limit}."
            )
            yield Finding(
                FindingKind.OLD_KEY, tuple(senders[key_id]), text, f"{_ROLL}.", name, key_id
            )
    current = next(iter(fleet.timed_keys), None)
    if current is None or current not in first:
        return
    key_id, since, names = current, first[current], tuple(senders[current])
    for key in fleet.scheduled():
        age = key.send.start - since
        if age > max_age >= fleet.now - since and (is_asked or key.replaces is not None):
            text = (
                f"Key {key_id} is to be sent until {format_time(key.send.start)}, when it will be "
                f"{_age(age)} old, and {limit}."
            )
            advice = "Schedule an earlier switch with `keyturn rollover --at`."
            yield Finding(FindingKind.OLD_KEY, names, text, advice, name, key_id, since + max_age)
        key_id, since = key.id, key.send.start


def never_ending(fleet: FleetView) -> Iterator[Finding]:
    """Keys that a later one supersedes, now or in time, and that stay accepted for ever."""
    past, job = choice.superseded(fleet), choice.unfinished(fleet)
    for node in fleet.nodes:
        if node.abilities.start_only or not fleet.follows_lifetimes(node):
            continue
        for key in node.chain.keys.values():
            end = node.chain.sent_until.get(key.id, inf)
            outranked = end < key.send.end and key.accept.end == inf and key.id not in fleet.named
            if (key.id in past or outranked) and not (job and key.id in job.successors):
                text = f"A later key supersedes key {key.id}, which stays accepted for ever."
                advice = "Run `keyturn rollover`, which ends it, or end its accept lifetime."
                here, kind = (node.name,), FindingKind.SUPERSEDED_KEY
                yield Finding(kind, here, text, advice, fleet.chain_name, key.id, finite(end))


def _age(seconds: float) -> str:
    return f"{seconds // DAY:.0f} days" if seconds >= 2 * DAY else f"{seconds:.0f} s"


def undated(fleet: FleetView) -> list[str]:
    return [
        node.name
        for node in fleet.nodes
        if any(key_since(node, node.chain.keys[i]) is None for i in _sent(fleet, node))
    ]


def _sent(fleet: FleetView, node: NodeView) -> set[int]:
    return fleet.sent_by(node) & node.chain.keys.keys()


def weaknesses(fleet: FleetView, node: NodeView) -> Iterator[Finding]:
    """Of the keys that are sent or accepted, now or later."""
    named = _sent(fleet, node).union(*(use.selection.accept_keys for use in node.uses))
    here, chain = (node.name,), node.chain.name
    for key in node.chain.keys.values():
        timed = (each for each in (key.send, key.accept) if not each.never)
        if key.revoked or not (key.id in named or any(t.end > node.clock.reading for t in timed)):
            continue
        way = (
            _ROLL
            if key.id in fleet.sent
            else f"Remove it with `keyturn rollover --revoke {key.id}`"
        )
        algorithm = ALGORITHMS.get(key.algorithm)
        if algorithm and algorithm.weakness:
            text = f"Key {key.id} uses {key.algorithm}, which {algorithm.weakness}."
            advice = f"{way}, with --algorithm hmac-sha-256." if way is _ROLL else f"{way}."
            yield Finding(FindingKind.WEAK_ALGORITHM, here, text, advice, chain, key.id)
        if not key.algorithm:
            text = f"Key {key.id} names no algorithm, so each protocol chooses for itself."
            yield Finding(FindingKind.WEAK_ALGORITHM, here, text, f"{way}.", chain, key.id)
        if key.secret and len(key.secret.reveal()) < SHORTEST_SECRET:
            text = f"The secret of key {key.id} is shorter than {SHORTEST_SECRET} octets."
            yield Finding(FindingKind.SHORT_SECRET, here, text, f"{way}.", chain, key.id)
