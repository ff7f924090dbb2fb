"""From a rule, a fleet and a time to what happens next, and to the jobs that bring it about."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from math import inf

from keyturn.rollover.auditing.keys import in_use_since
from keyturn.rollover.errors import FleetError, listed
from keyturn.rollover.fleet_view import FleetView
from keyturn.rollover.planning import choice
from keyturn.rollover.planning.job import Job, Kind, Request
from keyturn.rollover.planning.new_keys import MakeSecret
from keyturn.rollover.planning.plan import Plan, Planner
from keyturn.rollover.rotation.policy import PolicyError, Rule
from keyturn_common.spans import duration
from keyturn_common.times import format_time

#: The least time in which a scheduled key can reach every node.
_LEAD = 2.0


class Action(StrEnum):
    ROLL = "roll"
    #: Carry on with a key that some node sends already.
    FINISH = "finish"
    #: Write keys ahead.
    SCHEDULE = "schedule"
    #: Give a scheduled key another start.
    MOVE = "move"
    #: The nodes go over to a scheduled key by themselves.
    SWITCH = "switch"


@dataclass(frozen=True, slots=True)
class Decision:
    action: Action
    when: float
    why: str
    now: float
    #: Since when the oldest key is sent, if that is known.
    since: float | None
    next_rollover: float
    is_overdue: bool

    @property
    def is_due(self) -> bool:
        return self.when <= self.now and self.action is not Action.SWITCH


def time_of(fleet: FleetView) -> float:
    """Neither the controller's clock nor one node's can move the decision."""
    return sorted(node.clock.reading for node in fleet.nodes)[len(fleet.nodes) // 2]


def _interrupted(fleet: FleetView) -> Job | None:
    """A switch that was set for later is not unfinished, though it keeps its markers."""
    job = choice.unfinished(fleet)
    if job and not job.settles and choice.scheduled(fleet, job) and fleet.scheduled():
        return job if not job.replaces.keys() <= {key.id for key in fleet.scheduled()} else None
    return job


def _misplaced(rule: Rule, fleet: FleetView, since: float | None) -> tuple[int, float] | None:
    """The first scheduled key whose start is frozen or too late, and the start before it."""
    calendar, before = rule.calendar, time_of(fleet) if since is None else since
    for key in fleet.scheduled():
        start = key.send.start
        if calendar.freeze_at(start) or (
            start > before + calendar.max_age and start > calendar.successor_start(before, 0)
        ):
            return key.id, before
        before = start
    return None


def decide(rule: Rule, fleet: FleetView) -> Decision:
    """Raises FleetError where the rule cannot apply."""
    calendar, now = rule.calendar, time_of(fleet)
    if rule.keys_ahead and (named := choice.naming_keys(fleet)):
        raise PolicyError(
            f"{rule.place}: keys-ahead needs keys that are chosen by lifetimes, and on "
            f"{listed(named)} active-key chooses them by id. Set it to by-lifetime, or leave "
            "keys-ahead out."
        )
    first, senders = in_use_since(fleet)
    since = min(first.values()) if first and first.keys() == senders.keys() else None
    oldest = min(senders, key=lambda key_id: first.get(key_id, -inf), default=None)
    is_overdue = since is None or now - since > calendar.max_age
    opening, scheduled = calendar.next_open(now), fleet.scheduled()
    due = opening if since is None else calendar.next_open(max(now, calendar.due(since)))

    def then(action: Action, when: float, why: str, rollover: float) -> Decision:
        if when == opening > now:
            wait = "a freeze" if calendar.freeze_at(now) else "the window"
            why = f"{why}, which waits for {wait}"
        return Decision(action, when, why, now, since, rollover, is_overdue)

    if job := _interrupted(fleet):
        ids = listed(sorted(job.replaces))
        if choice.under_way(fleet, job) and not job.settles:
            return then(Action.FINISH, now, f"key {ids} is in use, and the old key remains", now)
        return then(Action.FINISH, opening, f"key {ids} was staged by a run that stopped", due)
    kinds = {key.algorithm for i in senders for key in fleet.copies(i)} - {rule.algorithm}
    if rule.algorithm and kinds:
        why = f"a key uses {listed(sorted(kinds))}, and the policy says {rule.algorithm}"
        return then(Action.ROLL, opening, why, opening)
    if since is None:
        why = "no key is sent" if oldest is None else f"the age of key {oldest} is not known"
        return then(Action.ROLL, opening, why, opening)
    age = f"key {oldest} is {duration(max(now - since, 0))} old"
    age += f", {'past' if is_overdue else 'of'} the max-age of {duration(calendar.max_age)}"
    misplaced = _misplaced(rule, fleet, since)
    is_covered = bool(scheduled) and first.keys() <= fleet.timed_keys
    is_covered = is_covered and not (misplaced and misplaced[0] == scheduled[0].id)
    if due <= now + (_lead(fleet) if rule.keys_ahead else 0) and opening == now and not is_covered:
        return then(Action.ROLL, now, age, now)
    if misplaced:
        start = fleet.copies(misplaced[0])[0].send.start
        is_frozen = calendar.freeze_at(start) is not None
        fault = "in a freeze" if is_frozen else "too late for the max-age"
        why = f"key {misplaced[0]} would start at {format_time(start)}, {fault}"
        return then(Action.MOVE, now if is_frozen else opening, why, due)
    rollover = scheduled[0].send.start if is_covered else due
    if len(scheduled) < rule.keys_ahead and (opening < rollover or is_covered):
        why = f"{len(scheduled)} of {rule.keys_ahead} keys are written ahead"
        return then(Action.SCHEDULE, opening, why, rollover)
    if is_covered:
        return then(Action.SWITCH, rollover, f"{age}, and key {scheduled[0].id} follows", rollover)
    return then(Action.ROLL, due, age, due)


def _lead(fleet: FleetView) -> float:
    return fleet.now - time_of(fleet) + max(_LEAD + len(fleet.nodes) / 10, 2 * fleet.lead)


def coming(rule: Rule, decision: Decision, until: float) -> Iterator[float]:
    """The times of the rollovers to come."""
    time = decision.next_rollover
    while time < until:
        yield time
        time = rule.calendar.due(time)


def plan_pass(
    rule: Rule, fleet: FleetView, request: Request, make_secret: MakeSecret
) -> tuple[list[Job], Plan]:
    """Decide again, as another controller may have been quicker. Raises FleetError."""
    decision = decide(rule, fleet)
    if not decision.is_due:
        return [], Plan(("nothing is due",), (), ())
    planner = Planner(fleet, request, make_secret, {*choice.superseded(fleet), *_spent(fleet)})
    if decision.action is Action.FINISH:
        job = choice.unfinished(fleet)
        assert job is not None
        # A key that nobody sends may have been staged with no store, so it is made anew.
        resumed, again = choice.resume(fleet, job, replace(request, algorithm=None), restage=True)
        planner.add(resumed)
        planner.check_agreement()
        if resumed.kind is not Kind.WITHDRAW and not (again and resumed.settles):
            return planner.plan("")
        if not (decision := decide(rule, planner.fleet)).is_due:
            return planner.plan("")
    if decision.action is Action.ROLL:
        planner.withdraw_scheduled()
        planner.remove(choice.superseded(planner.fleet))
        planner.roll()
    elif decision.action is Action.MOVE:
        _move(rule, planner, decision)
    if rule.keys_ahead and decision.action is not Action.ROLL:
        _write_ahead(rule, planner, decision)
    return planner.plan("nothing is due")


def _spent(fleet: FleetView) -> set[int]:
    """Keys whose turn is over. Where peers cannot be seen, their accept lifetimes must be too."""
    now = min(node.clock.reading for node in fleet.nodes)
    is_seen = all(
        node.abilities.native and all(use.state.sees_peer_keys for use in node.uses)
        for node in fleet.nodes
    )
    busy = fleet.named.union(fleet.sent, *(node.heard() for node in fleet.nodes))
    return {
        key_id
        for key_id in fleet.key_ids - busy
        if all(
            not key.send.never and key.send.end < now and (is_seen or key.accept.end < now)
            for key in fleet.copies(key_id)
        )
    }


def _move(rule: Rule, planner: Planner, decision: Decision) -> None:
    fleet = planner.fleet
    misplaced = _misplaced(rule, fleet, decision.since)
    assert misplaced is not None
    key_id, before = misplaced
    planner.withdraw_scheduled(after=key_id)
    planner.reschedule(key_id, rule.calendar.successor_start(before, decision.now + _lead(fleet)))


def _write_ahead(rule: Rule, planner: Planner, decision: Decision) -> None:
    if not rule.calendar.is_open(decision.now):
        return
    if choice.unfinished(planner.fleet):  # The markers of `rollover --at`.
        first = planner.fleet.scheduled()[0]
        planner.reschedule(first.id, first.send.start)
    planner.remove({*_spent(planner.fleet), *choice.superseded(planner.fleet)})
    choice.check_clocks_agree(planner.fleet)
    while len(scheduled := planner.fleet.scheduled()) < rule.keys_ahead:
        last = scheduled[-1].id if scheduled else next(iter(planner.fleet.timed_keys))
        since = scheduled[-1].send.start if scheduled else decision.since
        if last is None or since is None:
            raise FleetError("No key is valid for sending, so none can follow it.")
        start = rule.calendar.successor_start(since, decision.now + _lead(planner.fleet))
        planner.schedule(last, start)
