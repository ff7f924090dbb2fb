"""Which adjacency in the making is cleared after a switch of keys, and by which command."""

import pytest

from keyturn.bindings.daemons.daemon import LinkFacts, Neighbor
from keyturn.bindings.daemons.frr_exchanges import Exchanges

SWITCH = 20


def commands(ends, since=0, until=100):
    """Look each second. `ends` are links, routers and states, and are there from `since`."""
    exchanges, found = Exchanges(), []
    for now in range(100):
        facts = {"eth1": LinkFacts(), "eth2": LinkFacts()}
        for link, router, state in ends if since <= now < until else ():
            facts[link].neighbors.append(Neighbor("192.0.2.1", state, state == "Full", router))
        if exchanges.need_watching({"eth1": 1 + (now >= SWITCH), "eth2": 1}, now):
            found += ((now, each.split(" ", 3)[3]) for each in exchanges.remedies(facts, now))
    return found


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([], ["neighbor A"]),
        ([("eth1", "B", "Full")], ["neighbor A"]),
        ([("eth2", "A", "Full")], ["interface eth1"]),
        ([("eth2", "A", "Full"), ("eth1", "B", "Full")], []),
    ],
)
@pytest.mark.parametrize("state", ["ExStart", "Exchange"])
def test_it_is_cleared_once_and_nothing_that_is_up_goes_with_it(state, others, expected):
    found = commands([("eth1", "A", state), *others], since=SWITCH - 5)
    assert found == [(SWITCH + 10, each) for each in expected]


@pytest.mark.parametrize(
    ("end", "since", "until"),
    [
        (("eth1", "A", "Exchange"), SWITCH - 5, SWITCH + 9),
        (("eth1", "A", "Exchange"), SWITCH + 5, 100),
        (("eth2", "A", "Exchange"), SWITCH - 5, 100),
        (("eth1", "A", "Loading"), SWITCH - 5, 100),
    ],
    ids=["ends in time", "began later", "on another link", "past the descriptions"],
)
def test_any_other_is_left_alone(end, since, until):
    assert commands([end], since, until) == []


def test_a_switch_may_have_happened_before_the_agent_started():
    assert commands([("eth2", "A", "ExStart")]) == [(10, "neighbor A")]
