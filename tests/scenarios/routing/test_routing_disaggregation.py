"""Positive and negative disaggregation (RFC 9692, 6.5), and the gaps that keyturn closes in it."""

from keyturn_datapath.rift.packets import INFINITE_DISTANCE, Direction, TieType
from tests.support.clos import DEFAULT, LEAF, TOP, A, B, C, drawn, metrics, table
from tests.support.rift_rigs import edit_interface


def two_pods(tops, links):
    """Spines p1 and p2 over leaf a, and q1 and q2 over leaves b and c."""
    levels = dict.fromkeys(tops.split(), TOP) | dict.fromkeys(["p1", "p2", "q1", "q2"], 23)
    links += " p1,p2-a q1,q2-b,c"
    return drawn(levels | dict.fromkeys("abc", LEAF), links, a=A, b=B, c=C)


def one_plane():
    return two_pods("t1 t2", "t1,t2-p1,p2,q1,q2")


def two_planes():
    return two_pods("t1 t2 u1 u2", "t1,t2-p1,q1 u1,u2-p2,q2 t1-u1 t2-u2")


def cut(fabric, links):
    for link in links.split():
        fabric.cut(*link.split("-"))
    fabric.run(1)
    return fabric


def test_a_lost_leaf_link_is_disaggregated_within_the_pod_until_it_is_back():
    """Appendix B.2."""
    fabric = cut(one_plane(), "q2-c")
    assert table(fabric, "b")[C] == "south-prefix 3 q1"
    assert table(fabric, "t1")[C] == "north-prefix 3 q1"
    assert C not in table(fabric, "p1") | table(fabric, "a")
    fabric.mend("q2", "c")
    fabric.run(2)
    assert table(fabric, "b") == {DEFAULT: "south-prefix 2 q1 q2", B: "local-prefix 1"}


def test_a_partition_is_disaggregated_for_one_level_only():
    """Appendix B.3."""
    fabric = cut(one_plane(), "t1-q1")
    assert B not in table(fabric, "p1")
    cut(fabric, "t1-q2")
    assert table(fabric, "p1")[B] == table(fabric, "p2")[C] == "south-prefix 4 t2"
    assert table(fabric, "a") == {DEFAULT: "south-prefix 2 p1 p2", A: "local-prefix 1"}


def test_a_disaggregated_prefix_is_passed_on_if_a_sibling_cannot_hear_it():
    fabric = cut(one_plane(), "t1-q1 t1-q2 t2-p2")
    assert table(fabric, "a")[B] == "south-prefix 5 p1"


def test_the_prefixes_of_a_top_node_are_reached_through_that_node():
    fabric = drawn({"s1": 1, "s2": 1, "a": 0}, "s1,s2-a", s1=A)
    assert table(fabric, "a")[A] == "south-prefix 2 s1"


def test_a_pod_still_works_when_no_default_route_comes_from_above():
    fabric = one_plane()
    for top in ("t1", "t2"):
        fabric.commit(top, overload=True)
    fabric.run(1)
    assert table(fabric, "b") == {B: "local-prefix 1", C: "south-prefix 3 q1 q2"}


def test_a_fallen_leaf_is_denied_down_to_the_leaves_until_it_is_back():
    fabric = two_planes()
    whole = {name: table(fabric, name) for name in fabric.members}
    assert whole["t1"][C] == "north-prefix 3 q1", "no traffic takes a ring"
    cut(fabric, "q1-c")
    assert C not in table(fabric, "t1")
    denial = fabric["p1"].database.get((1, 1, TieType.NEGATIVE_DISAGGREGATION_PREFIX, 1))
    assert [about.metric for about in denial.tie.content.prefixes.values()] == [INFINITE_DISTANCE]
    assert table(fabric, "p1")[C] == "negative-south-prefix 2"
    assert table(fabric, "a")[C] == "negative-south-prefix 2 p2"
    assert table(fabric, "b")[C] == "south-prefix 3 q2", "a positive prefix is preferred"
    fabric.mend("q1", "c")
    fabric.run(2)
    assert {name: table(fabric, name) for name in fabric.members} == whole


def test_a_leaf_that_is_gone_from_every_plane_is_not_denied():
    assert C not in table(cut(two_planes(), "q1-c q2-c"), "a")


def test_one_lost_uplink_concerns_only_its_own_plane():
    fabric = cut(two_planes(), "t1-q1")
    assert table(fabric, "p1")[B] == "south-prefix 4 t2"
    assert B not in table(fabric, "p2") | table(fabric, "a")


def test_one_whole_ring_is_enough():
    fabric = cut(two_planes(), "t1-u1 q1-c")
    assert table(fabric, "a")[C] == "negative-south-prefix 2 p2"


def test_a_spine_that_has_lost_the_only_ring_that_knows_is_avoided():
    fabric = cut(two_planes(), "q1-c u1-q2 t2-p1")
    assert C not in table(fabric, "p1")
    assert table(fabric, "a")[C] == "south-prefix 5 p2"


def test_a_costlier_parent_takes_what_the_cheapest_denies():
    fabric = two_planes()
    edit_interface(fabric, "a", "p2", cost=9)
    cut(fabric, "q1-c")
    assert table(fabric, "a")[DEFAULT] == "south-prefix 2 p1"
    assert table(fabric, "a")[C] == "negative-south-prefix 10 p2"


def test_negative_prefixes_nest_and_follow_their_cover(monkeypatch):
    """Figures 20 to 26."""
    parents = dict.fromkeys(["s1", "s2", "s3", "s4"], 2)
    fabric = drawn(parents | {"t": 1, "a": 0}, "s1,s2,s3,s4-t t-a")
    wide, narrow = "2001:db8::/32", "2001:db8:1::/48"

    def deny(name, prefix):
        # The parent stops computing, or it would withdraw what it has no cause to say.
        monkeypatch.setattr(fabric[name].routing, "_not_before", float("inf"))
        kind, denied = TieType.NEGATIVE_DISAGGREGATION_PREFIX, metrics(prefix, INFINITE_DISTANCE)
        fabric[name].originator.advertise_prefixes(Direction.SOUTH, kind, denied)
        fabric.run(2)

    def holes(name):
        return [table(fabric, name, 6).get(prefix) for prefix in (wide, narrow)]

    deny("s1", wide)
    deny("s2", narrow)
    assert holes("t") == ["negative-south-prefix 2 s2 s3 s4", "negative-south-prefix 2 s3 s4"]
    cut(fabric, "s3-t")
    assert holes("t") == ["negative-south-prefix 2 s2 s4", "negative-south-prefix 2 s4"]
    assert holes("a") == [None, None]
    deny("s4", narrow)
    assert holes("t") == ["negative-south-prefix 2 s2 s4", "negative-south-prefix 2"]
    assert holes("a") == [None, "negative-south-prefix 2"]
