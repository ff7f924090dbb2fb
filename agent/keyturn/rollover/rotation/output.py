"""A pass as lines for people, and as JSON for programs."""

from collections.abc import Iterator
from itertools import islice
from math import inf

from keyturn.rollover.output import report_json, verdict
from keyturn.rollover.report import Outcome
from keyturn.rollover.rotation.decision import Action, coming
from keyturn.rollover.rotation.passes import Rotation
from keyturn_common.spans import duration
from keyturn_common.times import format_time

_YEAR, _MOST_SHOWN = 365 * 86_400, 60
_ACTIONS = {
    Action.ROLL: "roll",
    Action.FINISH: "finish a rollover",
    Action.SCHEDULE: "write keys ahead",
    Action.MOVE: "move a scheduled key",
    Action.SWITCH: "the nodes switch",
}


def _time(time: float) -> str | None:
    return None if time == inf else format_time(int(time))


def _year(rotation: Rotation) -> list[float]:
    if (decision := rotation.decision) is None:
        return []
    return list(islice(coming(rotation.rule, decision, decision.now + _YEAR), _MOST_SHOWN + 1))


def lines(rotation: Rotation, shows_year: bool) -> Iterator[str]:
    name, decision, report = rotation.chain, rotation.decision, rotation.report
    if report and report.outcome is not Outcome.PLANNED:
        yield f"{name}: {verdict(report)}"
    if decision:
        wait = duration(decision.when - decision.now) if decision.when < inf else "never"
        when = "now" if decision.is_due else f"at {_time(decision.when)}, in {wait}"
        overdue = "overdue. " * decision.is_overdue
        yield f"{name}: {overdue}Next: {_ACTIONS[decision.action]} {when}: {decision.why}."
    if report and report.plan and report.outcome is Outcome.PLANNED:
        yield f"  Plan: {'; then '.join(report.plan.summary)}."
    if shows_year and decision:
        times, before = _year(rotation), decision.since
        yield f"  Rollovers in the coming year{':' if times else ': none.'}"
        for time in times[:_MOST_SHOWN]:
            age = "" if before is None else f", at an age of {duration(time - before)}"
            is_late = before is not None and time - before > rotation.rule.calendar.max_age
            yield f"    {_time(time)}{age}{', past the max-age' * is_late}"
            before = time
        yield from ["    and so on"] * (len(times) > _MOST_SHOWN)
    yield from (f"{name}: Note: {note}" for note in rotation.notes)


def as_json(rotation: Rotation) -> dict[str, object]:
    decision, report = rotation.decision, rotation.report
    known = decision and {
        "action": decision.action,
        "when": _time(decision.when),
        "why": decision.why,
        "key_age": None if decision.since is None else round(decision.now - decision.since, 3),
        "next_rollover": _time(decision.next_rollover),
        "overdue": decision.is_overdue,
        "coming_year": [_time(each) for each in _year(rotation)[:_MOST_SHOWN]],
    }
    return {
        "chain": rotation.chain,
        "exit_code": rotation.exit_code,
        **(known or {}),
        "report": report and report_json(report),
        "errors": rotation.errors,
        "notes": rotation.notes,
    }
