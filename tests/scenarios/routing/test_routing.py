"""Routes in fabrics drawn by hand, many of them RFC 9692's own examples."""

import pytest

from keyturn_datapath.rift.config import LevelFlag, NodeConfig, Transport
from keyturn_datapath.rift.prefix import Prefix
from tests.support.clos import DEFAULT, LEAF, TOP, A, B, C, drawn, metrics, routes, table
from tests.support.fabric import key, keyed
from tests.support.rift_rigs import edit_interface


def leaf_spine(**prefixes):
    levels = {"s1": 1, "s2": 1, "a": 0, "b": 0}
    return drawn(levels, "s1,s2-a,b", **{"a": A, "b": B, **prefixes})


def reason(fabric, name, prefix):
    return routes(fabric, name)[Prefix.parse(prefix)].reason


def levels(fabric):
    return {name: fabric[name].shared.identity.level for name in fabric.members}


def test_prefixes_go_north_and_only_default_routes_south():
    """Appendix B.1, where leaves b and c share a prefix."""
    fabric = drawn(
        {"t1": TOP, "t2": TOP, "p1": None, "p2": None, "q1": None, "q2": None}
        | dict.fromkeys("abc", LEAF),
        "t1,t2-p1,p2,q1,q2 p1,p2-a,b q1,q2-c",
        a=A,
        b=B,
        c=f"{B} {C}",
    )
    assert table(fabric, "t1") == {
        DEFAULT: "discard 0",
        A: "north-prefix 3 p1 p2",
        B: "north-prefix 3 p1 p2 q1 q2",
        C: "north-prefix 3 q1 q2",
    }
    assert table(fabric, "p1") == {
        DEFAULT: "south-prefix 2 t1 t2",
        A: "north-prefix 2 a",
        B: "north-prefix 2 b",
    }
    assert table(fabric, "a") == {DEFAULT: "south-prefix 2 p1 p2", A: "local-prefix 1"}


def test_each_family_has_next_hops_of_its_own():
    fabric = leaf_spine(a=f"{A} 2001:db8::/32")
    assert table(fabric, "s1", 6) == {"::/0": "discard 0", "2001:db8::/32": "north-prefix 2 a"}
    assert table(fabric, "b", 6) == {"::/0": "south-prefix 2 s1 s2"}
    held = routes(fabric, "s1")
    assert [held[p].next_hops[0].address for p in metrics(f"{A} 2001:db8::/32")] == [
        "10.0.1.2",
        "fe80::1:2",
    ]


def test_tags_are_present_exactly_where_rift_python_has_them():
    held = (entry.tie for entry in leaf_spine()["a"].database if entry.id.tietype == 3)
    tags = {(str(p), about.tags) for tie in held for p, about in tie.content.prefixes.items()}
    assert tags == {(A, ()), (DEFAULT, None), ("::/0", None)}


def test_ipv4_crosses_a_link_that_has_only_ipv6():
    fabric, group = drawn({"s": 1, "a": 0}, "", a=A), Transport().lie_rx_addresses[1:]
    fabric.connect("s", "a", transport=Transport(None, group, group))
    fabric.run(2)
    assert routes(fabric, "s")[Prefix.parse(A)].next_hops[0].address == "fe80::1:2"


def test_parallel_links_share_traffic_while_their_costs_are_equal():
    fabric = drawn({"t": 2, "s": 1, "a": 0}, "t-s s-a s-a s-a", a=A)
    assert table(fabric, "s")[A] == "north-prefix 2 a a-2 a-3"
    assert table(fabric, "a")[DEFAULT] == "south-prefix 2 s s-2 s-3"
    edit_interface(fabric, "s", "a-2", cost=5)
    fabric.run(1)
    assert table(fabric, "s")[A] == "north-prefix 2 a a-3"
    assert table(fabric, "t")[A] == "north-prefix 7 s", "the highest cost is advertised"
    assert fabric.flaps() == 0


def test_the_greatest_costs_and_metrics_add_up_to_a_route():
    fabric, most = drawn({"t": 2, "s": 1, "a": 0}, "t-s s-a"), 2**31 - 2
    edit_interface(fabric, "s", "a", cost=most)
    fabric.commit("a", prefixes=metrics(A, most))
    fabric.run(1)
    assert table(fabric, "t")[A] == f"north-prefix {most} s"


def test_a_link_that_only_one_end_lists_carries_no_route():
    fabric = drawn({"t": 2, "s": 1, "a": 0}, "t-s s-a", a=A)
    fabric.stop("a")
    fabric.run(4)
    assert any(entry.id.originator == 3 for entry in fabric["t"].database)
    assert A not in table(fabric, "t")
    # Now the stale end is the spine's, whose TIEs do not get through.
    fabric = drawn({"t": 2, "s1": 1, "s2": 1, "a": 0}, "t-s1,s2 s1,s2-a", a=A)
    fabric.tap = lambda name, sent: (name, sent.interface, sent.port) != ("s1", "t", 915)
    fabric.cut("s1", "a")
    fabric.run(1)
    assert table(fabric, "t")[A] == "north-prefix 3 s2"


def test_traffic_avoids_a_link_without_carrier_within_a_tenth_of_a_second():
    fabric = leaf_spine()
    fabric.cut("s1", "b")
    fabric.run(0.1)
    assert table(fabric, "b")[DEFAULT] == "south-prefix 2 s2"
    assert table(fabric, "a")[B] == "south-prefix 3 s2"


def test_prefixes_levels_and_interfaces_change_by_commit_and_disturb_no_other_link():
    fabric = leaf_spine()
    fabric.commit("a", prefixes=metrics(C, 7))
    fabric.add("n", keyed(NodeConfig(9, "n", prefixes=metrics(A)), key(1)))
    fabric.connect("n", "s1")
    fabric.run(2)
    assert table(fabric, "s1")[A] == "north-prefix 2 n"
    assert table(fabric, "s1")[C] == "north-prefix 8 a"
    fabric.commit("n", configured_level=2)
    fabric.run(3)
    assert table(fabric, "s1")[DEFAULT] == "south-prefix 2 n" and A not in table(fabric, "s1")
    fabric.commit("s1", interfaces=fabric.config("s1").interfaces[:-1])
    fabric.run(1)
    assert table(fabric, "a")[DEFAULT] == "south-prefix 2 s1 s2"
    assert [link.flaps for leaf in "ab" for link in fabric[leaf].links.values()] == [0] * 4


def test_an_overloaded_node_is_reached_and_not_transited():
    fabric = drawn({"t": 2, "s1": 1, "s2": 1, "a": 0}, "t-s1,s2 s1,s2-a", a=A, s1=C)
    fabric.commit("s1", overload=True)
    fabric.commit("a", overload=True)
    fabric.run(1)
    assert table(fabric, "t") == {
        DEFAULT: "discard 0",
        A: "north-prefix 3 s2",
        C: "north-prefix 2 s1",
    }
    assert table(fabric, "a") == {
        DEFAULT: "south-prefix 2 s2",
        A: "local-prefix 1",
        C: "south-prefix 2 s1",
    }
    fabric.commit("s1", overload=False)
    fabric.run(1)
    assert table(fabric, "a") == {DEFAULT: "south-prefix 2 s1 s2", A: "local-prefix 1"}


def test_a_spine_without_uplinks_withdraws_its_default_unless_all_are_so():
    fabric = drawn({"t": 2, "s1": 1, "s2": 1, "a": 0}, "t-s1,s2 s1,s2-a")
    fabric.cut("t", "s1")
    fabric.run(1)
    assert table(fabric, "a") == {DEFAULT: "south-prefix 2 s2"}
    fabric.cut("t", "s2")
    fabric.run(1)
    assert table(fabric, "a") == {DEFAULT: "south-prefix 2 s1 s2"}
    assert table(fabric, "s1") == {DEFAULT: "discard 0"}


def test_a_border_leaf_attracts_what_the_fabric_cannot_deliver():
    assert table(leaf_spine(b=DEFAULT), "s1")[DEFAULT] == "north-prefix 2 b"


def test_an_east_west_link_heals_for_one_hop():
    """Appendix B.4."""
    fabric = drawn(
        {"t": 2, "s1": 1, "s2": 1, "s3": 1, "a": 0}, "t-s1,s2,s3 s1-s2 s2-s3 s1,s2,s3-a", a=A
    )
    assert table(fabric, "s1")[DEFAULT] == "south-prefix 2 t"
    fabric.cut("t", "s1")
    fabric.run(1)
    assert table(fabric, "s1")[DEFAULT] == "south-prefix 2 s2"
    assert table(fabric, "s2")[DEFAULT] == "south-prefix 2 t"
    assert table(fabric, "a")[DEFAULT] == "south-prefix 2 s1 s2 s3"
    fabric.cut("t", "s2")
    fabric.run(1)
    assert DEFAULT not in table(fabric, "s1")
    assert table(fabric, "a")[DEFAULT] == "south-prefix 2 s2 s3"


def test_east_west_neighbors_do_not_keep_a_lost_prefix_alive_between_them():
    fabric = drawn({"t": 2, "s1": 1, "s2": 1, "a": 0, "b": 0}, "t-s1,s2 s1-s2 s1,s2-a s2-b", b=B)
    fabric.commit("t", overload=True)
    fabric.run(1)
    assert table(fabric, "s1")[B] == "south-prefix 3 s2"
    fabric.cut("s2", "b")
    fabric.run(1)
    assert [table(fabric, name) for name in ("s1", "s2", "a")] == [{}, {}, {}]


def test_a_leaf_to_leaf_link_carries_only_the_two_leaves_own_traffic():
    flag = LevelFlag.LEAF_2_LEAF
    fabric = drawn({"s": 1, "a": flag, "b": flag, "c": flag}, "s-a,c a-b b-c", a=A, b=B, c=C)
    assert table(fabric, "a") == {
        DEFAULT: "south-prefix 2 s",
        A: "local-prefix 1",
        B: "north-prefix 2 b",
    }
    assert B not in table(fabric, "s")


@pytest.mark.parametrize(("y", "level"), [(LEAF, 0), (None, 22)])
def test_zero_touch_levels(y, level):
    """Figures 28, 30 and 31."""
    fabric = drawn(
        {"a": TOP, **dict.fromkeys("efij"), "x": LevelFlag.LEAF_2_LEAF, "y": y},
        "a-e,f e,f-i,j i-j i,j-x,y f-y x-y",
    )
    fabric.run(5)
    assert levels(fabric) == {"a": 24, "e": 23, "f": 23, "i": 22, "j": 22, "x": 0, "y": level}
    assert table(fabric, "y")[DEFAULT] == "south-prefix 2 f"
    assert table(fabric, "x")[DEFAULT] == "south-prefix 2 i j" + " y" * bool(level)


def test_a_route_says_who_offered_it_and_what_lost():
    fabric = leaf_spine(b=f"{A} {B}")
    assert reason(fabric, "s1", A) == "Advertised from the south by nodes 3 and 4."
    fabric.commit("b", prefixes=metrics(f"{A} {B}", 5))
    fabric.cut("s2", "b")
    fabric.run(1)
    assert reason(fabric, "s1", A) == (
        "Advertised from the south by node 3. Also advertised from the south by node 4, which "
        "lost: its metric is 6, against 2."
    )
    assert reason(fabric, "b", B) == (
        "Configured on this node. Also positively disaggregated from the north by node 1, which "
        "lost: local-prefix is preferred to south-prefix."
    )
