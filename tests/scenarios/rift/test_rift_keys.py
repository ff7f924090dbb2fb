"""Rollovers, forgeries and clock steps, in a fabric in memory."""

import logging
from dataclasses import replace

import pytest

from keyturn_datapath.keychain import NEVER, Algorithm, Key, LastKeyExpiry, Lifetime
from keyturn_datapath.rift import envelope, inspection
from keyturn_datapath.rift.config import KeySelection, NodeConfig, Purpose
from keyturn_datapath.rift.events import AuthenticationFailed, SendKeyChanged
from keyturn_datapath.rift.nonces import Nonces
from tests.support.fabric import EPOCH, key, keyed
from tests.support.rift_rigs import (
    advertised,
    clos,
    line,
    packet,
    prefix_tie,
    prefixes,
    rekey,
    sealed,
    state,
)

SIGNING = [a.value for a in Algorithm if a.needs_secret and a is not Algorithm.CLEARTEXT]


def record(fabric, sender):
    sent = []
    fabric.tap = lambda name, datagram: sent.append(datagram) if name == sender else None
    return sent


def errors(fabric, name):
    counts = fabric.counters(name).items()
    return {k: v for k, v in counts if "fingerprint-accepted" not in k and "total" not in k}


def origin_keys(fabric):
    return {tie.origin_key_id for name in fabric.members for tie in fabric.ties(name)}


@pytest.mark.parametrize("algorithm", SIGNING)
def test_each_algorithm_carries_a_link_and_its_ties(algorithm):
    fabric = line(0, 1, keys=[key(1, algorithm=algorithm)])
    assert advertised(fabric, "b", 1) == prefixes(1, 1) and fabric.authentication_errors() == 0


def test_replay_protection_only_sends_its_id_with_an_empty_fingerprint():
    fabric = line(0, 1, settle=False)
    for name in "ab":
        rekey(fabric, name, Key(3, Algorithm.REPLAY_PROTECTION_ONLY), origin=KeySelection())
    sent = record(fabric, "a")
    fabric.run(3)
    assert fabric.all_three_way() and "empty-outer-fingerprint-accepted" in fabric.counters("b")
    assert {envelope.parse(datagram.data)[1:3] for datagram in sent} == {(3, b"")}


def test_lifetimes_switch_both_keys_at_the_instant_with_no_commit():
    switch = EPOCH + 20.5
    fabric = line(0, 1, 2, keys=[key(1), key(2, send=Lifetime(switch))])
    before = {tie.id: tie.sequence for tie in fabric.ties("c")}
    fabric.run(30)
    changes = fabric.events("a", SendKeyChanged)[-2:]
    assert [(e.purpose, e.old_key_id, e.new_key_id) for e in changes] == [
        (Purpose.OUTER, 1, 2),
        (Purpose.ORIGIN, 1, 2),
    ]
    assert changes[0].time == pytest.approx(switch, abs=0.002)
    assert {tie.id: tie.sequence - 1 for tie in fabric.ties("c")} == before
    assert origin_keys(fabric) == {2}
    assert fabric.flaps() == fabric.authentication_errors() == 0
    usage = inspection.key_usage(fabric["a"], "rift")
    assert usage[1].last_sent < switch < usage[2].last_sent
    assert usage[2].packets_accepted > 10 and usage[2].packets_rejected == 0


def test_the_manual_rollover_is_hitless_and_a_latecomer_gets_everything():
    fabric = clos(jitter=0.005)
    fabric.run(10)
    flaps, failures = fabric.flaps(), fabric.authentication_errors()
    both = [key(1), key(2, send=NEVER)]
    for keys, active, accepted in ((both, 1, {1, 2}), (both, 2, {1, 2}), (both[1:], 2, ())):
        selection = KeySelection("rift", active, frozenset(accepted))
        for name in fabric.members:
            rekey(fabric, name, *keys, outer=selection, origin=selection)
            fabric.run(0.7)
            assert advertised(fabric, "t0", 1) == prefixes(90, 1)
        fabric.run(5)
    assert (fabric.flaps(), fabric.authentication_errors()) == (flaps, failures)
    assert origin_keys(fabric) == {2}
    fabric.add("late", keyed(NodeConfig(999, "late", 2), key(2)))
    fabric.connect("late", "s0")
    fabric.run_until(
        lambda: all(advertised(fabric, "late", n) == prefixes(90, n) for n in (1, 2, 3))
    )


def test_a_replayed_packet_is_refused_once_the_nonce_has_moved_on():
    fabric = line(0, 1)
    sent = record(fabric, "a")
    fabric.run(6 * 61)
    fabric.inject("b", "a", next(d.data for d in sent if d.port == 914))
    assert errors(fabric, "b") == {"reflected-nonce-out-of-sync": 1}


def test_any_changed_byte_that_a_fingerprint_covers_is_refused():
    fabric = line(0, 1)
    data = sealed(fabric, "a", "b", packet(9, tie=prefix_tie(9)), key(1))
    for index in range(5, len(data)):
        fabric.inject(
            "b", "a", data[:index] + bytes([data[index] ^ 0x40]) + data[index + 1 :], False
        )
    assert fabric.authentication_errors() == len(data) - 5
    assert errors(fabric, "b")["incorrect-outer-fingerprint"] == len(data) - 8 - 2
    assert fabric["b"].database.get((2, 9, 3, 1)) is None
    fabric.inject("b", "a", data, False)
    assert fabric["b"].database.get((2, 9, 3, 1))


def test_a_forged_origin_under_a_good_outer_fingerprint_goes_no_further():
    fabric = line(0, 1)
    accepted = fabric.counters("b")["non-empty-outer-fingerprint-accepted"]
    forged = sealed(fabric, "a", "b", packet(9, tie=prefix_tie(9)), key(1, "forged"))
    fabric.inject("b", "a", forged, False)
    assert errors(fabric, "b") == {"incorrect-tie-origin-fingerprint": 1}
    assert fabric.counters("b")["non-empty-outer-fingerprint-accepted"] == accepted
    assert inspection.key_usage(fabric["b"], "rift")[1].packets_rejected == 1
    assert fabric["b"].database.get((2, 9, 3, 1)) is None


def test_nonces_roll_over_without_an_error():
    fabric = line(0, 1, settle=False, loss=0.02, jitter=0.01, seed=3)
    for link in fabric.links():
        link.channel.nonces = Nonces(65531, 0)
    sent = record(fabric, "a")
    fabric.run(400)
    assert {65534, 65535, 1, 2} <= {envelope.parse(d.data).nonce_local for d in sent} - {0}
    assert fabric.flaps() == fabric.authentication_errors() == 0


@pytest.mark.parametrize(
    ("keys", "active", "sentence"),
    [
        ([key(2)], None, "unknown outer key id 1: it is not in key chain 'rift'"),
        ([key(1, "other")], None, "outer key id 1 is known but the fingerprint differs"),
        (
            [key(2), key(1, accept=Lifetime(EPOCH + 3600))],
            None,
            "outer key 1 is not valid until 2030-01-01T01:00:00Z",
        ),
        (
            [key(2), key(1, accept=Lifetime(0, EPOCH))],
            None,
            "key 1 expired at 2030-01-01T00:00:00Z",
        ),
        ([key(2), key(1, revoked=True)], None, "outer key 1 is revoked"),
        ([key(2), key(1)], 2, "outer key 1 is neither the active-key nor an accept-key"),
    ],
)
def test_a_link_that_is_down_for_a_key_says_so(keys, active, sentence):
    fabric = line(0, 1)
    rekey(fabric, "b", *keys, outer=KeySelection("rift", active), protect_adjacencies=False)
    fabric.run(10)
    assert sentence in fabric.interface("b", "a").down_reason
    assert any(sentence in event.cause for event in fabric.events("b", AuthenticationFailed))


def test_the_end_whose_key_is_refused_suspects_it():
    fabric = line(0, 1, settle=False)
    rekey(fabric, "a", key(1), key(2))
    fabric.run(5)
    assert "may not accept key id 2" in fabric.interface("a", "b").down_reason


def test_an_expired_chain_keeps_its_last_key_or_sends_nothing():
    ending = key(1, send=Lifetime(0, EPOCH + 10), accept=Lifetime(0, EPOCH + 10))
    fabric = line(0, 1, keys=[ending])
    fabric.run(20)
    assert fabric.all_three_way() and fabric.flaps() == 0
    dropping = keyed(fabric.config("a"), ending, last_key_expiry=LastKeyExpiry.DROP)
    fabric.commit("a", replace(dropping, protect_adjacencies=False))
    sent = record(fabric, "a")
    fabric.run(10)
    assert not sent and "no key that is valid" in fabric.interface("a", "b").down_reason
    rekey(fabric, "a", key(1), prefixes=prefixes(2))
    fabric.run_until(lambda: advertised(fabric, "b", 1) == prefixes(2), timeout=6)


def test_ties_leave_with_their_key_and_return_with_it():
    fabric = line(0, 1, keys=[key(1), key(2, send=NEVER)])
    fabric.commit("a", origin=KeySelection("rift", 2, frozenset({1})))
    fabric.run(30)
    rekey(fabric, "b", key(1), key(2, send=NEVER, revoked=True))
    assert advertised(fabric, "b", 1) == {}
    rekey(fabric, "b", key(1), key(2, send=NEVER))
    fabric.run_until(lambda: advertised(fabric, "b", 1), timeout=3)
    assert fabric.flaps() == 0


@pytest.mark.parametrize("step", [-20 * 365 * 86400, -3600, 3600, 20 * 365 * 86400])
def test_a_step_of_the_wall_clock_disturbs_no_timer(step):
    fabric = line(0, 1, keys=[key(1, send=Lifetime(EPOCH - 60), accept=Lifetime(EPOCH - 60))])
    before = fabric.ties("a")
    sent = record(fabric, "a")
    fabric.step_wall_clock("a", step)
    fabric.run(10)
    assert fabric.flaps() == fabric.authentication_errors() == 0
    assert sum(datagram.port == 914 for datagram in sent) == 10
    assert fabric.ties("a") == tuple(
        replace(tie, remaining_lifetime=tie.remaining_lifetime - 10) for tie in before
    )


def test_stepping_back_over_a_boundary_returns_to_the_earlier_key():
    fabric = line(0, 1, keys=[key(1), key(2, send=Lifetime(EPOCH))])
    fabric.step_wall_clock("a", -100)
    fabric.run(0.01)
    assert fabric.interface("b", "a").neighbor.outer_key_id == 1


def test_a_flood_of_forgeries_is_all_counted_and_little_logged(caplog):
    fabric = line(0, 1)
    good = sealed(fabric, "a", "b", b"junk")
    with caplog.at_level(logging.DEBUG, "keyturn.rift"):
        for _ in range(20):
            for _ in range(1000):
                fabric.inject("b", "a", good + b"!", source="192.0.2.66")
            fabric.run(0.5)
        fabric.run(10)
    reports = fabric.events("b", AuthenticationFailed)
    assert errors(fabric, "b") == {"incorrect-outer-fingerprint": 20_000}
    assert len(reports) <= 4 and sum(1 + report.suppressed for report in reports) == 20_000
    logged = [r.getMessage() for r in caplog.records if r.levelno == logging.ERROR]
    assert len(logged) == len(reports)
    assert 'interface="a" source=192.0.2.66 key-id=1 counter=incorrect-outer-f' in logged[0]
    assert state(fabric, "b", "a") == "three-way" and fabric.flaps() == 0


def test_debug_lines_of_sender_and_receiver_pair_up(caplog):
    with caplog.at_level(logging.DEBUG, "keyturn.rift"):
        line(0, 1)

    def lines(start):
        found = (
            r.getMessage().split()[3:] for r in caplog.records if r.getMessage().startswith(start)
        )
        return [[word for word in words if not word.startswith("peer=")] for words in found]

    assert lines("tx node=1") == lines("rx node=2")
    assert {words[0] for words in lines("tx")} == {"type=LIE", "type=TIE", "type=TIDE", "type=TIRE"}


def test_totals_outlive_an_interface_until_they_are_cleared():
    fabric = line(0, 1, 2)
    before = fabric.counters("b")
    fabric.commit("b", interfaces=fabric.config("b").interfaces[:1])
    assert fabric.counters("b") == before
    inspection.clear_statistics(fabric["b"])
    assert fabric.counters("b") == inspection.key_usage(fabric["b"], "rift") == {}
