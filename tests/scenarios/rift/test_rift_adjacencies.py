"""The LIE state machine and zero-touch levels, in a fabric in memory."""

from dataclasses import replace

import pytest

from keyturn_datapath.rift.config import LevelFlag, NodeConfig, Transport
from keyturn_datapath.rift.events import AdjacencyChanged
from keyturn_datapath.rift.link import Device
from tests.support.fabric import Fabric, key, keyed
from tests.support.rift_rigs import advertised, edit_interface, line, prefixes, state, traffic

TOP, LEAF, L2L = LevelFlag.TOP_OF_FABRIC, LevelFlag.LEAF, LevelFlag.LEAF_2_LEAF


def levels(fabric):
    return [fabric[name].shared.identity.level for name in fabric.members]


def test_a_link_passes_through_each_state_and_reports_its_neighbor():
    fabric = line(0, 1)
    changes = fabric.events("a", AdjacencyChanged)
    assert [event.new_state.value for event in changes] == ["one-way", "two-way", "three-way"]
    a, b = fabric.interface("a", "b"), fabric.interface("b", "a")
    assert (a.neighbor.system_id, a.neighbor.name, a.neighbor.level) == (2, "b:a", 1)
    assert (a.neighbor.outer_key_id, a.neighbor.up_since) == (1, changes[-1].time)
    assert a.nonces.last_received_lie == b.nonces.last_sent
    assert a.down_reason is None


@pytest.mark.parametrize(("a", "b"), [(0, 5), (1, 2), (3, 3), (LEAF, TOP), (L2L, L2L)])
def test_levels_that_may_be_neighbors(a, b):
    assert line(a, b).all_three_way()


@pytest.mark.parametrize(
    ("a", "b", "reason"), [(1, 3, "more than one from"), (None, None, "has no level")]
)
def test_levels_that_may_not(a, b, reason):
    fabric = line(a, b, settle=False)
    fabric.run(5)
    assert state(fabric, "a", "b") == "one-way"
    assert reason in fabric.interface("a", "b").down_reason


def test_a_leaf_keeps_only_its_highest_neighbors():
    fabric = line(1, 0, 2, settle=False)
    fabric.run(5)
    assert (state(fabric, "b", "a"), state(fabric, "b", "c")) == ("one-way", "three-way")
    fabric.cut("b", "c")
    fabric.run_until(lambda: state(fabric, "b", "a") == "three-way", timeout=2)
    assert fabric.authentication_errors() == 0


def test_different_mtus_make_no_adjacency():
    fabric = line(0, 1)
    fabric["a"].set_device("b", Device(mtu=9000), fabric.now())
    fabric.run(5)
    assert "MTU is 9000 and this link's is 1400" in fabric.interface("b", "a").down_reason


def test_a_set_mtu_is_advertised_and_asked_for_whatever_the_device_has():
    fabric = line(0, 1)
    fabric["a"].set_device("b", Device(mtu=9000), fabric.now())
    fabric["b"].configure(
        replace(
            fabric.config("b"), interfaces=(replace(fabric.config("b").interfaces[0], mtu=9000),)
        ),
        {"a": Device(mtu=9014)},
        fabric.now(),
    )
    fabric.run_until(fabric.all_three_way)
    flaps = fabric.flaps()
    fabric["b"].set_device("a", Device(mtu=9216), fabric.now())
    fabric.run(5)
    assert fabric.all_three_way() and fabric.flaps() == flaps


def test_a_duplicate_system_id_makes_no_adjacency():
    fabric = Fabric()
    for name, level in (("a", 0), ("b", 1)):
        fabric.add(name, NodeConfig(7, name, level))
    fabric.connect("a", "b")
    fabric.run(3)
    assert "own system id 7" in fabric.interface("a", "b").down_reason


def test_three_nodes_on_a_link_wait_and_recover_when_one_leaves():
    fabric = Fabric()
    for number, name in enumerate("abc", 1):
        fabric.add(name, NodeConfig(number, name, 1))
    fabric.connect("a", "b", "c", interfaces="eee")
    fabric.run(2)
    assert {state(fabric, name, "e") for name in "abc"} == {"multiple-neighbors-wait"}
    fabric.stop("c")
    assert 9 < fabric.run_until(fabric.all_three_way) < 12


def test_silence_takes_the_hold_time_and_carrier_loss_no_time():
    fabric = line(0, 1, 2)
    fabric.cut("a", "b", carrier=True)
    fabric.cut("b", "c")
    assert state(fabric, "b", "c") == "down"
    assert 1.9 < fabric.run_until(lambda: state(fabric, "b", "a") == "one-way") <= 3.1
    fabric.mend("a", "b")
    fabric.mend("b", "c")
    assert fabric.run_until(fabric.all_three_way) < 1.2
    assert fabric.interface("b", "c").flaps == 1


def test_a_disabled_link_is_down_at_both_ends_at_once():
    fabric = line(0, 1)
    edit_interface(fabric, "a", "b", enabled=False)
    fabric.run(0.01)
    assert (state(fabric, "a", "b"), state(fabric, "b", "a")) == ("down", "one-way")
    edit_interface(fabric, "a", "b", enabled=True)
    fabric.run(0.01)
    assert fabric.all_three_way() and fabric.authentication_errors() == 0


def test_commits_leave_other_adjacencies_alone():
    fabric = line(0, 1, 2)
    fabric.commit("b", prefixes=prefixes(3), name="renamed", overload=True)
    transport = replace(fabric.config("b").interfaces[1].transport, accept_any_ttl=True)
    edit_interface(fabric, "b", "c", cost=7, transport=transport)
    fabric.add("d", keyed(NodeConfig(4, "d", 0), key(1)))
    fabric.connect("b", "d")
    fabric.run(2)
    fabric.commit("b", interfaces=fabric.config("b").interfaces[1:])
    fabric.run(2)
    assert fabric.interface("b", "c").flaps == fabric.interface("c", "b").flaps == 0
    assert advertised(fabric, "c", 2) == prefixes(3)
    node = fabric["c"].database.get((2, 2, 2, 1)).tie.content
    assert {peer: about.cost for peer, about in node.neighbors.items()} == {3: 7, 4: 1}
    assert (node.name, node.flags.overload) == ("renamed", True)


def test_dual_stack_lies_are_one_adjacency_with_numbers_of_their_own():
    fabric = Fabric()
    for number, name in enumerate("ab", 1):
        fabric.add(name, NodeConfig(number, name, number))
    fabric.connect("a", "b", transport=Transport())
    fabric.run(10)
    counts = traffic(fabric, "a", "b")
    assert fabric.all_three_way() and counts["total-rx-misorders"] == 0
    assert counts["rx-ipv4-lie-packets"] == counts["rx-ipv6-lie-packets"] >= 10
    fabric.cut("a", "b", carrier=True)
    fabric.run(1)
    fabric.mend("a", "b")
    fabric.run(1.5)
    counts = traffic(fabric, "a", "b")
    assert counts["rx-ipv4-lie-misorders"] == counts["rx-ipv6-lie-misorders"] == 1


def test_levels_are_derived_from_the_top_and_follow_it():
    fabric = line(TOP, None, None, LEAF)
    assert levels(fabric) == [24, 23, 22, 0]
    fabric.commit("a", configured_level=10)
    fabric.run(10)
    assert levels(fabric) == [10, 9, 8, 0] and fabric.all_three_way()
    assert advertised(fabric, "a", 4) == prefixes(1, 4)
    fabric.cut("a", "b")
    fabric.run(10)
    assert levels(fabric) == [10, None, None, 0]
    assert fabric.authentication_errors() == 0


def test_a_level_survives_while_one_node_still_offers_it():
    fabric = line(TOP, None, TOP)
    fabric.cut("a", "b")
    fabric.run(10)
    assert levels(fabric)[1] == 23 and fabric.interface("b", "c").flaps == 0


def test_an_offer_under_a_wrong_key_counts_for_nothing():
    fabric = line(5, None)
    fabric.add("x", keyed(NodeConfig(9, "x", TOP), key(1, "wrong")))
    fabric.connect("x", "b")
    fabric.run(10)
    assert levels(fabric) == [5, 4, 24]


@pytest.mark.parametrize(("lost", "holds"), [(2, True), (3, False)])
def test_an_adjacency_outlasts_two_lost_lies_and_not_three(lost, holds):
    fabric, lies = line(0, 1), []

    def tap(name, datagram):
        if name != "a" or datagram.port != 914:
            return True
        lies.append(datagram)
        # The first to get through is a little slower than the last one was.
        fabric.delay = 0.05
        return len(lies) > lost

    fabric.tap = tap
    fabric.run(10)
    assert (fabric.flaps() == 0) == holds
