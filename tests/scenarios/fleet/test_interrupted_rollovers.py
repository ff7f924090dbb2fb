"""A seeded simulation of rollovers, each cut short at least once: 4,000 with KEYTURN_LONG=1."""

from dataclasses import replace
from random import Random

import pytest

from harness.paths import LONG
from keyturn.rollover import Outcome
from keyturn_datapath.keychain import NEVER, Lifetime
from keyturn_datapath.rift.config import ActiveKey, KeySelection
from keyturn_datapath.rift.refusal import InChain, Refusal, RefusalKind
from tests.support.fabric import EPOCH, key
from tests.support.simulation import (
    BY_LIFETIME,
    CLOS,
    LINE,
    Killed,
    Simulation,
    named,
    refused_pairs,
)

FABRICS_OF_A_KIND, ROLLOVERS_ON_A_FABRIC = (100 if LONG else 7), 5
ENDED = Lifetime(EPOCH - 9000, EPOCH - 600)


def with_named_ids(**settings):
    return Simulation([key(253), key(1001)], named(253), named(1001), **settings)


def with_listed_ids(**settings):
    keys = [key(1), key(2), key(3)]
    return Simulation(keys, named(1, 1, 2), named(3, 0, 3), **settings)


def by_lifetime(**settings):
    return Simulation([key(254, send=Lifetime(EPOCH - 600))], **settings)


def expired(**settings):
    return Simulation([key(7, send=ENDED, accept=ENDED)], **settings)


def with_named_origin_only(**settings):
    return Simulation([key(1), key(9, send=NEVER)], BY_LIFETIME, named(9), **settings)


def with_a_key_for_each_link(shape, **settings):
    pairs = [(name, parent) for name, (_, above) in shape.items() for parent in above]
    own = [KeySelection(active_key=2), KeySelection(None, 3, frozenset({1})), named(4)]
    links = dict(zip(pairs, own, strict=False))
    keys = [key(n) for n in (1, 2, 3, 4, 70_000)]
    return Simulation(keys, named(1), named(70_000), shape, links=links, **settings)


def with_nodes_that_differ(shape, **settings):
    """One node follows lifetimes, one sends a key of its own, and one overrides its interfaces."""
    simulation = Simulation([key(1), key(2, send=NEVER)], named(1, 2), named(1), shape, **settings)
    first, second, third, *_ = shape
    simulation.force(first, outer=BY_LIFETIME, origin=BY_LIFETIME)
    simulation.force(second, outer=named(2, 1))
    interfaces = simulation.fabric.config(third).interfaces
    timed = KeySelection(active_key=ActiveKey.BY_LIFETIME)
    simulation.force(third, interfaces=tuple(replace(i, outer=timed) for i in interfaces))
    return simulation


def unsigned(**settings):
    return Simulation([], **settings)


KINDS = [
    with_named_ids,
    with_listed_ids,
    by_lifetime,
    expired,
    with_named_origin_only,
    with_a_key_for_each_link,
    with_nodes_that_differ,
    unsigned,
]


def assert_every_key_is_accepted(simulation):
    assert not list(refused_pairs(simulation.fabric))


def interrupted(simulation, random, may_crash, **request):
    """Run until the tool is killed or a node crashes. Return False if the run got to its end."""
    fabric = simulation.fabric
    left = random.randrange(1, 3 * len(fabric.members) + 4)
    victim = random.choice(list(fabric.members)) if may_crash and random.random() < 0.3 else None

    def count_down(_):
        nonlocal left
        left -= 1
        if left == 0 and victim:
            fabric.stop(victim)
        elif left == 0:
            raise Killed

    simulation.before_request = count_down
    try:
        report = simulation.rollover(**request)
        assert report.ok or left <= 0 or "too late" in report.errors[0], report.errors
    except Killed:
        pass
    simulation.before_request = lambda _: None
    fabric.run(random.choice((0, 0, 0.1, 1.1)))
    if victim and left <= 0:
        fabric.start(victim)
        if random.random() < 0.5:
            simulation.settle()
    return left <= 0


def sent_secrets(simulation):
    fleet = simulation.read("rift", secrets=True)
    return {key.secret for key_id in fleet.sent for key in fleet.copies(key_id)}


def roll_with_interruptions(simulation, random, may_crash, timed):
    before = sent_secrets(simulation)
    request = (
        {"at": simulation.now() + 40, "overlap": 35} if timed and random.random() < 0.2 else {}
    )
    while not interrupted(simulation, random, may_crash, **request):
        request = {}
    if random.random() < 0.3:
        interrupted(simulation, random, may_crash, abort=random.random() < 0.5)
    report = simulation.rollover()
    assert report.outcome is Outcome.DONE, report.errors
    after = sent_secrets(simulation)
    assert after and after.isdisjoint(before) and not simulation.marked()
    first, *others = (simulation.keys(name) for name in simulation.fabric.members)
    assert all(keys == first for keys in others)
    assert before.isdisjoint(each.secret for each in first.values())


@pytest.mark.parametrize("make", KINDS)
def test_every_senders_key_is_accepted_at_every_instant(make):
    for seed in range(FABRICS_OF_A_KIND):
        random, may_crash = Random(f"{make.__name__} {seed}"), seed % 3 == 0
        simulation = make(shape=CLOS if seed % 5 == 0 else LINE, seed=seed)
        fabric = simulation.fabric
        for name in fabric.members if seed % 2 else ():
            fabric.step_wall_clock(name, random.choice((-15, 0, 15)))
        simulation.settle()
        errors = fabric.authentication_errors()
        simulation.after_commit = assert_every_key_is_accepted
        for _ in range(ROLLOVERS_ON_A_FABRIC):
            roll_with_interruptions(simulation, random, may_crash, make in (by_lifetime, expired))
        simulation.settle()
        if not may_crash:
            assert (fabric.flaps(), fabric.authentication_errors()) == (0, errors), seed


@pytest.mark.parametrize(("refusals", "outcome"), [(1, Outcome.DONE), (9, Outcome.STOPPED)])
def test_a_node_that_still_needs_the_old_key_at_the_last_moment_is_asked_again(refusals, outcome):
    simulation, left = by_lifetime().settle(), iter(range(refusals))
    commit = simulation.fabric.commit

    def commit_or_refuse(name, chains, **edits):
        if name == "top" and 254 not in chains["rift"].keys and next(left, None) is not None:
            raise Refusal(RefusalKind.KEY_IN_USE, InChain("rift", 254), "In use.", "Wait.")
        commit(name, chains=chains, **edits)

    simulation.fabric.commit = commit_or_refuse
    assert simulation.rollover().outcome is outcome
    assert (254 in simulation.keys("top")) == (outcome is Outcome.STOPPED)


def test_the_simulation_notices_a_key_that_is_sent_too_early():
    simulation = by_lifetime().settle()
    keys = [*simulation.keys("top").values(), key(9, send=Lifetime(EPOCH + 500))]
    chain = simulation.fabric.config("top").chains["rift"]
    simulation.force("top", chains={"rift": chain.of("rift", keys)})
    assert {(sender[0], key_id) for sender, _, key_id, _ in refused_pairs(simulation.fabric)} == {
        ("top", 9)
    }
