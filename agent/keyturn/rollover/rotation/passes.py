"""One pass over the chains of a policy."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from keyturn.rollover import rolling
from keyturn.rollover.errors import FleetError, NodeError, refuse_if
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.planning.job import Request
from keyturn.rollover.report import Outcome, Report
from keyturn.rollover.rotation.decision import Action, Decision, decide, plan_pass
from keyturn.rollover.rotation.policy import Policy, PolicyError, Rule
from keyturn.rollover.run import Run
from keyturn.rollover.secret_files import make_secret
from keyturn_common.times import format_time


@dataclass(frozen=True)
class Rotation:
    """What a pass found for one chain, and did."""

    chain: str
    rule: Rule
    #: What happens next, as of the end of the pass. None if that could not be told.
    decision: Decision | None = None
    #: None if nothing was due.
    report: Report | None = None
    errors: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    is_misconfigured: bool = False

    @property
    def exit_code(self) -> int:
        if self.is_misconfigured:
            return 2
        if self.report and self.report.outcome is not Outcome.PLANNED:
            return self.report.outcome.exit_code
        is_stuck = self.decision and self.decision.is_overdue and not self.decision.is_due
        return int(bool(self.errors or is_stuck))

    def notified(self) -> "Rotation":
        """Tell the rule's `notify`, and note where that fails."""
        event, notifier = self.event(), self.rule.notifier
        faults = notifier.tell(event) if event and notifier else ()
        return replace(self, notes=(*self.notes, *faults))

    def event(self) -> dict[str, object] | None:
        """What `notify` is to hear, if anything."""
        report, decision = self.report, self.decision
        if self.errors or self.exit_code:
            kind = "failure" if self.errors or decision is None else "overdue"
            text = " ".join(self.errors) if kind == "failure" or not decision else decision.why
        elif report and report.applied and report.plan:
            kind = "rollover" if report.outcome is Outcome.DONE else "schedule"
            text = "; then ".join(report.plan.summary)
        else:
            return None
        return {
            "event": kind,
            "chain": self.chain,
            "text": f"keyturn: key chain {self.chain}: {text}",
            "keys": [
                {"key-id": key.id, "replaces": key.replaces, "algorithm": key.algorithm}
                for key in (report.keys if report else ())
            ],
            "errors": self.errors,
            "time": format_time(int(decision.now)) if decision else None,
        }


@dataclass(frozen=True)
class Survey:
    """One read of a fleet, which takes no lock."""

    fleets: Sequence[FleetView]
    failures: Sequence[NodeError]
    #: The hosts that each of the policy's patterns picks.
    picked: Mapping[str, Collection[str]]


def one_pass(
    policy: Policy, survey: Survey, blank: Run, dry_run: bool = False, resting: Collection[str] = ()
) -> Iterator[Rotation]:
    """Each chain gets a run like `blank`. Those that are `resting` are only looked at."""
    seen = set()
    for everyone in survey.fleets:
        if (rule := policy.rule_for(name := everyone.chain_name)) is None:
            continue
        hosts = survey.picked[rule.hosts]
        fleet = FleetView(tuple(n for n in everyone.nodes if n.chain.exists and n.name in hosts))
        if fleet.nodes:
            seen.add(rule.pattern)
            members = {node.name for node in fleet.nodes}
            run = replace(blank, members=members, notes=[*blank.notes], keys=[])
            yield _rotate(rule, fleet, survey, run, dry_run, name in resting)
    for rule in (each for each in policy.rules if each.pattern not in seen):
        lost = _lost(rule, survey)
        text = f"{rule.place}: no host {'that answers ' * bool(lost)}has a key chain of this name."
        if lost or set(rule.pattern).isdisjoint("*?["):
            yield Rotation(rule.pattern, rule, errors=(*lost, text))
        else:
            yield Rotation(rule.pattern, rule, notes=(text,))


def _lost(rule: Rule, survey: Survey) -> tuple[str, ...]:
    return tuple(str(each) for each in survey.failures if each.node in survey.picked[rule.hosts])


def _rotate(
    rule: Rule, fleet: FleetView, survey: Survey, run: Run, dry_run: bool, is_resting: bool
) -> Rotation:
    name, lost = fleet.chain_name, _lost(rule, survey)
    try:
        decision = decide(rule, fleet)
    except PolicyError as error:
        return Rotation(name, rule, errors=error.reasons, is_misconfigured=True)
    if not decision.is_due or is_resting:
        notes = tuple(f"The keys are not known of {each}" for each in lost)
        return Rotation(name, rule, decision, notes=notes)
    canary = frozenset(survey.picked[rule.canary] if rule.canary else ()) & set(run.members or ())
    request = Request(
        name,
        algorithm=rule.algorithm,
        overlap=rule.overlap,
        secret_length=rule.secret_length,
        allow_reset=rule.allow_reset,
        canary=canary,
    )

    def work() -> Outcome:
        refuse_if([*lost, rolling.SKIP_ADVICE] if lost else ())
        if rule.canary and not canary:
            raise FleetError(f"{rule.place}: no host of the canary has this key chain.")
        planning = partial(plan_pass, rule, request=request, make_secret=make_secret)
        options = rolling.Options(dry_run, store=rule.store)
        rolling.carry_out(run, name, planning, options)
        if dry_run:
            return Outcome.PLANNED
        if decision.action not in (Action.ROLL, Action.FINISH):
            return Outcome.SCHEDULED
        if rule.keys_ahead and decide(rule, run.read(name)).action is Action.SCHEDULE:
            rolling.carry_on(run, name, planning, options)
        return Outcome.DONE

    report, after = run.report(work), decision
    if report.applied or report.outcome is Outcome.DONE:
        with suppress(FleetError):
            after = decide(rule, run.read(name))
    return Rotation(name, rule, after, report, report.errors, report.notes)
