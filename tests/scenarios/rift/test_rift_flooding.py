"""Flooding: scopes, loss, restarts, ageing and limits, in a fabric in memory."""

from collections import Counter

import pytest

from harness.paths import LONG
from keyturn_datapath.rift import codec, envelope, origination
from keyturn_datapath.rift.config import LevelFlag, NodeConfig
from keyturn_datapath.rift.database import Database
from keyturn_datapath.rift.flooding import FIRST_TIE_ID, LAST_TIE_ID
from keyturn_datapath.rift.packets import (
    NodeElement,
    Tide,
    Tie,
    TieElement,
    TieHeader,
    TieHeaderWithLifetime,
    TieId,
    Tire,
)
from keyturn_datapath.rift.prefix import Prefix
from tests.support.fabric import Fabric, key, keyed
from tests.support.rift_rigs import (
    advertised,
    clos,
    line,
    packet,
    prefix_tie,
    prefixes,
    sealed,
    traffic,
)

SOUTH, NORTH, NODE, PREFIX = 1, 2, 2, 3


def originators(fabric, name, direction, tietype):
    held = (tie.id for tie in fabric.ties(name))
    return {i.originator for i in held if (i.direction, i.tietype) == (direction, tietype)}


def converged(fabric):
    """Every copy of a TIE is its originator's latest, and every top has every leaf's prefixes."""
    ties = {name: fabric.ties(name) for name in fabric.members}
    latest = {
        tie.id: tie.sequence
        for name, held in ties.items()
        for tie in held
        if tie.id.originator == fabric.config(name).system_id
    }
    leaves = [fabric.config(name) for name in ties if name[0] == "l"]
    return all(latest.get(t.id) == t.sequence for held in ties.values() for t in held) and all(
        advertised(fabric, top, leaf.system_id) == leaf.prefixes
        for top in ties
        if top[0] == "t"
        for leaf in leaves
    )


def watch(fabric):
    """Collect (sender, envelope, packet) for all that is sent from now on."""
    seen = []

    def tap(name, datagram):
        parsed = envelope.parse(datagram.data)
        seen.append((name, parsed, codec.decode(parsed.payload)))

    fabric.tap = tap
    return seen


def kinds_at_rest(fabric):
    fabric.run(20)
    seen = watch(fabric)
    fabric.run(25)
    return {decoded.content.kind for _, _, decoded in seen}


def test_ties_go_as_far_as_their_scope_and_then_all_is_quiet():
    fabric = clos()
    assert kinds_at_rest(fabric) == {"LIE", "TIDE"}
    assert originators(fabric, "t0", NORTH, PREFIX) == {1, 2, 3, 101, 102, 201}
    assert originators(fabric, "s0", NORTH, PREFIX) == {1, 2, 3, 101}
    assert originators(fabric, "l0", NORTH, PREFIX) == {1}
    assert originators(fabric, "t0", SOUTH, NODE) == {201, 202}
    assert originators(fabric, "s0", SOUTH, NODE) == {101, 102, 201, 202}
    assert originators(fabric, "l0", SOUTH, NODE) == {1, 101, 102}
    for name in fabric.members:
        own = fabric.config(name).system_id
        assert all(tie.live == (tie.id.originator != own) for tie in fabric.ties(name))


@pytest.mark.parametrize(
    ("level", "north", "south"),
    [
        (3, {1}, {1, 2, 3}),
        (LevelFlag.TOP_OF_FABRIC, {1, 2, 3}, {1}),
        (LevelFlag.LEAF_2_LEAF, {1, 2}, {1, 2}),
    ],
)
def test_east_west_scopes(level, north, south):
    fabric = line(level, level, level)
    assert kinds_at_rest(fabric) == {"LIE", "TIDE"}
    assert originators(fabric, "a", NORTH, PREFIX) == north
    assert originators(fabric, "a", SOUTH, NODE) == south


@pytest.mark.parametrize("seed", range(100 if LONG else 3))
def test_databases_converge_through_loss_delay_duplication_and_restarts(seed):
    fabric = clos(seed=seed, loss=0.15, delay=0.01, jitter=0.3, duplication=0.1)
    for _ in range(6):
        name = fabric.random.choice(list(fabric.members))
        changed = prefixes(fabric.random.randrange(200), fabric.config(name).system_id)
        fabric.commit(name, prefixes=changed)
        if fabric.random.random() < 0.5:
            fabric.start(name)
        fabric.run(fabric.random.uniform(0, 5))
    fabric.loss = 0.05
    fabric.run_until(lambda: fabric.all_three_way() and converged(fabric), timeout=120, step=1)


def test_a_forwarded_tie_keeps_its_bytes_and_tells_its_true_lifetime(monkeypatch):
    fabric = line(0, 1, 2)
    fabric.cut("b", "c")
    fabric.start("c")
    fabric.run(100)
    seen, encoded = watch(fabric), []
    monkeypatch.setattr(origination, "encode", lambda p: encoded.append(p) or codec.encode(p))
    fabric.mend("b", "c")
    fabric.run(5)
    wanted = (NORTH, 1, PREFIX, 1)
    forwarded = next(
        e for _, e, p in seen if p.content.tie and p.content.tie.header.tieid == wanted
    )
    assert fabric["c"].database.get(wanted).body == fabric["a"].database.get(wanted).body
    assert 604800 - 108 < forwarded.remaining_lifetime < 604800 - 104
    assert encoded and all(p.header.sender != 1 for p in encoded)


def test_large_sets_are_split_to_fit_the_least_mtu_and_a_change_touches_one_tie():
    fabric = line(0, 1, keys=[key(1, algorithm="hmac-sha-512")])
    many = prefixes(2000) | {Prefix(6, (0x3FFF << 112) + i, 128): 2 for i in range(500)}
    sizes = []
    fabric.tap = lambda name, datagram: sizes.append(len(datagram.data))
    fabric.commit("a", prefixes=many)
    fabric.run(5)
    assert advertised(fabric, "b", 1) == many and 1000 < max(sizes) <= 1280 - 48
    seen = watch(fabric)
    fabric.commit("a", prefixes=dict(list(many.items())[1:]))
    fabric.run(5)
    assert Counter(decoded.content.kind for _, _, decoded in seen)["TIE"] == 1


def test_many_neighbors_and_parallel_links_fit_node_ties():
    fabric, sizes = Fabric(), []
    fabric.tap = lambda name, datagram: sizes.append(len(datagram.data))
    fabric.add("hub", NodeConfig(1000, "x" * 300, 1))
    for number in range(1, 41):
        fabric.add(f"n{number}", NodeConfig(number, None, 0))
        for _ in range(70 if number == 1 else 1):
            fabric.connect("hub", f"n{number}")
    fabric.run(1)
    held = [e.tie.content for e in fabric["n2"].database if e.id[:3] == (SOUTH, 1000, NODE)]
    assert sorted(peer for node in held for peer in node.neighbors) == list(range(1, 41))
    assert len(held) > 1 and max(sizes) <= 1280 - 48 - 128


@pytest.mark.parametrize("sequence", [2**40, 2**63, 2**64 - 1])
def test_a_restarted_node_outbids_and_purges_its_old_ties_up_to_the_top(sequence):
    fabric = line(0, 1, 2)
    fabric.cut("a", "b")
    fabric.start("c")
    fabric.run(8)
    fabric["c"].database.remove([e.id for e in fabric["c"].database if e.id.originator == 1])
    for number in (1, 7):
        old = packet(1, tie=prefix_tie(1, sequence, number, metrics=prefixes(5, 99)))
        fabric.inject("c", "b", sealed(fabric, "b", "c", old, key(1), 600_000), False)
    fabric.start("b")
    fabric.start("a")
    fabric.mend("a", "b")
    fabric.run(30)
    assert advertised(fabric, "c", 1) == prefixes(1, 1)
    assert fabric["c"].database.get((NORTH, 1, PREFIX, 7)).lifetime(fabric.time) <= 300


def test_a_withdrawn_tie_is_purged_for_good():
    fabric = line(0, 1, 2)
    fabric.commit("a", prefixes={})
    fabric.run(1)
    assert advertised(fabric, "c", 1) == {} and 1 in originators(fabric, "c", NORTH, PREFIX)
    fabric.run(330)
    assert all(1 not in originators(fabric, name, NORTH, PREFIX) for name in "abc")


def test_own_ties_are_refreshed_and_a_dead_nodes_age_out(monkeypatch):
    monkeypatch.setattr(origination, "LIFETIME", 100)
    fabric = line(0, 1, 2)
    fabric.stop("a")
    fabric.run(90)
    assert originators(fabric, "c", NORTH, PREFIX) == {1, 2, 3}
    fabric.run(130)
    assert originators(fabric, "c", NORTH, PREFIX) == {2, 3}


def test_a_full_database_refuses_new_ties_and_keeps_its_own_and_its_links():
    fabric = line(0, 1, settle=False)
    fabric.start("b", database=Database(max_ties=10))
    fabric.run(3)
    fabric.commit("a", prefixes=prefixes(1000))
    fabric.run(10)
    assert len(fabric.ties("b")) == 10 and fabric.flaps() == 0
    assert traffic(fabric, "b", "a")["rx-ties-over-database-limit"] > 0
    fabric.commit("b", prefixes=prefixes(100))
    fabric.run(1)
    assert advertised(fabric, "b", 2) == prefixes(100)


def test_ties_that_a_neighbor_refuses_do_not_hold_up_the_rest():
    fabric = line(0, 1, 2, keys=[key(1), key(2)])
    fabric.commit(
        "c", keyed(NodeConfig(3, "c", 2, False, interfaces=fabric.config("c").interfaces), key(2))
    )
    for number in range(1, 200):
        tie = packet(9, tie=prefix_tie(9, number=number))
        fabric.inject("b", "a", sealed(fabric, "a", "b", tie, key(1)), False)
    fabric.run(10)
    fabric.commit("a", prefixes=prefixes(7))
    fabric.run(0.1)
    assert advertised(fabric, "c", 1) == prefixes(7)
    assert fabric.counters("c")["non-zero-tie-origin-key-id-not-accepted"] > 199


@pytest.mark.parametrize("kind", [6, 77])
@pytest.mark.parametrize("element", [TieElement(), prefix_tie(9, metrics=prefixes(1, 5)).element])
def test_a_tie_of_an_unknown_type_is_flooded_like_a_prefix_tie(kind, element):
    fabric = line(0, 1, 2)
    strange = Tie(TieHeader(TieId(NORTH, 9, kind, 1), 1), element)
    fabric.inject("b", "a", sealed(fabric, "a", "b", packet(9, tie=strange), key(1)), False)
    fabric.run(1)
    assert originators(fabric, "c", NORTH, kind) == {9}
    assert traffic(fabric, "b", "a")["rx-decode-errors"] == 0


def summaries(*numbers):
    return tuple(TieHeaderWithLifetime(prefix_tie(9, number=n).header, 500) for n in numbers)


@pytest.mark.parametrize(
    ("payload", "is_tie"),
    [
        (b"", False),
        (b"\x0c\x00\x09" * 20_000, False),
        (packet(1), False),
        (packet(1, tire=Tire(()), tide=Tide(FIRST_TIE_ID, LAST_TIE_ID, ())), False),
        (packet(1, tide=Tide(FIRST_TIE_ID, LAST_TIE_ID, summaries(2, 1))), False),
        (packet(77, tire=Tire(summaries(1))), False),
        (packet(9, None, tie=prefix_tie(9)), True),
        (packet(9, tie=prefix_tie(0)), True),
        (packet(9, tie=prefix_tie(9, direction=3)), True),
        (packet(9, tie=prefix_tie(9, metrics={Prefix(4, 0, 33): 1})), True),
        (packet(9, tie=prefix_tie(9, metrics={Prefix(6, 0, 129): 1})), True),
        (packet(9, tie=prefix_tie(9)._replace(element=TieElement(NodeElement(0, {})))), True),
    ],
    ids=range(12),
)
def test_a_well_signed_senseless_packet_is_counted_and_changes_nothing(payload, is_tie):
    fabric = line(0, 1)
    version = fabric["b"].database.version
    fabric.inject("b", "a", sealed(fabric, "a", "b", payload, key(1) if is_tie else None), False)
    fabric.run(2)
    counts = traffic(fabric, "b", "a")
    assert counts["rx-decode-errors"] + counts["rx-unexpected-packets"] == 1
    assert fabric["b"].database.version == version
    assert fabric.flaps() == fabric.authentication_errors() == 0


def test_a_tie_withdrawn_while_the_node_had_no_level_is_purged_when_it_has_one():
    fabric = line(2, None, 0)
    fabric.cut("a", "b")
    fabric.run(5)
    fabric.commit("b", prefixes={})
    fabric.run(1)
    fabric.mend("a", "b")
    fabric.run(10)
    assert fabric.all_three_way() and advertised(fabric, "a", 2) == {}


def test_a_leaf_does_not_keep_reflecting_a_former_parent():
    fabric = line(1, 0)
    fabric.add("top", keyed(NodeConfig(9, "top", 2), key(1)))
    fabric.connect("top", "b")
    assert kinds_at_rest(fabric) <= {"LIE", "TIDE", "TIRE"}
    assert 1 in originators(fabric, "b", SOUTH, NODE)


@pytest.mark.parametrize("repeaters_fail", [False, True])
def test_only_flood_repeaters_pass_a_tie_north_unless_they_fail_to(repeaters_fail):
    fabric = clos(leaves=1, spines=4, tops=1)
    fabric.run(20)
    spines = [f"s{index}" for index in range(4)]
    told = {s: fabric[s].links["l0"].three_way.lie.you_are_flood_repeater for s in spines}
    repeaters, senders = {spine for spine in spines if told[spine]}, set()

    def tap(name, datagram):
        is_tie = envelope.parse(datagram.data).origin_key_id is not None
        if is_tie and datagram.interface == "t0":
            senders.add(name)
            return not (repeaters_fail and name in repeaters)
        return True

    fabric.tap = tap
    fabric.commit("l0", prefixes=prefixes(91, 1))
    fabric.run(25)
    assert len(repeaters) == 2 and advertised(fabric, "t0", 1) == prefixes(91, 1)
    assert senders > repeaters if repeaters_fail else senders == repeaters


def test_ties_that_a_neighbor_invents_for_this_node_are_purged_and_then_forgotten():
    fabric = line(0, 1)
    for number in range(100, 104):
        invented = packet(1, tie=prefix_tie(2, number=number))
        fabric.inject("b", "a", sealed(fabric, "a", "b", invented, key(1)), on_lie_port=False)
        fabric.run(1)
        assert [tie.remaining_lifetime <= 300 for tie in fabric.ties("b") if tie.id[3] >= 100] == [
            True
        ]
        fabric.run(600)
    assert [tie_id.tie_nr for tie_id in fabric["b"].originator._purged] == [103]
