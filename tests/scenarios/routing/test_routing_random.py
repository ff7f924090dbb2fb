"""Seeded Clos fabrics under failures and repairs, judged by following every next hop."""

from random import Random

import pytest

from harness.paths import LONG
from tests.support.clos import Clos, routes
from tests.support.delivery import judge

SEEDS = range(300 if LONG else 5)
#: Seconds for a hold time, a zero-touch hold-down, and two rounds of TIDEs.
SETTLE = 8


def random_clos(random, planes):
    tops = random.randint(1, 2) if planes > 1 else random.randint(0, 3)
    spines = random.randint(planes, 4) if planes > 1 else random.randint(2, 3)
    pods, leaves = (random.randint(2, 3), random.randint(1, 3)) if tops else (1, 5)
    zero_touch = random.random() < 0.5
    fabric = Clos(pods, leaves, spines, planes, tops, zero_touch, seed=random.random())
    for wire in random.sample(fabric.wires, 2):
        fabric.connect(*(name for name, _ in wire.ends), cost=random.randint(1, 2))
    if tops and not zero_touch and random.random() < 0.5:
        fabric.connect("s0.0", "s0.1")
    return fabric


def disturb(fabric, random):
    """Mostly break something, and sometimes repair."""
    name, wire = random.choice(list(fabric.members)), random.choice(fabric.wires)
    dead = [name for name in fabric.members if not fabric[name]]
    broken = [wire for wire in fabric.wires if not wire.carrying]
    chance = random.random()
    if chance < 0.1 and dead:
        fabric.start(random.choice(dead))
    elif chance < 0.2 and broken:
        fabric.mend(random.choice(broken))
    elif chance < 0.4:
        fabric.stop(name)
    else:
        fabric.cut(wire, carrier=chance < 0.55)


def endure(seed, planes):
    """The verdicts on a whole fabric, and after each of six disturbances."""
    random = Random(f"{planes}/{seed}")
    fabric = random_clos(random, planes)
    fabric.run(SETTLE)
    verdicts = [judge(fabric)]
    if random.random() < 0.3:
        transit = [name for name, height in fabric.height.items() if height]
        fabric.commit(random.choice(transit), overload=True)
    for _ in range(6):
        disturb(fabric, random)
        fabric.run(SETTLE)
        verdicts.append(judge(fabric))
    return verdicts


@pytest.mark.parametrize("seed", SEEDS)
def test_one_plane_delivers_every_pair_that_a_valley_free_path_joins(seed):
    verdicts = endure(seed, planes=1)
    assert verdicts[0].joined
    assert [(v.faults, v.untold) for v in verdicts] == [([], 0)] * len(verdicts)


@pytest.mark.parametrize("seed", SEEDS)
def test_several_planes_do_so_as_long_as_a_ring_carries_the_news(seed):
    verdicts = endure(seed, planes=2 + seed % 3)
    assert verdicts[0].joined and not verdicts[0].untold
    assert [v.faults for v in verdicts] == [[]] * len(verdicts)


def test_two_hundred_nodes_in_two_planes():
    fabric, random = Clos(pods=14, leaves=12, spines=2, planes=2, tops=2), Random(200)
    assert len(fabric.members) == 200
    fabric.run(4)
    whole = judge(fabric)
    assert (whole.faults, whole.untold, whole.joined) == ([], 0, 168 * 167)
    assert len(routes(fabric, "l0.0")) == 4, "two prefixes of its own, and two default routes"
    for _ in range(20):
        disturb(fabric, random)
    fabric.run(SETTLE)
    broken = judge(fabric)
    assert (broken.faults, broken.untold) == ([], 0) and 20_000 < broken.joined < whole.joined


def test_the_judge_notices_routes_that_have_not_followed_a_failure():
    fabric = Clos(pods=2, leaves=1, spines=2)
    fabric.run(4)
    fabric.cut("l1.0", "s1.0", carrier=True)
    assert judge(fabric).faults == [
        "l1.0 to l0.0: ['a dead link of l1.0']",
        "l0.0 to l1.0: ['a dead link of s1.0']",
    ]
