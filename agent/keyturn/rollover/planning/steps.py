"""The steps of a job: each turns a fresh view of the fleet into the configuration to write next.

A step may reach any subset of the nodes and no more, for ever, so each keeps the fleet safe in
every such state. A step that has nothing left to do changes nothing, which is how a run resumes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import ceil, floor, inf

from keyturn.rollover.errors import listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import KeyInfo, NodeView
from keyturn.rollover.planning import resets, selections
from keyturn.rollover.planning.job import Job, Kind
from keyturn.rollover.planning.phases import Edit, Gate, Later, Phase, Rewrite, Step, Trial
from keyturn_datapath.keychain import Lifetime


def steps_of(job: Job) -> list[Step]:
    if job.kind is Kind.REMOVE:
        return [_unused(job), Edit(Phase.RETIRE, lambda _: lambda node: _remove(job, node))]
    if job.kind is Kind.WITHDRAW:
        return _withdrawal(job)
    steps: list[Step] = [
        Edit(Phase.STAGE, lambda fleet: _stage(job, fleet)),
        Gate(Phase.VERIFY_STAGED, lambda fleet: _not_staged(job, fleet), patient=False),
    ]
    if job.canary:
        first = _on(lambda node: node.name in job.canary, partial(_switch, job))
        steps.append(Trial([Edit(Phase.CANARY, first)], _withdrawal(job)))
    steps += [
        Edit(Phase.SWITCH, _on(_needs_confirming, partial(_switch, job)), confirmed=True),
        Edit(Phase.SWITCH, partial(_switch, job)),
    ]
    if job.at is not None:
        # Not part of the switch: a node that the switch missed would go on with the old key.
        steps.append(Edit(Phase.END_OVERLAP, partial(_end_overlap, job)))
        if job.settles:
            steps.append(Edit(Phase.END_OVERLAP, lambda _: partial(_unmarked, job)))
        return steps
    old_ids = set(job.successors)
    return [
        *steps,
        Later(partial(resets.one_link_at_a_time, job)),
        Gate(Phase.VERIFY_SWITCHED, lambda fleet: _users(old_ids, job, fleet), patient=True),
        Edit(Phase.RETIRE, lambda fleet: partial(_retired, job, fleet)),
    ]


def _withdrawal(job: Job) -> list[Step]:
    unschedule = partial(_unschedule, job)
    return [
        Edit(Phase.REOPEN, lambda _: lambda node: _marked(job, _reopened(job, node))),
        Edit(Phase.UNSCHEDULE, _on(lambda node: not _needs_confirming(node), unschedule)),
        Edit(Phase.UNSCHEDULE, _on(_needs_confirming, unschedule), confirmed=True),
        _unused(job),
        Edit(Phase.WITHDRAW, lambda _: lambda node: _withdraw(job, node)),
    ]


def _needs_confirming(node: NodeView) -> bool:
    return bool(node.abilities.confirm_timeout)


def _on(
    chosen: Callable[[NodeView], bool], prepare: Callable[[FleetView], Rewrite]
) -> Callable[[FleetView], Rewrite]:
    def prepare_some(fleet: FleetView) -> Rewrite:
        rewrite = prepare(fleet)
        return lambda node: rewrite(node) if chosen(node) else node

    return prepare_some


def _marked(job: Job, node: NodeView) -> NodeView:
    """Tell the next run that a key which was scheduled earlier is being changed."""
    return _with_keys(node, [replace(k, replaces=job.replaces[k.id]) for k in _new_keys(job, node)])


def _unmarked(job: Job, node: NodeView) -> NodeView:
    return _with_keys(node, [replace(key, replaces=None) for key in _new_keys(job, node)])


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
        unending = [replace(k, accept=Lifetime(k.accept.start)) for k in _new_keys(job, node)]
        node = _with_keys(_reopened(job, node), [*unending, *job.new_keys])
        node = resets.pinned(job, _marked(job, node) if job.settles else node)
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
    needed = inf if key.send.never else key.send.end
    return not key.revoked and key.accept.start <= node.clock.reading and key.accept.end >= needed


def _timed(job: Job, fleet: FleetView) -> set[int]:
    """The new keys that get a send lifetime.

    Where lifetimes choose one key and others are named, the successor of a named key must never
    outrank the chosen one. Where all are named, lifetimes are kept truthful for the record.
    """
    return {
        new
        for new, old in job.replaces.items()
        if job.settles
        or not fleet.timed_keys
        or fleet.timed_keys & {old, new, None}
        or any(not key.send.never for key in fleet.copies(new))
    }


def _start(job: Job, fleet: FleetView) -> float:
    """One send start for all nodes, which has passed on the slowest clock if that can be."""
    if job.at is not None:
        return job.at
    clocks = [node.clock for node in fleet.nodes]
    start: float = floor(min(c.reading - (0 if c.known else job.overlap) for c in clocks))
    if fleet.lead:
        start = ceil(fleet.now + fleet.lead)
    for node in fleet.nodes if fleet.timed_keys else ():
        if node.abilities.start_only:  # Where only a later start ends the old key.
            start = max([start, *(key.send.start + 1 for key in _old_keys(job, node))])
        for key in node.chain.keys.values():
            bystander = key.id not in job.replaces and key.id not in job.successors
            if bystander and key.send.start <= node.clock.reading and start < key.send.end:
                start = start if key.send.never else max(start, key.send.start + 1)
    given = (key.send for new in job.replaces for key in fleet.copies(new))
    return min([start, *(send.start for send in given if not send.never)])


def timing(job: Job, fleet: FleetView) -> tuple[float, frozenset[int]]:
    return _start(job, fleet), frozenset(_timed(job, fleet))


def _switch(job: Job, fleet: FleetView) -> Rewrite:
    start, timed = job.timing or timing(job, fleet)
    only_key = len(fleet.key_ids) == 1

    def ended(key: KeyInfo) -> KeyInfo:
        # Servers differ on which of two valid keys they send, so only one is left valid.
        end = start if job.at is not None else min(start, key.send.end)
        return replace(key, send=Lifetime(key.send.start, max(key.send.start, end)))

    def rewrite(node: NodeView) -> NodeView:
        keys = [
            replace(key, send=Lifetime(start))
            for key in _new_keys(job, node)
            if key.id in timed and (key.send.never or key.send.start != start)
        ]
        old = _old_keys(job, node)
        keys += [ended(k) for k in old if job.successors[k.id] in timed and not k.send.never]
        node = _with_keys(node, keys)
        hitless = (use for use in node.uses if use.places and not use.limits.resets_sessions)
        return selections.sending(node, job.successors, only_key, hitless)

    return rewrite


def _end_overlap(job: Job, fleet: FleetView) -> Rewrite:
    assert job.at is not None
    end = job.at + job.overlap

    def rewrite(node: NodeView) -> NodeView:
        keys = [replace(k, accept=Lifetime(k.accept.start, end)) for k in _old_keys(job, node)]
        return _until_superseded(job, fleet, _with_keys(node, keys))

    return rewrite


def _until_superseded(job: Job, fleet: FleetView, node: NodeView) -> NodeView:
    """End a new key where a later one takes over for good, or it would be accepted for ever."""
    keys = []
    for key in _new_keys(job, node) if fleet.timed_keys else ():
        end = node.chain.sent_until.get(key.id, inf)
        if end < inf and key.accept.end == inf and key.id not in fleet.named:
            send, accept = (
                Lifetime(key.send.start, end),
                Lifetime(key.accept.start, end + job.overlap),
            )
            keys.append(replace(key, send=send, accept=accept))
    return _with_keys(node, keys)


def _users(ids: set[int], job: Job, fleet: FleetView) -> Iterator[str]:
    for node in fleet.nodes:
        sent = fleet.sent_by(node)
        if job.authenticates:
            sent |= {0 for use in node.uses if use.signs and node.key_for(use) == 0}
        if not node.abilities.native and node.chain.last_sent is not None:
            sent.add(node.chain.last_sent)
        sent |= {use.state.send_key_id for use in node.uses if use.state.send_key_id and use.signs}
        for key_id in sorted(ids & sent):
            yield f"{node.name}: it still sends key {key_id}."
        for key_id, who in node.heard(job.authenticates).items():
            if key_id in ids:
                yield f"{node.name}: {who} is still signed with key {key_id}."
        for use in node.uses if job.kind in (Kind.ROLL, Kind.FINISH) else ():
            if use.state.sees_peer_keys and not use.flooded:
                for peer in use.state.peers:
                    if peer.up and peer.key_id is None:
                        yield f"{node.name}: no packet of {peer.name} on {use} has verified yet."


def _retired(job: Job, fleet: FleetView, node: NodeView) -> NodeView:
    # Id 0 on a list means unsigned packets, whatever key 0 of the chain is.
    node = selections.forgetting(_unmarked(job, node), job.successors, job.authenticates)
    return _until_superseded(job, fleet, node)


def _unschedule(job: Job, fleet: FleetView) -> Rewrite:
    """Undo a switch, whether set for later or tried. The old keys are left with no end."""
    scheduled = {
        old
        for old, new in job.successors.items()
        if any(not key.send.never for key in fleet.copies(new))
        or len({key.send for key in fleet.copies(old)}) > 1
    }

    def rewrite(node: NodeView) -> NodeView:
        # Such a server may have a place for the marker only while the key is not to be sent.
        node = _marked(job, node) if node.abilities.start_only else node
        staged = (key for key in _new_keys(job, node) if key.replaces is not None)
        keys = [replace(key, send=Lifetime(key.send.start, key.send.start)) for key in staged]
        old = (key for key in _old_keys(job, node) if key.id in scheduled)
        node = _with_keys(node, keys + [replace(k, send=Lifetime(k.send.start)) for k in old])
        return selections.sending(node, {new: old for old, new in job.successors.items()})

    return rewrite


def _withdraw(job: Job, node: NodeView) -> NodeView:
    staged = [key.id for key in _new_keys(job, node) if key.replaces is not None]
    node = selections.forgetting(node, staged)
    return selections.unbound_if_empty(node) if job.authenticates and staged else node


def _remove(job: Job, node: NodeView) -> NodeView:
    return selections.forgetting(node, job.replaces)
