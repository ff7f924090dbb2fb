"""The reasons not to begin: clocks, chains that differ, and neighbors that would be left out."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass

from keyturn.rollover.errors import listed
from keyturn.rollover.model import ORIGIN, OWN_ALGORITHMS, FleetView, KeyInfo, Link, NodeView, Place
from keyturn.rollover.planning.job import Job, Kind
from keyturn_datapath.keychain import NEVER
from keyturn_datapath.rift.config import Purpose

SYNC_ADVICE = "`keyturn sync HOST` brings a node up to the fleet's chain."
_ADD_IT = "Add it to the run. Use --skip only for a node that is down."


def skew(fleet: FleetView, overlap: int) -> Iterator[str]:
    apart, slow, fast = fleet.skew()
    if apart > overlap:
        yield (
            f"{fast}: its clock is {apart:.0f} s ahead of the clock of {slow}, a skew beyond the "
            f"overlap of {overlap} s. Set the clocks, or give a longer --overlap."
        )


def duplicates(fleet: FleetView) -> Iterator[str]:
    for node in fleet.nodes:
        other = fleet.by_system_id.get(node.system_id, node)
        if other is not node:
            yield f"{node.name} and {other.name} have the same system id, {node.system_id}."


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
        yield from key_minority(fleet, key_id, _lifetimes, "lifetime")
        yield from key_minority(fleet, key_id, lambda key: key.revoked, "revoked setting")


def setting_differences(fleet: FleetView) -> Iterator[Difference]:
    def tolerance(node: NodeView) -> int | None:
        return node.chain.accept_tolerance if node.chain.keys else None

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
    for node in fleet.nodes if job.kind is Kind.ROLL else ():
        if not node.abilities.independent_lifetimes:
            yield (
                f"{node.name}: the server lacks the feature independent-send-accept-lifetime, so "
                "it cannot accept a key before it sends it."
            )
        if node.abilities.native:
            continue
        if node.abilities.wraps_keys:
            yield (
                f"{node.name}: aes-key-wrap is enabled, and only a keyturn node wraps a secret "
                "that it is given. Disable it there for the rollover."
            )
        for name in {key.algorithm for key in job.new_keys} & OWN_ALGORITHMS:
            yield f"{node.name}: the server does not know {name}. Give another --algorithm."


def _neighbor(link: Link) -> str:
    name = f"{link.neighbor_name}, " if link.neighbor_name else ""
    return f"({name}system id {link.neighbor})"


def left_behind(fleet: FleetView, job: Job, limited: bool) -> Iterator[str]:
    """Whoever signs with an old key, or checks it, must get the new one in this run."""
    if job.kind is Kind.WITHDRAW:
        return
    ids = {*job.replaces, *job.successors}
    moved = {fleet.chain_name, None} if job.authenticates else {fleet.chain_name}
    origins = [(n, n.all_uses[ORIGIN]) for n in fleet.nodes if n.system_id is not None]
    flooded = any(use.selection.key_chain in moved and n.key_for(use) in ids for n, use in origins)
    for node, origin in origins:
        for name, link in node.links.items():
            use = node.all_uses[Place(Purpose.OUTER, name)]
            keys = {node.key_for(use), link.neighbor_key}
            affected = use.selection.key_chain in moved and not ids.isdisjoint(keys)
            who = f"{node.name}: the neighbor on {name} {_neighbor(link)}"
            if link.neighbor is None:
                if limited and (affected or flooded):
                    yield (
                        f"{node.name}: {name} is down, so a neighbor that --limit leaves out may "
                        "be left behind there. To go on regardless, leave hosts out with --skip."
                    )
            elif link.neighbor not in fleet.by_system_id:
                if affected or flooded:
                    yield f"{who} would be left behind. {_ADD_IT}"
            elif affected:
                far = {each.selection.key_chain for each in fleet.facing(node, link)}
                if far and far.isdisjoint(moved):
                    yield f"{who} uses another key chain, and would be left behind."
        if flooded:
            yield from _left_out_of_flooding(
                fleet, node, origin.selection.key_chain in {*moved, None}
            )


def _left_out_of_flooding(fleet: FleetView, node: NodeView, follows: bool) -> Iterator[str]:
    neighbors = {link.neighbor for link in node.links.values() if link.three_way}
    if neighbors and not follows:
        yield f"{node.name}: it checks TIEs with another key chain, and would be left behind."
    far_away = {tie.originator for tie in node.ties if tie.live} - neighbors
    if strangers := sorted(each for each in far_away if each not in fleet.by_system_id):
        who = f"the originator of its TIEs with system id {listed(strangers)}"
        yield f"{node.name}: {who} would be left behind. {_ADD_IT}"


def doubts(fleet: FleetView) -> Iterator[str]:
    """What a run cannot verify."""
    if names := [node.name for node in fleet.nodes if not node.abilities.native]:
        yield (
            f"{listed(names)}: could not verify adjacencies, or which key is sent and heard, "
            "because the server lacks keyturn's modules. The lifetimes were trusted."
        )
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
    pairs = ((node.name, name, link) for node in fleet.nodes for name, link in node.links.items())
    if down := [f"{node} {name}" for node, name, link in pairs if not link.three_way]:
        yield (
            f"Could not verify the neighbors on links that are not three-way: {listed(down)}. "
            "A node behind one that is not in this run will need `keyturn sync`."
        )
