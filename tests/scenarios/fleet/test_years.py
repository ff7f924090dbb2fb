"""Rotation over years, and mixed fleets killed at every request, on model routers."""

from contextlib import suppress
from datetime import UTC
from itertools import count

import pytest

from harness.paths import LONG
from keyturn.rollover import Outcome, Policy, rolling
from keyturn.rollover.planning.job import Request
from keyturn.rollover.rotation.calendar import Calendar, Freeze, Window
from keyturn.rollover.rotation.passes import Survey, one_pass
from keyturn.rollover.rotation.policy import Rule
from keyturn.rollover.run import Run
from tests.support.model_fleet import CHAIN, DAY, START, ModelFleet
from tests.support.simulation import Killed

MAX_AGE = 90 * DAY
TUESDAYS = Window("0 2 * * TUE", UTC, 7200)


def a_pass(fleet, rule):
    survey = Survey(
        *fleet.survey(), {"all": {router.name for router in fleet.routers}, "n0": {"n0"}}
    )
    (rotation,) = one_pass(Policy((rule,)), survey, Run(fleet))
    return rotation


@pytest.mark.timeout(7200 if LONG else 180)
@pytest.mark.parametrize("seed", range(2 if LONG else 4))
@pytest.mark.parametrize("how", [{}, {"keys_ahead": 2}, {"canary": "n0"}], ids=str)
def test_five_years_with_freezes_dead_nodes_clock_steps_and_two_controllers(seed, how):
    fleet = ModelFleet(["keyturn"] * (1000 if LONG else 8), seed)
    chance, size, freezes, sent = fleet.random, len(fleet.routers), [], {}

    def second_controller():
        fleet.meddle = lambda: None
        a_pass(fleet, rule)

    while fleet.time < START + 5 * 365 * DAY:
        if chance.random() < 0.03:
            begins = fleet.time + chance.uniform(1, 60) * DAY
            freezes.append(Freeze(begins, begins + chance.choice((10, 30, 100)) * DAY))
        calendar = Calendar(MAX_AGE, TUESDAYS if seed % 2 else None, tuple(freezes))
        rule = Rule(CHAIN, calendar, store=fleet.store, **how)
        victim, trouble = chance.choice(fleet.routers), chance.randrange(10)
        victim.is_up, fleet.store.is_failing = trouble != 0, trouble == 1
        if trouble == 2:
            victim.offset = chance.uniform(-100, 100)
        elif trouble in (3, 4, 5):
            fleet.kill_after(chance.randrange(6 * size))
        elif trouble == 6:
            fleet.meddle = second_controller
        before, was_open, rotation = (
            (fleet.writes, fleet.locks),
            calendar.is_open(fleet.time + 100),
            None,
        )
        old_ids = set(fleet.routers[0].chain.keys)
        with suppress(Killed):
            rotation = a_pass(fleet, rule)
        victim.is_up, fleet.meddle = True, lambda: None
        key = fleet.routers[0].sends(fleet.time)
        sent[key.check_value] = age = fleet.time - key.send.start
        rest = chance.uniform(60, 900)
        if rotation and rotation.decision:
            assert age <= MAX_AGE + 200 or rotation.exit_code or rotation.decision.is_overdue
            assert rotation.report or (fleet.writes, fleet.locks) == before
            if not rotation.errors:
                rest += min(max(rotation.decision.when - fleet.time, 0), 20 * DAY)
        if not (was_open or calendar.is_open(fleet.time - 400)):
            assert fleet.routers[0].chain.keys.keys() <= old_ids
        fleet.sleep(rest)
    assert 18 <= len(sent) <= 30 and max(len(each.chain.keys) for each in fleet.routers) <= 5


def test_scheduled_keys_go_on_without_the_tool_and_leave_a_new_freeze():
    fleet = ModelFleet(["keyturn", "ietf", "openconfig", "junos"])
    rule = Rule(CHAIN, Calendar(MAX_AGE), keys_ahead=2, store=fleet.store)
    assert a_pass(fleet, rule).report.outcome is Outcome.SCHEDULED
    start = fleet.routers[0].chain.keys[2].send.start
    assert start == START - DAY + 0.9 * MAX_AGE and a_pass(fleet, rule).report is None
    freeze = Freeze(start - DAY, start + DAY)
    frozen = Rule(CHAIN, Calendar(MAX_AGE, freezes=(freeze,)), keys_ahead=2, store=fleet.store)
    assert a_pass(fleet, frozen).exit_code == 0
    assert {each.chain.keys[2].send.start for each in fleet.routers} == {freeze.end}
    fleet.sleep(2 * MAX_AGE)
    assert {each.sends(fleet.time).id for each in fleet.routers} == {3}


@pytest.mark.parametrize(
    "platforms",
    [["keyturn", "junos", "openconfig", "ietf", "junos"], ["junos"] * 3, ["openconfig"] * 3],
    ids="-".join,
)
def test_a_mixed_fleet_may_be_killed_at_any_request(platforms):
    def roll(fleet):
        run, options = Run(fleet), rolling.Options(store=fleet.store)
        return run.report(lambda: rolling.roll(run, Request(CHAIN), options))

    for requests in count():
        fleet = ModelFleet(platforms, requests)
        for router in fleet.routers:
            router.offset = fleet.random.uniform(-15, 15)
        fleet.kill_after(requests)
        with suppress(Killed):
            assert roll(fleet).ok
            break
        fleet.sleep(fleet.random.choice((1, 100, 3000)))
        assert roll(fleet).errors == ()
        fleet.sleep(30 * DAY)
        assert len({(*each.chain.keys.items(),)[0][0] for each in fleet.routers}) == 1
        assert all(len(each.chain.keys) == 1 for each in fleet.routers)
    assert requests > 3 * len(platforms)
