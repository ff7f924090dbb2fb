"""The kinds of step that a job consists of."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.model import NodeView

Rewrite = Callable[[NodeView], NodeView]


class Phase(StrEnum):
    CHECK = "check"
    STAGE = "stage"
    VERIFY_STAGED = "verify-staged"
    CANARY = "canary"
    SWITCH = "switch"
    RESET = "reset"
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
    #: Each node undoes it by itself, unless all have taken it.
    confirmed: bool = False

    def wanted(self, fleet: FleetView) -> dict[str, NodeView]:
        """The nodes that the step changes, as they are to be."""
        rewrite = self.prepare(fleet)
        pairs = ((node, rewrite(node).expressible()) for node in fleet.nodes)
        return {old.name: new for old, new in pairs if not old.configured_like(new)}


@dataclass(frozen=True, slots=True)
class Gate:
    """The run goes on only when there is no objection."""

    phase: Phase
    objections: Callable[[FleetView], Iterator[str]]
    #: Time will remove the objections, as packets travel and clocks advance.
    patient: bool


@dataclass(frozen=True, slots=True)
class Trial:
    """Watches the fleet for a hold time after some nodes have switched. Harm undoes the job."""

    steps: list[Step]
    undo: list[Step]


@dataclass(frozen=True, slots=True)
class Later:
    """Steps that can be chosen only when their turn has come."""

    steps: Callable[[FleetView], list[Step]]


Step = Edit | Gate | Trial | Later
