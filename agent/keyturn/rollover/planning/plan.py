"""From a request and a view of the fleet to jobs, with a forecast of each node's changes."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

from keyturn.rollover.errors import FleetError, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import ALGORITHMS, SHORTEST_SECRET, KeyInfo
from keyturn.rollover.planning import checks, choice, resets
from keyturn.rollover.planning.job import DEFAULT_ALGORITHM, Job, Kind, Preview, Request
from keyturn.rollover.planning.new_keys import MakeSecret
from keyturn.rollover.planning.phases import Edit, Later, Phase, Step, Trial
from keyturn.rollover.planning.steps import steps_of
from keyturn.rollover.planning.wording import describe


@dataclass(frozen=True, slots=True)
class Change:
    """What one phase does to one node, in words."""

    node: str
    phase: Phase
    actions: tuple[str, ...]
    #: The NETCONF requests with their secrets masked, if a dry run was asked for them.
    requests: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Plan:
    #: What the run comes down to, a sentence for each job.
    summary: tuple[str, ...]
    changes: tuple[Change, ...]
    #: What cannot be verified, and whatever else the operator should know.
    notes: tuple[str, ...]


class Planner:
    """Gathers jobs, each planned on the fleet as those before it will leave it.

    Every method raises FleetError if its work cannot be done.
    """

    def __init__(
        self, fleet: FleetView, request: Request, make_secret: MakeSecret, leaving: Collection[int]
    ) -> None:
        """Keys that are `leaving` may differ between nodes: a run that deletes them was killed."""
        self.fleet, self.request, self._make_secret = fleet, request, make_secret
        self.jobs: list[Job] = []
        self._changes: list[Change] = []
        self._leaving = leaving
        refuse_if(() if request.take_over else checks.planned_elsewhere(fleet))
        refuse_if(checks.duplicates(fleet))
        refuse_if(checks.skew(fleet, request.overlap))
        self.check_agreement()
        self.notes = [*checks.doubts(fleet), *checks.down_links(fleet)]

    def check_agreement(self) -> None:
        refuse_if(checks.disagreements(self.fleet, choice.unfinished(self.fleet), self._leaving))

    def add(self, job: Job) -> None:
        fleet = self.fleet
        left_behind = checks.left_behind(fleet, job, self.request.limited)
        refuse_if([*left_behind, *checks.inabilities(fleet, job), *resets.refusals(fleet, job)])
        self.notes += _on_secrets(fleet, job)
        self.jobs.append(job)
        self.fleet = forecast(fleet, steps_of(job), self._changes, self.request.preview)

    def roll(self, olds: Sequence[int] = (), avoided: Collection[int] = ()) -> None:
        self.add(choice.begin(self.fleet, self.request, self._make_secret, olds, avoided))

    def schedule(self, after: int, at: float) -> None:
        request = replace(self.request, at=at, canary=frozenset())
        self.add(
            replace(choice.begin(self.fleet, request, self._make_secret, [after]), settles=True)
        )

    def remove(self, ids: Collection[int]) -> None:
        if present := self.fleet.key_ids.intersection(ids):
            self.add(Job(Kind.REMOVE, {key_id: key_id for key_id in sorted(present)}))

    def _scheduled(self) -> list[tuple[int, int]]:
        """Each scheduled key with the one before it, or with itself if there is none."""
        current = next(iter(self.fleet.timed_keys), None)
        ids = [key.id for key in self.fleet.scheduled()]
        pairs = zip(ids, [current, *ids], strict=False)
        return [(new, new if old is None else old) for new, old in pairs]

    def withdraw_scheduled(self, after: int | None = None) -> None:
        """The last goes first, so that the one before it can be left with no end."""
        for new, old in takewhile(lambda pair: pair[0] != after, reversed(self._scheduled())):
            self.add(Job(Kind.WITHDRAW, {new: old}))

    def reschedule(self, key_id: int, at: float) -> None:
        replaces = {key_id: dict(self._scheduled())[key_id]}
        self.add(Job(Kind.FINISH, replaces, at=at, overlap=self.request.overlap, settles=True))

    def plan(self, idle: str) -> tuple[list[Job], Plan]:
        notes = dict.fromkeys([*self.notes, *choice.left_unsigned(self.fleet)])
        summary = tuple(map(str, self.jobs)) or (idle,)
        return self.jobs, Plan(summary, tuple(self._changes), tuple(notes))


def plan_rollover(
    fleet: FleetView, request: Request, make_secret: MakeSecret, restage: bool = False
) -> tuple[list[Job], Plan]:
    """Raises FleetError if any of it cannot be done. `restage` prefers keys made by this run."""
    if request.revoke is not None or request.everything:
        return _plan_revocation(fleet, request, make_secret)
    planner = Planner(fleet, request, make_secret, choice.superseded(fleet))
    go_on = not request.abort
    if earlier := choice.unfinished(fleet):
        job, go_on = choice.resume(fleet, earlier, request, restage)
        planner.add(job)
        planner.check_agreement()
    if go_on:
        if not any(node.chain.exists for node in fleet.nodes):
            planner.notes.append(f"No node has a key chain {request.chain!r} yet, so it is made.")
        planner.remove(choice.superseded(planner.fleet))
        planner.roll()
    return planner.plan("nothing to abort: no rollover is under way")


def exposed_by(fleet: FleetView, leaked: Sequence[KeyInfo]) -> set[int]:
    """The keys that have the secret of one of some others."""
    values = {key.check_value for key in leaked} - {None}
    secrets = {key.secret for key in leaked} - {None}
    return {
        key.id
        for key_id in fleet.key_ids
        for key in fleet.copies(key_id)
        if (key.secret in secrets if key.secret and secrets else key.check_value in values)
    }


def _plan_revocation(
    fleet: FleetView, request: Request, make_secret: MakeSecret
) -> tuple[list[Job], Plan]:
    """Whoever saw a key that is sent may have seen what was staged beside it, so that goes too."""
    named = set() if request.revoke is None else {request.revoke}
    if not named <= fleet.key_ids:
        raise FleetError(f"Key chain {fleet.chain_name!r} has no key {request.revoke} on any node.")
    copies = [key for key_id in named or fleet.key_ids for key in fleet.copies(key_id)]
    if {key.check_value for key in copies} & {secret.check_value for secret in request.secrets}:
        raise FleetError("The new secret is that of a key that is to go. Give another.")
    leaked = named | exposed_by(fleet, copies) if named else set(fleet.key_ids)
    planner = Planner(fleet, request, make_secret, leaked - fleet.active)
    if named and any(key.check_value is None for key in copies):
        planner.notes.append("Could not verify that no other key has the secret that has leaked.")
    in_use, earlier = leaked & fleet.active, choice.unfinished(fleet)
    if earlier and (in_use or not leaked.isdisjoint({*earlier.replaces, *earlier.successors})):
        planner.add(choice.resume(fleet, earlier, replace(request, secrets=()), restage=True)[0])
        planner.check_agreement()
        leaked |= {new for old, new in earlier.successors.items() if old in in_use}
    if in_use := leaked & planner.fleet.active:
        choice.check_clocks_agree(planner.fleet)
        if in_use & planner.fleet.timed_keys:
            planner.withdraw_scheduled()
    # The key that was named goes last, so that a second run can still tell what it exposes.
    planner.remove(leaked - in_use - named)
    if in_use:
        planner.roll(sorted(in_use), fleet.key_ids)
    planner.remove(named - in_use)
    if planner.fleet.bound and None in planner.fleet.timed_keys:
        planner.roll()  # The key had been marked revoked, and has left nothing to send.
    return planner.plan("nothing to do: the chain has no key")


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


def forecast(
    fleet: FleetView, steps: Sequence[Step], changes: list[Change], preview: Preview | None = None
) -> FleetView:
    """Return the fleet as the steps leave it, and add what they do to `changes`."""
    for step in steps:
        if isinstance(step, Edit):
            if wanted := step.wanted(fleet):
                for old in (node for node in fleet.nodes if node.name in wanted):
                    new = wanted[old.name]
                    requests = tuple(preview(old, new, step.confirmed)) if preview else ()
                    changes.append(Change(old.name, step.phase, describe(old, new), requests))
                fleet = FleetView(tuple(wanted.get(node.name, node) for node in fleet.nodes))
        elif isinstance(step, Later):
            fleet = forecast(fleet, step.steps(fleet), changes, preview)
        elif isinstance(step, Trial):
            fleet = forecast(fleet, step.steps, changes, preview)
        elif step.phase is Phase.VERIFY_SWITCHED and fleet.lead:
            then = fleet.now + fleet.lead + 1
            fleet = FleetView(
                tuple(replace(n, clock=replace(n.clock, reading=then)) for n in fleet.nodes)
            )
    return fleet
