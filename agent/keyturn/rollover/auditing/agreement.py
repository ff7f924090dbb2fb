"""Whether what each node sends, now and later, is accepted by those who hear it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from math import ceil, inf

from keyturn.rollover.auditing.findings import Finding, FindingKind
from keyturn.rollover.auditing.keys import finite
from keyturn.rollover.errors import listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import NodeView, Use
from keyturn.rollover.planning.wording import span
from keyturn_datapath.keychain import (
    ALWAYS,
    NEVER,
    ActiveKey,
    Effective,
    KeySelection,
    Lifetime,
    format_time,
    resolve,
    send_schedule,
)


@dataclass
class _Side:
    """Nodes that choose keys alike. Comparing sides keeps the work linear in a sound fleet."""

    node: NodeView
    selection: Effective
    names: list[str] = field(default_factory=list)
    has_accept_list: bool = True

    def sends(self) -> Iterator[tuple[int, Lifetime, bool]]:
        """Each key, when it is sent, and whether only because it ended last."""
        chain, now = self.node.chain, self.node.clock.reading
        if not self.selection.by_lifetime:
            active = self.selection.active_key
            yield active if isinstance(active, int) else 0, ALWAYS, False
            return
        for period in send_schedule(chain.schedule, chain.last_sent):
            if period.key and period.end > now:
                yield period.key.id, Lifetime(period.start, period.end), period.gap

    def accepts(self, key_id: int) -> Lifetime:
        selection, schedule = self.selection, self.node.chain.schedule
        active = 0 if selection.active_key is ActiveKey.NONE else selection.active_key
        key = schedule.keys.get(key_id) if key_id or not self.has_accept_list else None
        if key and key.revoked:
            return NEVER
        if key_id == active or key_id in selection.accept_keys:
            return ALWAYS
        timed = selection.by_lifetime or not self.has_accept_list
        return schedule.accept_lifetime(key) if key and timed else NEVER

    def keeps(self, key_id: int, time: float) -> bool:
        chosen = self.node.chain.schedule.select(time, self.node.chain.last_sent)
        return self.selection.by_lifetime and chosen.kept and key_id in chosen.accept


def _sides(uses: list[tuple[NodeView, Effective]], has_accept_list: bool) -> list[_Side]:
    sides: dict[object, _Side] = {}
    for node, selection in uses:
        chain = node.chain
        alike = (frozenset(chain.keys.values()), chain.accept_tolerance, chain.last_key_expiry)
        sides.setdefault(
            (alike, selection), _Side(node, selection, [], has_accept_list)
        ).names.append(node.name)
    return list(sides.values())


def _pairs(fleet: FleetView) -> Iterator[tuple[_Side, _Side]]:
    """Senders and receivers. Where the chain's users are not known, all hear each other."""
    by_lifetime = resolve(KeySelection(fleet.chain_name))
    blind = (n for n in fleet.nodes if n.chain.exists and not (n.abilities.native and fleet.bound))
    sides = _sides([(node, by_lifetime) for node in blind], False)
    yield from product(sides, sides)
    if not fleet.bound:
        return
    uses = [(node, use) for node in fleet.nodes for use in node.all_uses if _ours(fleet, use)]
    sides = _sides([(node, use.selection) for node, use in uses if use.flooded], True)
    yield from product(sides, sides)
    for node, near in uses:
        sender = _Side(node, near.selection, [node.name], near.has_accept_list)
        for peer in () if near.flooded else near.state.peers:
            # Parallel links with different selections leave the far end in doubt.
            far = {use.selection: (other, use) for other, use in fleet.facing(near, peer)}
            for other, use in far.values() if len(far) == 1 else ():
                if _ours(fleet, use):
                    yield sender, _Side(other, use.selection, [other.name], use.has_accept_list)
            for other in fleet.called(near, peer.name):
                if not other.abilities.native and other.chain.exists and not near.is_unsigned:
                    foreign = _Side(other, by_lifetime, [other.name], False)
                    yield from ((sender, foreign), (foreign, sender))


def _ours(fleet: FleetView, use: Use) -> bool:
    return use.selection.key_chain in (None, fleet.chain_name)


def refusals(fleet: FleetView) -> Iterator[Finding]:
    skew = fleet.skew()[0]
    found: defaultdict[tuple[FindingKind, int, Lifetime], list[tuple[_Side, _Side]]]
    found = defaultdict(list)
    for sender, receiver in _pairs(fleet):
        for key_id, sent, kept in sender.sends():
            now = sender.node.clock.reading
            if not (kept and receiver.keeps(key_id, max(sent.start, now))):
                for kind, when in _faults(sent, receiver.accepts(key_id), now, ceil(skew) or 1):
                    found[kind, key_id, when].append((sender, receiver))
    for (kind, key_id, when), pairs in found.items():
        senders = tuple(dict.fromkeys(name for sender, _ in pairs for name in sender.names))
        receivers = listed(dict.fromkeys(name for _, receiver in pairs for name in receiver.names))
        if kind is FindingKind.SENT_NOT_ACCEPTED:
            period = "" if when == ALWAYS else f" {span(when)}"
            text = f"Key {key_id} is sent but not accepted by {receivers}{period}."
            advice = "Extend its accept lifetime or list it in accept-key there, or `keyturn sync`."
        else:
            text = (
                f"The accept lifetime of key {key_id} on {receivers} overlaps its sending by only "
                f"{when.end - when.start:.0f} s at {format_time(when.start)}"
                f", and the clocks are {skew:.0f} s apart."
            )
            advice = "Widen the accept lifetime, set accept-tolerance, or set the clocks."
        ends = finite(when.start), finite(when.end)
        yield Finding(kind, senders, text, advice, fleet.chain_name, key_id, *ends)


def _faults(
    sent: Lifetime, accepted: Lifetime, now: float, margin: float
) -> Iterator[tuple[FindingKind, Lifetime]]:
    if accepted.never:
        yield FindingKind.SENT_NOT_ACCEPTED, sent
        return
    early = (sent.start, min(sent.end, accepted.start))
    late = (max(sent.start, accepted.end), sent.end)
    for start, end in (early, late):
        if start < end and end > now:
            yield FindingKind.SENT_NOT_ACCEPTED, Lifetime(start, end)
    for start, end in ((accepted.start, sent.start), (sent.end, accepted.end)):
        if -inf < start <= end < inf and end - start < margin and end + margin > now:
            yield FindingKind.SHORT_OVERLAP, Lifetime(start, end)
