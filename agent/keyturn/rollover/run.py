"""Carries steps out on a fleet, real or simulated."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Protocol

from keyturn.rollover.errors import FleetError, NodeError, refuse_if
from keyturn.rollover.model import FleetView, NodeView
from keyturn.rollover.planning.plan import Change, Plan, describe
from keyturn.rollover.planning.steps import Edit, Gate, Phase, Step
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


class Nodes(Protocol):
    """The nodes of a run. A method that does not return errors raises FleetError."""

    def locked(self) -> AbstractContextManager[None]: ...

    def read(self, chain: str, secrets: bool = False) -> FleetView: ...

    def rehearse(self, edits: Edits) -> None:
        """Have the nodes that can do so test edits without making them."""

    def write(self, edits: Edits, done: Callable[[str, NodeError | None], None]) -> None:
        """Make the edits. `done` hears of each, one at a time but from any thread."""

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
    _applied: list[Change] = field(default_factory=list)
    _touched: bool = False

    def tell(self, phase: Phase, node: str | None, text: str) -> None:
        if self.watcher:
            self.watcher(Progress(phase, node, text))

    def report(self, work: Callable[[], Outcome]) -> Report:
        started = self.nodes.now()
        errors: tuple[str, ...] = ()
        try:
            outcome = work()
        except (FleetError, KeyboardInterrupt) as error:
            errors = error.reasons if isinstance(error, FleetError) else ("Interrupted.",)
            outcome = Outcome.STOPPED if self._touched else Outcome.REFUSED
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
        gate = None
        for step in steps:
            if isinstance(step, Gate):
                fleet = self._pass(step, fleet)
            else:
                fleet = self._edit_behind(gate, step, fleet)
            gate = step if isinstance(step, Gate) and step.patient else None
        return fleet

    def _edit_behind(self, gate: Gate | None, step: Edit, fleet: FleetView) -> FleetView:
        """A node that rejoins just after a gate can bring an old TIE back to life for a moment."""
        for _ in range(_RETRIES):
            try:
                return self._edit(step, fleet)
            except _Declined:
                if gate is None:
                    raise
                fleet = self._pass(gate, self.nodes.read(fleet.chain_name))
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

        self.nodes.write(edits, done)
        self._touched = touched or sum(bool(each.tag) for each in failures) < len(edits)
        if any(each.tag != "invalid-value" for each in failures):
            refuse_if(failures)
        self.nodes.save(edits.keys() - {each.node for each in failures})
        if failures:
            raise _Declined(*map(str, failures))
        return self.nodes.read(fleet.chain_name)

    def _pass(self, gate: Gate, fleet: FleetView) -> FleetView:
        patience = self.timeout + fleet.skew()[0] if gate.patient else 0
        pause, waited = _FIRST_POLL, False
        deadline = self.nodes.now() + patience
        while objections := list(gate.objections(fleet)):
            if self.nodes.now() >= deadline:
                after = f" after {patience:.0f} s" if patience else ""
                raise FleetError(*objections, f"Gave up in phase {gate.phase}{after}.")
            if pause == _LONGEST_POLL and not waited:
                self.tell(gate.phase, None, f"waiting: {objections[0]}")
                waited = True
            self.nodes.sleep(pause)
            pause = min(2 * pause, _LONGEST_POLL)
            fleet = self.nodes.read(fleet.chain_name)
        if gate.phase is Phase.VERIFY_SWITCHED and not all(n.abilities.native for n in fleet.nodes):
            self.nodes.sleep(BLIND_WAIT)
        self.tell(gate.phase, None, "passed")
        return fleet


def _edits(step: Edit, fleet: FleetView) -> Edits:
    wanted = step.wanted(fleet)
    return {node.name: (node, wanted[node.name]) for node in fleet.nodes if node.name in wanted}
