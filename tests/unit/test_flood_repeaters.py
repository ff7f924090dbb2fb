from collections import Counter
from random import Random

from keyturn_datapath.rift.routing.repeaters import flood_repeaters


def test_a_full_mesh_needs_two_and_the_choice_is_spread_over_all_parents():
    above, random = dict.fromkeys(range(8), frozenset({100, 101})), Random(1)
    elections = [flood_repeaters(above, random.getrandbits(64)) for _ in range(400)]
    assert {len(elected) for elected in elections} == {2}
    load = Counter(parent for elected in elections for parent in elected)
    assert len(load) == 8 and max(load.values()) < 2 * min(load.values())


def test_each_grandparent_gets_two_copies_if_it_has_two_ways():
    random = Random(2)
    for _ in range(200):
        above = {p: set(random.sample(range(100, 106), random.randint(0, 6))) for p in range(6)}
        elected = flood_repeaters(above, random.getrandbits(64))
        ways = Counter(g for parent in above for g in above[parent])
        copies = Counter(g for parent in elected for g in above[parent])
        assert all(copies[g] >= min(2, ways[g]) for g in ways)


def test_a_parent_that_has_lost_uplinks_is_passed_over():
    above = {1: {100}, 2: {100, 101, 102}, 3: {100, 101, 102}, 4: set()}
    assert all(flood_repeaters(above, seed) == {2, 3} for seed in range(20))
