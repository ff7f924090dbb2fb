"""What a run did, for people and for programs."""

from dataclasses import dataclass
from enum import StrEnum

from keyturn.rollover.planning.plan import Change, Plan


class Outcome(StrEnum):
    DONE = "done"
    #: The switch is staged, and the nodes make it by themselves.
    SCHEDULED = "scheduled"
    #: A dry run.
    PLANNED = "planned"
    #: Nothing was changed.
    REFUSED = "refused"
    #: Some nodes were changed. The fabric is up, and running again finishes the work.
    STOPPED = "stopped"

    @property
    def exit_code(self) -> int:
        return {Outcome.REFUSED: 1, Outcome.STOPPED: 3}.get(self, 0)


@dataclass(frozen=True, slots=True)
class NewKey:
    id: int
    #: None for a chain's first key, and 0 where packets were unsigned.
    replaces: int | None
    algorithm: str
    check_value: str | None


@dataclass(frozen=True, slots=True)
class Report:
    outcome: Outcome
    #: None if the run was refused before it had one.
    plan: Plan | None = None
    keys: tuple[NewKey, ...] = ()
    #: What the nodes acknowledged, in order.
    applied: tuple[Change, ...] = ()
    #: Why the run was refused or stopped.
    errors: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def ok(self) -> bool:
        return self.outcome.exit_code == 0
