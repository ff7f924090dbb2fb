"""Uses whose sessions a change of key takes down. They move one link at a time, by id."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from keyturn.rollover.errors import listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import NodeView, Place, Use
from keyturn.rollover.planning.job import Job, Kind
from keyturn.rollover.planning.phases import Edit, Gate, Phase, Step

_Link = dict[tuple[str, Place], bool]
"""The ends of a link, by node and selection, and whether each should have a peer afterwards."""


def _resetting(job: Job, node: NodeView) -> list[Use]:
    first_keys = job.authenticates and job.allow_reset
    chains = (node.chain.name, None) if first_keys else (node.chain.name,)
    return [
        use
        for use in node.all_uses
        if use.limits.resets_sessions and use.selection.key_chain in chains
        if node.key_for(use) in job.successors
    ]


def refusals(fleet: FleetView, job: Job) -> Iterator[str]:
    if job.kind not in (Kind.ROLL, Kind.FINISH):
        return
    places = [f"{node.name} {use}" for node in fleet.nodes for use in _resetting(job, node)]
    places += (
        n.name for n in fleet.nodes if n.abilities.limits and n.abilities.limits.resets_sessions
    )
    if places and job.at is not None:
        yield f"{listed(places)}: a new key resets sessions there, so it cannot be scheduled."
    elif places and not job.allow_reset:
        yield (
            f"{listed(places)}: a new key may reset sessions there. With --allow-reset the run "
            "goes on, one link at a time."
        )


def pinned(job: Job, node: NodeView) -> NodeView:
    """Name the old key, or its lifetime's end would reset every link at once."""
    selections = dict(node.selections)
    for use in _resetting(job, node):
        if use.places and use.selection.by_lifetime:
            own = selections[use.places[-1]]
            selections[use.places[-1]] = replace(own, active_key=node.key_for(use))
    return replace(node, selections=selections)


def one_link_at_a_time(job: Job, fleet: FleetView) -> list[Step]:
    waiting = {
        (n.name, u.places[-1]): u for n in fleet.nodes for u in _resetting(job, n) if u.places
    }
    steps: list[Step] = []
    while waiting:
        link: _Link = {}
        ends = [next(iter(waiting))]
        for end in ends:  # Which grows, as a shared medium has more than two.
            if use := waiting.pop(end, None):
                far = [each for peer in use.state.peers for each in fleet.facing(use, peer)]
                link[end] = bool(far) or any(peer.up for peer in use.state.peers)
                ends += ((node.name, its.places[-1]) for node, its in far if its.places)
        steps += [
            Edit(Phase.RESET, partial(_moved, job, link)),
            Gate(Phase.RESET, partial(_not_back, link), patient=True),
        ]
    return steps


def _moved(job: Job, link: _Link, fleet: FleetView) -> partial[NodeView]:
    return partial(_with_new_key, job, link, len(fleet.key_ids) == 1)


def _with_new_key(job: Job, link: _Link, is_only_key: bool, node: NodeView) -> NodeView:
    selections = dict(node.selections)
    for use in _resetting(job, node):
        if use.places and (node.name, place := use.places[-1]) in link:
            new = (
                None if use.is_unsigned and is_only_key else job.successors[node.key_for(use) or 0]
            )
            selections[place] = replace(
                selections[place], key_chain=node.chain.name, active_key=new
            )
    return replace(node, selections=selections)


def _not_back(link: _Link, fleet: FleetView) -> Iterator[str]:
    for node in fleet.nodes:
        for use in node.uses:
            if use.places and link.get((node.name, use.places[-1])):
                keys = (node.key_for(use), *([] if use.state.sees_peer_keys else [None]))
                if not any(peer.up and peer.key_id in keys for peer in use.state.peers):
                    yield f"{node.name}: {use} is not back. {use.state.down_reason or ''}".strip()
