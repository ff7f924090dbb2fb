"""Commits that are refused, where the fault is said to be, and the ways round."""

from dataclasses import replace
from ipaddress import ip_address

import pytest

from keyturn_datapath.keychain import NEVER, Algorithm, Key, KeyChain, Lifetime
from keyturn_datapath.rift.checks import Change, check_config
from keyturn_datapath.rift.config import (
    ActiveKey,
    InterfaceConfig,
    KeySelection,
    NodeConfig,
    Purpose,
    Transport,
)
from keyturn_datapath.rift.refusal import InChain, InSelection, InTransport, Refusal
from tests.support.fabric import EPOCH, key, keyed
from tests.support.rift_rigs import edit_interface, line, prefixes, rekey

S, OUTER, ORIGIN = KeySelection, Purpose.OUTER, Purpose.ORIGIN
REPLAY_ONLY = Key(2, Algorithm.REPLAY_PROTECTION_ONLY)
LATER = Lifetime(EPOCH + 1000)


def config(extra=None, on_link=None, **selections):
    chain = KeyChain.of("c", [key(1), *([extra] if extra else [])])
    interfaces = (InterfaceConfig("e", outer=on_link or S()),)
    return NodeConfig(1, interfaces=interfaces, chains={"c": chain}, **selections)


def refused(action, *arguments, **settings):
    with pytest.raises(Refusal) as caught:
        action(*arguments, **settings)
    assert caught.value.cause.endswith(".") and caught.value.way_out.endswith(".")
    assert "secret-" not in str(caught.value)
    return caught.value.kind.value, caught.value.place


@pytest.mark.parametrize(
    ("bad", "kind", "place"),
    [
        (config(outer=S("c", 5)), "unknown-key", InSelection(OUTER, None, "active-key")),
        (config(outer=S(None, 1)), "unknown-key", InSelection(OUTER, None, "active-key")),
        (config(origin=S("x")), "unknown-key-chain", InSelection(ORIGIN, None, "key-chain")),
        (
            config(outer=S("c"), on_link=S(accept_keys=frozenset({5}))),
            "unknown-key",
            InSelection(OUTER, "e", "accept-key"),
        ),
        (config(key(256), outer=S("c")), "key-id-out-of-range", InChain("c", 256)),
        (config(key(0), origin=S("c")), "key-id-out-of-range", InChain("c", 0)),
        (config(key(2**24), origin=S("c")), "key-id-out-of-range", InChain("c", 2**24)),
        (
            config(key(256), on_link=S("c", 256)),
            "key-id-out-of-range",
            InSelection(OUTER, "e", "active-key"),
        ),
        (
            config(Key(2, Algorithm.MD5), outer=S("c")),
            "key-without-secret",
            InChain("c", 2, "key-string"),
        ),
        (
            config(key(2, algorithm="cleartext"), outer=S("c", 2)),
            "unusable-algorithm",
            InChain("c", 2, "crypto-algorithm"),
        ),
        (
            config(REPLAY_ONLY, origin=S("c")),
            "unusable-algorithm",
            InChain("c", 2, "crypto-algorithm"),
        ),
    ],
)
def test_what_can_never_work_is_refused(bad, kind, place):
    assert refused(check_config, bad, None, Change(protect=False)) == (kind, place)


@pytest.mark.parametrize(
    "good",
    [
        config(key(2**24 - 1), outer=S("c", 1), origin=S("c")),
        config(key(2**40, algorithm="cleartext"), outer=S("c", 1, frozenset({0}))),
        config(key(256), outer=S("c"), on_link=S(None, 1)),
        config(REPLAY_ONLY, outer=S("c")),
    ],
)
def test_only_keys_in_use_must_be_usable(good):
    assert check_config(good, None, Change()) is None


def test_a_hint_of_changed_keys_does_not_excuse_a_chain_that_is_newly_used_by_lifetime():
    old, new = config(key(300), outer=S("c", 1)), config(key(300), outer=S("c"))
    hint = Change(changed_keys={"c": ()})
    assert refused(check_config, new, old, hint)[1] == InChain("c", 300)


@pytest.mark.parametrize(
    ("transport", "leaf"),
    [
        (Transport(flood_port=914), "flood-port"),
        (Transport(lie_tx_port=0), "lie-tx-port"),
        (Transport(None, (ip_address("::1"),), (ip_address("127.0.0.1"),)), "lie-tx-address"),
    ],
)
def test_a_transport_that_cannot_work_is_refused(transport, leaf):
    bad = NodeConfig(1, interfaces=(InterfaceConfig("e", transport=transport),))
    assert refused(check_config, bad, None, Change())[1] == InTransport("e", leaf)


@pytest.mark.parametrize(
    ("keys", "kind", "key_id"),
    [
        ([key(1, send=NEVER)], "no-send-key", None),
        ([key(1, send=Lifetime(0, EPOCH))], "no-send-key", None),
        ([key(1), key(2)], "key-not-staged", 2),
        ([key(1, "another")], "key-in-use", 1),
        ([key(1, algorithm="hmac-sha-512")], "key-in-use", 1),
        ([key(1, accept=Lifetime(0, EPOCH))], "key-in-use", 1),
    ],
)
def test_a_change_that_would_cost_an_adjacency_needs_the_protection_off(keys, kind, key_id):
    fabric = line(0, 1)
    assert refused(rekey, fabric, "a", *keys) == (kind, InChain("rift", key_id))
    rekey(line(0, 1), "a", *keys, protect_adjacencies=False)
    rekey(fabric, "a", *keys, change=Change(protect=False))


@pytest.mark.parametrize(
    "keys",
    [
        [key(1), key(2, send=NEVER)],
        [key(1, send=Lifetime(0, EPOCH + 500)), key(2, send=LATER)],
        [key(1, revoked=True)],
        [key(1, revoked=True), key(2)],
    ],
)
def test_staging_a_future_gap_and_revoking_are_allowed(keys):
    fabric = line(0, 1)
    rekey(fabric, "a", *keys)
    assert list(fabric["a"].config.chains["rift"].keys.values()) == keys


def test_a_gap_that_time_made_does_not_block_other_commits():
    fabric = line(0, 1, keys=[key(1, send=Lifetime(0, EPOCH + 10))])
    fabric.run(10)
    fabric.commit("a", prefixes=prefixes(2))
    assert refused(rekey, fabric, "a", key(2, send=LATER))[0] == "no-send-key"


def test_writing_the_same_secret_blindly_is_answered_like_writing_another():
    blind = Change(rewritten={("rift", 1)})
    with pytest.raises(Refusal) as right:
        rekey(line(0, 1), "a", key(1), change=blind)
    with pytest.raises(Refusal) as wrong:
        rekey(line(0, 1), "a", key(1, "guess"), change=blind)
    assert str(right.value) == str(wrong.value)


def test_an_origin_key_is_held_by_a_live_tie_but_not_by_a_dead_nodes():
    fabric = line(0, 1, 2, keys=[key(1), key(2, send=NEVER)])
    for name in "abc":
        fabric.commit(name, outer=S("rift", 2, frozenset({1})))
    for name in "bc":
        fabric.commit(name, origin=S("rift", 2, frozenset({1})))
    fabric.run(2)
    with pytest.raises(Refusal, match="live TIE of node 1 "):
        fabric.commit("c", origin=S("rift", 2))
    fabric.stop("a")
    fabric.run(5)
    assert 1 in {tie.id.originator for tie in fabric.ties("c")}
    fabric.commit("c", origin=S("rift", 2))
    assert 1 not in {tie.id.originator for tie in fabric.ties("c")}


def test_authentication_goes_on_and_off_without_a_flap_by_way_of_key_zero():
    fabric = line(0, 1)
    assert refused(fabric.commit, "a", outer=S())[0] == "key-in-use"
    unsigned, signed = S("rift", ActiveKey.NONE, frozenset({1})), S("rift", 1, frozenset({0}))
    for step in (signed, unsigned, S(), unsigned, signed, S("rift")):
        if step is signed and fabric.config("a").outer is unsigned:
            with pytest.raises(Refusal, match="List 0 in accept-key"):
                fabric.commit("a", outer=S("rift"))
        for name in "ab":
            fabric.commit(name, outer=step)
            fabric.run(4)
    assert fabric.flaps() == fabric.authentication_errors() == 0


def test_a_key_of_a_chain_that_was_not_bound_is_not_new():
    fabric = line(0, 1)
    other = KeyChain.of("other", [key(1, send=NEVER), key(2)])
    new = replace(fabric.config("a"), outer=S("other"))
    new = replace(new, chains={**new.chains, "other": other})
    assert refused(fabric.commit, "a", new)[0] == "key-not-staged"
    fabric.commit("a", new, Change(previous_chains={"other": other}))


def test_a_disabled_link_holds_no_key():
    fabric = line(0, 1)
    edit_interface(fabric, "a", "b", enabled=False)
    fabric.commit("a", keyed(fabric.config("a"), key(5)))
    assert fabric.interface("a", "b").security.send_key_id == 5
