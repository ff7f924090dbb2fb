"""Carries steps out on a fleet, real or simulated."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from keyturn.rollover.errors import FleetError, NodeError, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import NodeView
from keyturn.rollover.planning import checks
from keyturn.rollover.planning.phases import Edit, Gate, Later, Phase, Step, Trial
from keyturn.rollover.planning.plan import Change, Plan
from keyturn.rollover.planning.wording import describe
from keyturn.rollover.report import NewKey, Outcome, Report

#: A node as it is, and as it is to be.
Edits = Mapping[str, tuple[NodeView, NodeView]]

DEFAULT_TIMEOUT = 60.0
_FIRST_POLL, _LONGEST_POLL = 0.05, 1.0
#: Time for packets with the old key to arrive, where no node can say that they have.
BLIND_WAIT = 2.0
_RETRIES = 2


class _Declined(FleetError):
    """Some nodes refused an edit for its content, and the others made it."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the report of the run that it ended."""

    def __init__(self, report: Report) -> None:
        super().__init__()
        self.report = report


class Nodes(Protocol):
    """The nodes of a run. A method that does not return errors raises FleetError."""

    def locked(self, names: Collection[str] | None = None) -> AbstractContextManager[None]: ...

    def read(
        self, chain: str, secrets: bool = False, names: Collection[str] | None = None
    ) -> FleetView: ...

    def rehearse(self, edits: Edits) -> None:
        """Have the nodes that can do so test edits without making them."""

    def write(
        self, edits: Edits, done: Callable[[str, NodeError | None], None], confirmed: bool = False
    ) -> None:
        """Make the edits. `done` hears of each, one at a time."""

    def confirm(self, names: Collection[str]) -> None:
        """Keep what was written as `confirmed`."""

    def save(self, names: Collection[str]) -> None:
        """Copy running to startup, on the nodes that have one."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


@dataclass(frozen=True, slots=True)
class Progress:
    phase: Phase
    #: None for news of the whole fleet.
    node: str | None
    text: str


Watcher = Callable[[Progress], None]


@dataclass
class Run:
    """One run's state, from which its report is made however it ends."""

    nodes: Nodes
    watcher: Watcher | None = None
    timeout: float = DEFAULT_TIMEOUT
    plan: Plan | None = None
    keys: list[NewKey] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: If set, the other nodes are no part of the work in hand.
    members: Collection[str] | None = None
    _applied: list[Change] = field(default_factory=list, init=False)
    _touched: bool = field(default=False, init=False)

    def read(self, chain: str, secrets: bool = False) -> FleetView:
        return self.nodes.read(chain, secrets, self.members)

    def tell(self, phase: Phase, node: str | None, text: str) -> None:
        if self.watcher:
            self.watcher(Progress(phase, node, text))

    def report(self, work: Callable[[], Outcome]) -> Report:
        started = self.nodes.now()
        try:
            return self._report(work(), (), started)
        except FleetError as error:
            return self._report(None, error.reasons, started)
        except KeyboardInterrupt:
            raise Interrupted(self._report(None, ("Interrupted.",), started)) from None

    def _report(self, outcome: Outcome | None, errors: tuple[str, ...], started: float) -> Report:
        outcome = outcome or (Outcome.STOPPED if self._touched else Outcome.REFUSED)
        notes = (*(self.plan.notes if self.plan else ()), *self.notes)
        keys = () if outcome is Outcome.REFUSED else tuple(self.keys)
        seconds = round(self.nodes.now() - started, 3)
        return Report(outcome, self.plan, keys, tuple(self._applied), errors, notes, seconds)

    def rehearse(self, step: Step, fleet: FleetView) -> None:
        """Learn of a refusal, for lack of rights or of an algorithm, before any node changes."""
        if isinstance(step, Edit):
            self.nodes.rehearse(_edits(step, fleet))

    def perform(self, steps: Sequence[Step], fleet: FleetView) -> FleetView:
        """Take the steps from a fresh view of the fleet, and return one."""
        gate, first = None, fleet
        for step in steps:
            if isinstance(step, Gate):
                fleet = self._pass(step, fleet)
                if step.phase is Phase.VERIFY_SWITCHED:
                    fleet = self._outwait_the_unseen(first, fleet)
                self.tell(step.phase, None, "passed")
            elif isinstance(step, Later):
                fleet = self.perform(step.steps(fleet), fleet)
            elif isinstance(step, Trial):
                fleet = self._try(step, fleet)
            else:
                fleet = self._edit_behind(gate, step, fleet)
                # No phase ends before every consumer has what its node has.
                fleet = self._pass(Gate(step.phase, lambda _: iter(()), patient=True), fleet)
            gate = step if isinstance(step, Gate) and step.patient else None
        return fleet

    def _outwait_the_unseen(self, first: FleetView, fleet: FleetView) -> FleetView:
        """Where a peer's key cannot be seen, its staying up for a hold time is all the proof."""
        states = (use.state for node in fleet.nodes for use in node.uses)
        waits = [each.hold_time or BLIND_WAIT for each in states if not each.sees_peer_keys]
        waits += (BLIND_WAIT for node in fleet.nodes if not node.abilities.native)
        if not waits:
            return fleet
        self.nodes.sleep(max(waits))
        if not any(node.uses for node in fleet.nodes):
            return fleet
        stays = Gate(Phase.VERIFY_SWITCHED, lambda now: checks.harm(first, now, False), True)
        return self._pass(stays, self.read(fleet.chain_name))

    def _try(self, trial: Trial, before: FleetView) -> FleetView:
        holds = [use.state.hold_time or 0 for node in before.nodes for use in node.uses]
        try:
            fleet = self.perform(trial.steps, before)
            end = self.nodes.now() + max([BLIND_WAIT, *holds]) + 1 + before.skew()[0]
            while self.nodes.now() < end:
                self.nodes.sleep(_LONGEST_POLL)
                refuse_if(checks.harm(before, fleet := self.read(fleet.chain_name), True))
        except FleetError as trouble:
            self.perform(trial.undo, self.read(before.chain_name))
            self.keys.clear()
            undone = "The canary met trouble, so it was switched back and the key withdrawn."
            raise FleetError(*trouble.reasons, undone) from None
        self.tell(Phase.CANARY, None, "passed")
        return fleet

    def _edit_behind(self, gate: Gate | None, step: Edit, fleet: FleetView) -> FleetView:
        """A node that rejoins just after a gate can bring an old TIE back to life for a moment."""
        for _ in range(_RETRIES):
            try:
                return self._edit(step, fleet)
            except _Declined:
                if gate is None:
                    raise
                fleet = self._pass(gate, self.read(fleet.chain_name))
        return self._edit(step, fleet)

    def _edit(self, step: Edit, fleet: FleetView) -> FleetView:
        edits = _edits(step, fleet)
        if not edits:
            return fleet
        touched, self._touched = self._touched, True
        failures: list[NodeError] = []

        def done(name: str, failure: NodeError | None) -> None:
            if failure:
                failures.append(failure)
                self.tell(step.phase, name, "failed")
            else:
                change = Change(name, step.phase, describe(*edits[name]))
                self._applied.append(change)
                self.tell(step.phase, name, "; ".join(change.actions))

        self.nodes.write(edits, done, step.confirmed)
        self._touched = touched or sum(bool(each.tag) for each in failures) < len(edits)
        if step.confirmed or any(each.tag != "invalid-value" for each in failures):
            refuse_if(failures)
        if step.confirmed:
            self.nodes.confirm(edits)
        self.nodes.save(edits.keys() - {each.node for each in failures})
        if failures:
            raise _Declined(*map(str, failures))
        return self.read(fleet.chain_name)

    def _pass(self, gate: Gate, fleet: FleetView) -> FleetView:
        pause, waited, began = _FIRST_POLL, False, self.nodes.now()
        while objections := [*checks.out_of_sync(fleet), *gate.objections(fleet)]:
            is_patient = gate.patient or any(checks.out_of_sync(fleet))
            patience = self.timeout + fleet.skew()[0] + fleet.lead if is_patient else 0
            if self.nodes.now() >= began + patience:
                after = f" after {patience:.0f} s" if patience else ""
                raise FleetError(*objections, f"Gave up in phase {gate.phase}{after}.")
            if pause == _LONGEST_POLL and not waited:
                self.tell(gate.phase, None, f"waiting: {objections[0]}")
                waited = True
            self.nodes.sleep(pause)
            pause = min(2 * pause, _LONGEST_POLL)
            fleet = self.read(fleet.chain_name)
        return fleet


def _edits(step: Edit, fleet: FleetView) -> Edits:
    wanted = step.wanted(fleet)
    return {node.name: (node, wanted[node.name]) for node in fleet.nodes if node.name in wanted}
