"""The steps of a job: each turns a fresh view of the fleet into the configuration to write next.

A step may reach any subset of the nodes and no more, for ever, so each keeps the fleet safe in
every such state. A step that has nothing left to do changes nothing, which is how a run resumes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from math import floor, inf

from keyturn.rollover.errors import listed
from keyturn.rollover.model import FleetView, KeyInfo, NodeView
from keyturn.rollover.planning import selections
from keyturn.rollover.planning.job import Job, Kind
from keyturn_datapath.keychain import Lifetime

Rewrite = Callable[[NodeView], NodeView]


class Phase(StrEnum):
    CHECK = "check"
    STAGE = "stage"
    VERIFY_STAGED = "verify-staged"
    SWITCH = "switch"
    END_OVERLAP = "end-overlap"
    VERIFY_SWITCHED = "verify-switched"
    RETIRE = "retire"
    REOPEN = "reopen"
    UNSCHEDULE = "unschedule"
    VERIFY_UNUSED = "verify-unused"
    WITHDRAW = "withdraw"


@dataclass(frozen=True, slots=True)
class Edit:
    phase: Phase
    prepare: Callable[[FleetView], Rewrite]

    def wanted(self, fleet: FleetView) -> dict[str, NodeView]:
        """The nodes that the step changes, as they are to be."""
        rewrite = self.prepare(fleet)
        pairs = ((node, rewrite(node)) for node in fleet.nodes)
        return {old.name: new for old, new in pairs if not old.configured_like(new)}


@dataclass(frozen=True, slots=True)
class Gate:
    """The run goes on only when there is no objection."""

    phase: Phase
    objections: Callable[[FleetView], Iterator[str]]
    #: Time will remove the objections, as packets travel and clocks advance.
    patient: bool


Step = Edit | Gate


def steps_of(job: Job) -> list[Step]:
    if job.kind is Kind.REMOVE:
        return [_unused(job), Edit(Phase.RETIRE, lambda _: lambda node: _remove(job, node))]
    if job.kind is Kind.WITHDRAW:
        return [
            Edit(Phase.REOPEN, lambda _: lambda node: _reopened(job, node)),
            Edit(Phase.UNSCHEDULE, lambda fleet: _unschedule(job, fleet)),
            _unused(job),
            Edit(Phase.WITHDRAW, lambda _: lambda node: _withdraw(job, node)),
        ]
    first: list[Step] = [
        Edit(Phase.STAGE, lambda fleet: _stage(job, fleet)),
        Gate(Phase.VERIFY_STAGED, lambda fleet: _not_staged(job, fleet), patient=False),
        Edit(Phase.SWITCH, lambda fleet: _switch(job, fleet)),
    ]
    if (at := job.at) is not None:
        # Not part of the switch: a node that the switch missed would go on with the old key.
        return [*first, Edit(Phase.END_OVERLAP, lambda _: lambda n: _end_overlap(job, at, n))]
    old_ids = set(job.successors)
    return [
        *first,
        Gate(Phase.VERIFY_SWITCHED, lambda fleet: _users(old_ids, job, fleet), patient=True),
        Edit(Phase.RETIRE, lambda _: lambda node: retired(job, node)),
    ]


def _unused(job: Job) -> Gate:
    return Gate(Phase.VERIFY_UNUSED, lambda fleet: _users(set(job.replaces), job, fleet), True)


def _old_keys(job: Job, node: NodeView) -> list[KeyInfo]:
    return [node.chain.keys[old] for old in job.successors if old in node.chain.keys]


def _new_keys(job: Job, node: NodeView) -> list[KeyInfo]:
    return [node.chain.keys[new] for new in job.replaces if new in node.chain.keys]


def _with_keys(node: NodeView, keys: list[KeyInfo]) -> NodeView:
    return replace(node, chain=node.chain.with_keys(keys))


def _reopened(job: Job, node: NodeView) -> NodeView:
    """Accept the old keys with no end, since nobody knows when a killed run is finished."""
    keys = []
    for key in _old_keys(job, node):
        begun = not key.accept.never and key.accept.start <= key.send.start
        keys.append(replace(key, accept=Lifetime(key.accept.start if begun else -inf)))
    return _with_keys(node, keys)


def _stage(job: Job, fleet: FleetView) -> Rewrite:
    staged = [key for node in fleet.nodes for key in _new_keys(job, node)]
    scheduled = all(not key.send.never and key.send.start == job.at for key in staged)
    switched = job.at is None and not job.authenticates and fleet.sent.isdisjoint(job.successors)
    if job.kind is Kind.FINISH and (scheduled or switched):
        return lambda node: node

    def rewrite(node: NodeView) -> NodeView:
        if job.authenticates:
            node = selections.bound_unsigned(node)
        node = _with_keys(_reopened(job, node), list(job.new_keys))
        return selections.accepting(node, job.successors)

    return rewrite


def _not_staged(job: Job, fleet: FleetView) -> Iterator[str]:
    made = {key.id: key for key in job.new_keys}
    for new in job.replaces:
        if lacking := [node.name for node in fleet.nodes if new not in node.chain.keys]:
            yield f"{listed(lacking)}: key {new} is missing."
            continue
        model = made.get(new) or max(fleet.copies(new), key=lambda key: bool(key.check_value))
        if odd := [n.name for n in fleet.nodes if not n.chain.keys[new].signs_like(model)]:
            yield f"{listed(odd)}: key {new} has another secret or algorithm than was staged."
        if deaf := [node.name for node in fleet.nodes if not _always_accepts(node, new)]:
            yield f"{listed(deaf)}: key {new} is revoked, or its accept lifetime was changed."


def _always_accepts(node: NodeView, key_id: int) -> bool:
    key = node.chain.keys[key_id]
    return not key.revoked and node.clock.reading in key.accept and key.accept.end == inf


def _timed(job: Job, fleet: FleetView) -> set[int]:
    """The new keys that get a send lifetime.

    Where lifetimes choose one key and others are named, the successor of a named key must never
    outrank the chosen one. Where all are named, lifetimes are kept truthful for the record.
    """
    return {
        new
        for new, old in job.replaces.items()
        if not fleet.timed_keys
        or fleet.timed_keys & {old, new, None}
        or any(not key.send.never for key in fleet.copies(new))
    }


def _start(job: Job, fleet: FleetView) -> float:
    """One send start for all nodes, which has passed on the slowest clock if that can be."""
    if job.at is not None:
        return job.at
    clocks = [node.clock for node in fleet.nodes]
    start: float = floor(min(c.reading - (0 if c.known else job.overlap) for c in clocks))
    for node in fleet.nodes if fleet.timed_keys else ():
        for key in node.chain.keys.values():
            bystander = key.id not in job.replaces and key.id not in job.successors
            if bystander and key.send.start <= node.clock.reading and start < key.send.end:
                start = start if key.send.never else max(start, key.send.start + 1)
    given = (key.send for new in job.replaces for key in fleet.copies(new))
    return min([start, *(send.start for send in given if not send.never)])


def _switch(job: Job, fleet: FleetView) -> Rewrite:
    timed, start = _timed(job, fleet), _start(job, fleet)
    only_key = len(fleet.key_ids) == 1

    def ended(key: KeyInfo) -> KeyInfo:
        # Servers differ on which of two valid keys they send, so only one is left valid.
        end = start if job.at is not None else min(start, key.send.end)
        return replace(key, send=Lifetime(key.send.start, max(key.send.start, end)))

    def rewrite(node: NodeView) -> NodeView:
        keys = [replace(k, send=Lifetime(start)) for k in _new_keys(job, node) if k.id in timed]
        old = _old_keys(job, node)
        keys += [ended(k) for k in old if job.successors[k.id] in timed and not k.send.never]
        return selections.sending(_with_keys(node, keys), job.successors, only_key)

    return rewrite


def _end_overlap(job: Job, at: float, node: NodeView) -> NodeView:
    end = at + job.overlap
    keys = _old_keys(job, node)
    return _with_keys(node, [replace(k, accept=Lifetime(k.accept.start, end)) for k in keys])


def _users(ids: set[int], job: Job, fleet: FleetView) -> Iterator[str]:
    for node in fleet.nodes:
        sent = fleet.sent_by(node)
        if job.authenticates:
            sent |= {0 for use in node.uses if use.signs and node.key_for(use) == 0}
        for key_id in sorted(ids & sent):
            yield f"{node.name}: it still sends key {key_id}."
        for key_id, who in node.heard().items():
            if key_id in ids and (key_id != 0 or job.authenticates):
                yield f"{node.name}: {who} is still signed with key {key_id}."


def retired(job: Job, node: NodeView) -> NodeView:
    node = _with_keys(node, [replace(key, replaces=None) for key in _new_keys(job, node)])
    gone = set(job.successors)
    if job.authenticates:
        return selections.forgetting(node, gone)
    # Id 0 on a list means unsigned packets, whatever key 0 of the chain is.
    return selections.forgetting(replace(node, chain=node.chain.without(gone)), gone - {0})


def _unschedule(job: Job, fleet: FleetView) -> Rewrite:
    """Undo a switch that was set for later. The old keys' own end is lost, so they get none."""
    scheduled = {
        old
        for old, new in job.successors.items()
        if any(not key.send.never for key in fleet.copies(new))
        or len({key.send for key in fleet.copies(old)}) > 1
    }

    def rewrite(node: NodeView) -> NodeView:
        staged = (key for key in _new_keys(job, node) if key.replaces is not None)
        keys = [replace(key, send=Lifetime(key.send.start, key.send.start)) for key in staged]
        old = (key for key in _old_keys(job, node) if key.id in scheduled)
        return _with_keys(node, keys + [replace(k, send=Lifetime(k.send.start)) for k in old])

    return rewrite


def _withdraw(job: Job, node: NodeView) -> NodeView:
    staged = [key.id for key in _new_keys(job, node) if key.replaces is not None]
    node = selections.forgetting(node, staged)
    return selections.unbound_if_empty(node) if job.authenticates and staged else node


def _remove(job: Job, node: NodeView) -> NodeView:
    return selections.forgetting(node, job.replaces)
