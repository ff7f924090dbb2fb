"""From a request and a view of the fleet to jobs, with a forecast of each node's changes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

from keyturn.rollover.errors import refuse_if
from keyturn.rollover.model import ALGORITHMS, SHORTEST_SECRET, FleetView, KeyInfo, NodeView
from keyturn.rollover.planning import checks, choice
from keyturn.rollover.planning.job import DEFAULT_ALGORITHM, Job, Kind, Request
from keyturn.rollover.planning.steps import Edit, Phase, Step, steps_of
from keyturn_datapath.keychain import Lifetime, Secret, format_time
from keyturn_datapath.rift.config import ActiveKey, KeySelection


@dataclass(frozen=True, slots=True)
class Change:
    """What one phase does to one node, in words."""

    node: str
    phase: Phase
    actions: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Plan:
    #: What the run comes down to, a sentence for each job.
    summary: tuple[str, ...]
    changes: tuple[Change, ...]
    #: What cannot be verified, and whatever else the operator should know.
    notes: tuple[str, ...]


def plan_rollover(
    fleet: FleetView, request: Request, make_secret: Callable[[], Secret], restage: bool = False
) -> tuple[list[Job], Plan]:
    """Raises FleetError if any of it cannot be done. `restage` prefers keys made by this run."""
    earlier = choice.unfinished(fleet)
    refuse_if(checks.duplicates(fleet))
    refuse_if(checks.skew(fleet, request.overlap))
    leaked = () if request.revoke is None or request.revoke in fleet.sent else (request.revoke,)
    refuse_if(checks.disagreements(fleet, earlier, leaked))
    notes = [*checks.doubts(fleet), *checks.down_links(fleet)]
    jobs: list[Job] = []
    changes: list[Change] = []

    def add(job: Job, before: FleetView) -> FleetView:
        refuse_if(
            [*checks.left_behind(before, job, request.limited), *checks.inabilities(before, job)]
        )
        jobs.append(job)
        return forecast(before, steps_of(job), changes)

    go_on = not request.abort
    if earlier:
        job, go_on = choice.resume(fleet, earlier, request, restage)
        fleet = add(job, fleet)
        refuse_if(checks.disagreements(fleet, choice.unfinished(fleet), leaked))
    if go_on:
        job = choice.begin(fleet, request, make_secret)
        notes += _on_secrets(fleet, job)
        fleet = add(job, fleet)
        if job.kind is Kind.REMOVE and fleet.bound and None in fleet.timed_keys:
            # The key had been marked revoked, and has left the chain with nothing to send.
            fleet = add(choice.begin(fleet, replace(request, revoke=None), make_secret), fleet)
    notes += choice.left_unsigned(fleet)
    summary = tuple(map(str, jobs)) or ("nothing to abort: no rollover is under way",)
    return jobs, Plan(summary, tuple(changes), tuple(notes))


def _on_secrets(fleet: FleetView, job: Job) -> Iterator[str]:
    for key in job.new_keys:
        if any(old.check_value == key.check_value for old in fleet.copies(job.replaces[key.id])):
            yield f"Key {key.id} has the same secret as the key that it replaces."
        if key.secret and len(key.secret.reveal()) < SHORTEST_SECRET:
            yield f"The secret of key {key.id} is short: it has under {SHORTEST_SECRET} octets."
    for name in sorted({key.algorithm for key in job.new_keys} & ALGORITHMS.keys()):
        if weakness := ALGORITHMS[name].weakness:
            yield f"{name} {weakness}. --algorithm {DEFAULT_ALGORITHM} moves to a sound one."
    if len({key.secret for key in job.new_keys}) < len(job.new_keys):
        yield "Several new keys share a secret. Give one secret a line to keep them apart."


def forecast(fleet: FleetView, steps: Sequence[Step], changes: list[Change]) -> FleetView:
    """Return the fleet as the steps leave it, and add what they do to `changes`."""
    for step in steps:
        if isinstance(step, Edit):
            wanted = step.wanted(fleet)
            changed = (node for node in fleet.nodes if node.name in wanted)
            changes += [Change(n.name, step.phase, describe(n, wanted[n.name])) for n in changed]
            fleet = FleetView(tuple(wanted.get(node.name, node) for node in fleet.nodes))
    return fleet


def describe(old: NodeView, new: NodeView) -> tuple[str, ...]:
    actions = []
    for key_id, key in sorted(new.chain.keys.items()):
        if (was := old.chain.keys.get(key_id)) is None:
            actions.append(f"add key {key_id} ({key.algorithm}): {_key_changes(None, key)}")
        elif was != key:
            actions.append(f"key {key_id}: {_key_changes(was, key)}")
    for place, selection in new.selections.items():
        if (before := old.selections[place]) != selection:
            actions.append(f"{place}: {', '.join(_selection_changes(before, selection))}")
    actions += [f"delete key {i}" for i in sorted(old.chain.keys) if i not in new.chain.keys]
    if old.chain.exists and not new.chain.exists:
        actions.append("delete the chain")
    elif replace(old.chain, keys={}, exists=True) != replace(new.chain, keys={}, exists=True):
        actions.append("take the fleet's accept-tolerance and last-key-expiry")
    return tuple(actions)


def _key_changes(old: KeyInfo | None, new: KeyInfo) -> str:
    parts = []
    if old and not old.signs_like(new):
        parts.append("take the fleet's secret and algorithm")
    if old is None or old.send != new.send:
        parts.append(f"send {span(new.send)}")
    if old is None or old.accept != new.accept:
        parts.append(f"accept {span(new.accept)}")
    if new.revoked != bool(old and old.revoked):
        parts.append("revoked" if new.revoked else "not revoked")
    if old and old.replaces is not None and new.replaces is None:
        parts.append("clear the marker")
    return ", ".join(parts) or "set the marker"


def span(lifetime: Lifetime) -> str:
    if lifetime.never:
        return "never"
    start = [f"from {format_time(lifetime.start)}"] if lifetime.start > -inf else []
    end = [f"until {format_time(lifetime.end)}"] if lifetime.end < inf else []
    return " ".join(start + end) or "always"


def _selection_changes(old: KeySelection, new: KeySelection) -> Iterator[str]:
    if old.key_chain != new.key_chain:
        yield f"key-chain {new.key_chain}" if new.key_chain else "no key-chain"
    if old.active_key != new.active_key and new.active_key is not None:
        active = new.active_key
        yield f"active-key {active.value if isinstance(active, ActiveKey) else active}"
    if old.accept_keys != new.accept_keys:
        yield f"accept-key [{' '.join(map(str, sorted(new.accept_keys)))}]"
    if old.inherit_accept_keys != new.inherit_accept_keys:
        yield "inherit no accept-key"
