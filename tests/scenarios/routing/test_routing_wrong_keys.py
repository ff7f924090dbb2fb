"""What a node with a wrong key does to the routes of the others."""

from dataclasses import replace

import pytest

from keyturn_datapath.rift import envelope
from keyturn_datapath.rift.config import KeySelection
from tests.support.clos import A, B, C, drawn, table
from tests.support.fabric import key
from tests.support.rift_rigs import edit_interface, rekey


def keyed_apart():
    """Three levels, with key 1 on the links and key 2 on the TIEs."""
    levels = {"t": 2, "s1": 1, "s2": 1, "a": 0, "b": 0}
    fabric = drawn(levels, "t-s1,s2 s1,s2-a,b", a=A, b=B, s2=C)
    for origin in (
        KeySelection("rift", 1, frozenset({2})),
        KeySelection("rift", 2, frozenset({1})),
    ):
        for name in levels:
            selection = {"outer": KeySelection("rift", 1), "origin": origin}
            rekey(fabric, name, key(1), key(2), protect_adjacencies=False, **selection)
    fabric.run(1)
    return fabric


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("name", "prefix"), [("s2", C), ("b", B)])
@pytest.mark.parametrize("wrong", [1, 2], ids=["outer", "origin"])
def test_a_node_with_a_wrong_key_attracts_no_traffic(wrong, name, prefix, restarts):
    fabric = keyed_apart()
    before = {each: table(fabric, each) for each in fabric.members}
    if restarts:
        fabric.stop(name)
    rekey(fabric, name, *(key(i, "mistyped" if i == wrong else None) for i in (1, 2)))
    if restarts:
        fabric.start(name)
    fabric.run(12)
    for other in fabric.members.keys() - {name}:
        assert prefix not in table(fabric, other)
        assert all(name not in route.split() for route in table(fabric, other).values())
    rekey(fabric, name, key(1), key(2))
    fabric.run(5)
    assert {each: table(fabric, each) for each in fabric.members} == before


def test_traffic_avoids_a_spine_that_refuses_the_origin_key_of_one_leaf(caplog):
    fabric = keyed_apart()
    for name in ("t", "s1", "b"):
        origin = replace(fabric.config(name).origin, accept_keys=frozenset({2, 3}))
        origin = replace(origin, active_key=3) if name == "b" else origin
        rekey(fabric, name, key(1), key(2), key(3), origin=origin)
    fabric.run(8)
    assert table(fabric, "a")[B] == "south-prefix 3 s1"
    assert table(fabric, "t")[B] == "north-prefix 3 s1"
    assert fabric.flaps() == 0 and "distrust node=3 interface=none neighbor=5" in caplog.text


def test_a_neighbor_whose_ties_are_merely_lost_keeps_its_routes():
    fabric = keyed_apart()
    fabric.tap = lambda name, sent: name != "b" or envelope.parse(sent.data).origin_key_id is None
    edit_interface(fabric, "b", "s1", cost=2)
    fabric.run(12)
    assert fabric["s1"].database.get((2, 5, 2, 1)).tie.content.neighbors[2].cost == 1
    assert table(fabric, "s1")[B] == "north-prefix 2 b"
