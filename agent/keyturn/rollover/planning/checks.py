"""The reasons not to begin: clocks, chains that differ, and neighbors that would be left out."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

from keyturn.platforms.plan_marks import split_plan
from keyturn.platforms.words import peer_title
from keyturn.rollover.errors import listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import OWN_ALGORITHMS, KeyInfo, NodeView, Use
from keyturn.rollover.planning import selections
from keyturn.rollover.planning.job import Job, Kind
from keyturn_datapath.keychain import NEVER, Limits

SYNC_ADVICE = "`keyturn sync HOST` brings a node up to the fleet's chain."
_ADD_IT = (
    "Add it to the run, with keyturn_peer_names if it is no keyturn node. "
    "Use --skip only for a node that is down."
)


def skew(fleet: FleetView, overlap: int) -> Iterator[str]:
    apart, slow, fast = fleet.skew()
    if apart > overlap:
        yield (
            f"{fast}: its clock is {apart:.0f} s ahead of the clock of {slow}, a skew beyond the "
            f"overlap of {overlap} s. Set the clocks, or give a longer --overlap."
        )


def planned_elsewhere(fleet: FleetView) -> Iterator[str]:
    marks = {
        node.name: mark for node in fleet.nodes if (mark := split_plan(node.chain.description)[1])
    }
    if marks:
        yield (
            f"{listed(marks)}: plan {min(marks.values())} is rolling {fleet.chain_name!r}, "
            "perhaps from other controllers. Finish that plan, or give --take-over."
        )


def duplicates(fleet: FleetView) -> Iterator[str]:
    """Addresses may repeat from link to link, but not a name that is flooded."""
    for node in fleet.nodes:
        for use in node.all_uses:
            for name in use.local_names if use.flooded else ():
                if (other := fleet.called(use, name)[-1]) is not node:
                    yield f"{node.name} and {other.name} both have {peer_title(use.purpose, name)}."


@dataclass(frozen=True, slots=True)
class Difference:
    #: The nodes that differ from most.
    nodes: tuple[str, ...]
    aspect: str
    text: str

    def __str__(self) -> str:
        return f"{listed(self.nodes)}: {self.text}"


def minority(
    fleet: FleetView, value: Callable[[NodeView], Hashable], subject: str, aspect: str
) -> Iterator[Difference]:
    """The nodes whose value differs from that of most, if any. None is a value not known."""
    groups: defaultdict[Hashable, list[str]] = defaultdict(list)
    for node in fleet.nodes:
        groups[value(node)].append(node.name)
    groups.pop(None, None)
    if len(groups) > 1:
        most, *rest = sorted(groups.values(), key=len, reverse=True)
        odd = tuple(sorted(name for group in rest for name in group))
        yield Difference(odd, aspect, f"{subject} has a different {aspect} than on {most[0]}.")


def _lifetimes(key: KeyInfo) -> Hashable:
    return tuple(NEVER if lifetime.never else lifetime for lifetime in (key.send, key.accept))


def _coming_start(now: float, key: KeyInfo) -> float:
    return key.send.start if not key.send.never and key.send.start > now else 0.0


def key_minority(
    fleet: FleetView, key_id: int, read: Callable[[KeyInfo], Hashable], aspect: str
) -> Iterator[Difference]:
    def value(node: NodeView) -> Hashable:
        return read(node.chain.keys[key_id]) if key_id in node.chain.keys else None

    return minority(fleet, value, f"key {key_id}", aspect)


def key_differences(fleet: FleetView, key_id: int, in_flux: bool = False) -> Iterator[Difference]:
    """How a key differs between nodes. One `in_flux` may be missing, or have other lifetimes."""
    lacking = tuple(node.name for node in fleet.nodes if key_id not in node.chain.keys)
    if lacking and not in_flux:
        having = tuple(node.name for node in fleet.nodes if key_id in node.chain.keys)
        if len(having) < len(lacking):
            yield Difference(having, "id", f"it has key {key_id}, which {lacking[0]} lacks.")
        else:
            yield Difference(lacking, "id", f"it lacks key {key_id}, which {having[0]} has.")
    yield from key_minority(fleet, key_id, lambda key: key.algorithm, "algorithm")
    yield from key_minority(fleet, key_id, lambda key: key.check_value, "secret")
    if not in_flux:
        with_ends = FleetView(tuple(n for n in fleet.nodes if not n.abilities.start_only))
        yield from key_minority(with_ends, key_id, _lifetimes, "lifetime")
        if len(with_ends.nodes) < len(fleet.nodes):
            yield from key_minority(fleet, key_id, partial(_coming_start, fleet.now), "start")
        yield from key_minority(fleet, key_id, lambda key: key.revoked, "revoked setting")


def setting_differences(fleet: FleetView) -> Iterator[Difference]:
    def tolerance(node: NodeView) -> int | None:
        comparable = node.chain.keys and not node.abilities.start_only
        return node.chain.accept_tolerance if comparable else None

    return minority(fleet, tolerance, "the chain", "accept-tolerance")


def disagreements(fleet: FleetView, unfinished: Job | None, ignored: Collection[int]) -> list[str]:
    """How the chain differs between nodes, other than by an unfinished rollover."""
    replaces = unfinished.replaces if unfinished else {}
    successors = unfinished.successors if unfinished else {}
    found = list(map(str, setting_differences(fleet)))
    for key_id in sorted(fleet.key_ids.difference(ignored, replaces)):
        found += map(str, key_differences(fleet, key_id, in_flux=key_id in successors))
    for old in fleet.key_ids.intersection(successors):
        ids = {old, successors[old]}
        if lacking := [node.name for node in fleet.nodes if ids.isdisjoint(node.chain.keys)]:
            found.append(f"{listed(lacking)}: lacks key {old} and its successor.")
    advice = f"Key chain {fleet.chain_name!r} differs between nodes. {SYNC_ADVICE}"
    return [*found, advice] if found else []


def inabilities(fleet: FleetView, job: Job) -> Iterator[str]:
    needed = ceil(fleet.skew()[0]) + 1
    for node in fleet.nodes if job.kind is Kind.ROLL else ():
        if not node.abilities.independent_lifetimes:
            yield (
                f"{node.name}: the server lacks the feature independent-send-accept-lifetime, so "
                "it cannot accept a key before it sends it."
            )
        if node.abilities.native:
            continue
        if (
            node.abilities.confirm_timeout
            and node.chain.keys
            and not job.allow_reset
            and node.chain.accept_tolerance < needed
        ):
            yield (
                f"{node.name}: it accepts two keys only within the chain's tolerance, which "
                f"must be at least {needed} s for these clocks. Raise it, or give --allow-reset."
            )
        if node.abilities.wraps_keys:
            yield (
                f"{node.name}: aes-key-wrap is enabled, and only a keyturn node wraps a secret "
                "that it is given. Disable it there for the rollover."
            )
        for name in {key.algorithm for key in job.new_keys} & OWN_ALGORITHMS:
            if node.abilities.limits is None:
                yield f"{node.name}: the server does not know {name}. Give another --algorithm."
    for key in job.new_keys:
        old = job.replaces[key.id]
        for limits, who in limits_for(
            fleet, None if old == key.id else old, job.authenticates
        ).items():
            if objection := limits.objection(key.as_key):
                yield f"{listed(who)}: cannot take key {key.id}, because {objection.cause}."


def limits_for(fleet: FleetView, old: int | None, authenticates: bool) -> dict[Limits, list[str]]:
    """The limits that the successor of a key must keep, and who sets each."""
    found = defaultdict(list)
    for node in fleet.nodes:
        if node.abilities.limits:
            found[node.abilities.limits].append(node.name)
        for use in node.all_uses if authenticates and old == 0 else node.uses:
            ours = use.selection.key_chain in (None, fleet.chain_name)
            if ours and (use.accepts_by_lifetime or selections.names(node, use, old or 0)):
                found[use.limits].append(f"{node.name} {use}")
    return found


def left_behind(fleet: FleetView, job: Job, limited: bool) -> Iterator[str]:
    """Whoever signs with an old key, or checks it, must get the new one in this run."""
    if job.kind is Kind.WITHDRAW:
        return
    ids = {*job.replaces, *job.successors}

    def moves(use: Use) -> bool:
        if use.selection.key_chain is None:
            return job.authenticates and (use.mixes_unsigned or job.allow_reset)
        return use.selection.key_chain == fleet.chain_name

    flooding = {
        use.consumer
        for node in fleet.nodes
        for use in node.all_uses
        if use.flooded and moves(use) and node.key_for(use) in ids
    }
    for node in fleet.nodes:
        for use in node.all_uses:
            floods = use.consumer in flooding
            if use.flooded:
                follows = moves(use) or use.selection.key_chain is None
                yield from _left_out_of_flooding(fleet, node, use, follows) if floods else ()
                continue
            keys = {node.key_for(use), *(peer.key_id for peer in use.state.peers)}
            # A key that is scheduled will be sent wherever lifetimes choose.
            concerned = not ids.isdisjoint(keys) or (job.settles and use.selection.by_lifetime)
            affected = moves(use) and concerned
            if limited and (affected or floods) and use.state.down_reason and not use.state.peers:
                yield (
                    f"{node.name}: {use.name} is down, so a neighbor that --limit leaves out may "
                    "be left behind there. To go on regardless, leave hosts out with --skip."
                )
            for peer in use.state.peers:
                names = ", ".join(filter(None, [peer.label, peer_title(use.purpose, peer.name)]))
                who = f"{node.name}: the neighbor on {use.name} ({names})"
                if not fleet.called(use, peer.name):
                    if (affected or floods) and (peer.up or peer.key_id is not None):
                        yield f"{who} would be left behind. {_ADD_IT}"
                elif affected and {moves(far) for _, far in fleet.facing(use, peer)} == {False}:
                    yield f"{who} uses another key chain, and would be left behind."


def _left_out_of_flooding(
    fleet: FleetView, node: NodeView, use: Use, follows: bool
) -> Iterator[str]:
    neighbors = {peer.name for peer in use.state.peers}
    if neighbors and not follows:
        yield f"{node.name}: it checks TIEs with another key chain, and would be left behind."
    far_away = {key.signer for key in use.state.relayed_keys} - neighbors
    if strangers := sorted(each for each in far_away if not fleet.called(use, each)):
        who = f"the originator of its TIEs with {peer_title(use.purpose, listed(strangers))}"
        yield f"{node.name}: {who} would be left behind. {_ADD_IT}"


def doubts(fleet: FleetView) -> Iterator[str]:
    """What a run cannot verify."""
    if names := [node.name for node in fleet.nodes if not node.abilities.native]:
        yield (
            f"{listed(names)}: could not verify adjacencies, or which key is sent and heard, "
            "because the server lacks keyturn's modules. The lifetimes were trusted."
        )
    by_doubt = defaultdict(list)
    for node in fleet.nodes:
        for doubt in node.abilities.doubts:
            by_doubt[doubt].append(node.name)
    yield from (f"{listed(names)}: could not verify {doubt}." for doubt, names in by_doubt.items())
    blind = (f"{n.name} {u}" for n in fleet.nodes for u in n.uses if not u.state.sees_peer_keys)
    if places := listed(blind):
        yield f"{places}: could not verify which keys the neighbors sign with, only that they stay."
    if names := [node.name for node in fleet.nodes if not node.clock.known]:
        yield f"{listed(names)}: could not verify the clock, because the server does not show it."
    if names := [n.name for n in fleet.nodes if not all(map(_comparable, n.chain.keys.values()))]:
        yield (
            f"{listed(names)}: could not verify that secrets match, because this user can read "
            "neither a check value nor a secret for every key."
        )


def _comparable(key: KeyInfo) -> bool:
    return key.check_value is not None or key.algorithm == "replay-protection-only"


def down_links(fleet: FleetView) -> Iterator[str]:
    uses = ((node, use) for node in fleet.nodes for use in node.all_uses)
    if down := [f"{node.name} {use.name}" for node, use in uses if use.state.down_reason]:
        yield (
            f"Could not verify the neighbors on links that are down: {listed(down)}. "
            "A node behind one that is not in this run will need `keyturn sync`."
        )


def out_of_sync(fleet: FleetView) -> Iterator[str]:
    for node in fleet.nodes:
        for use in node.uses:
            if not use.state.in_sync:
                yield f"{node.name}: {use} does not hold the chain yet. {use.state.sync_error}"


def harm(before: FleetView, after: FleetView, errors: bool) -> Iterator[str]:
    """The peers that were lost between two reads and, if asked, the packets that were refused."""
    earlier = {(n.name, u.consumer, u.name): u.state for n in before.nodes for u in n.uses}
    for node in after.nodes:
        for use in node.uses:
            now, then = use.state, earlier.get((node.name, use.consumer, use.name), use.state)
            lost = {p.name for p in then.peers if p.up} - {p.name for p in now.peers if p.up}
            if lost:
                yield f"{node.name}: {use} has lost {listed(sorted(lost))}."
            elif errors and (now.flaps or 0) > (then.flaps or 0):
                yield f"{node.name}: {use} has flapped."
            elif errors and (now.errors or 0) > (then.errors or 0) and not then.down_reason:
                yield f"{node.name}: {use} has refused packets."
