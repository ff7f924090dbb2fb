"""Inheritance of key selections, the keys they put in force, nonces and counters."""

import pytest

from keyturn_datapath.keychain import NEVER, KeyChain, LastKeyExpiry, Lifetime
from keyturn_datapath.rift import counters
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import ActiveKey, KeySelection
from keyturn_datapath.rift.database import is_later
from keyturn_datapath.rift.nonces import Nonces
from keyturn_datapath.rift.selection import KeysInForce, resolve
from tests.support.fabric import key

S = KeySelection
PAST = Lifetime(0, 10)
KEYS = [key(1), key(2, send=NEVER), key(3, send=PAST, accept=PAST), key(4, revoked=True)]
CHAINS = {"c": KeyChain.of("c", KEYS), "d": KeyChain.of("d", [key(9)])}


def ids(*numbers):
    return frozenset(numbers)


@pytest.mark.parametrize(
    ("node", "interface", "send", "accept", "sources"),
    [
        (S(), S(), 0, (0,), "none none"),
        (S("c"), S(), 1, (1, 2), "lifetime lifetime"),
        (S("c", None, ids(0, 3)), S(), 1, (0, 1, 2, 3), "lifetime node"),
        (S("c", 3), S(), 3, (3,), "node none"),
        (S("c", ActiveKey.NONE, ids(2)), S(), 0, (0, 2), "node node"),
        (S("c", 1, ids(2)), S(None, 3), 3, (2, 3), "interface node"),
        (S("c", 1, ids(2)), S(None, None, ids(3)), 1, (1, 3), "node interface"),
        (S("c", 1, ids(2)), S(inherit_accept_keys=False), 1, (1,), "node interface"),
        (S("c", 3), S(None, ActiveKey.BY_LIFETIME), 1, (1, 2), "lifetime lifetime"),
        (S("c", 1, ids(0, 2)), S("d"), 9, (9,), "lifetime lifetime"),
        (S("c", 3, ids(0)), S("c"), 1, (1, 2), "lifetime lifetime"),
        (S("c", 4, ids(4, 1)), S(), None, (1,), "node node"),
        (S("gone"), S(), None, (), "lifetime lifetime"),
        (S("c", 77), S(), None, (), "node none"),
    ],
)
def test_keys_in_force(node, interface, send, accept, sources):
    effective = resolve(node, interface)
    keys = KeysInForce(effective, CHAINS.get(effective.key_chain), 100)
    assert (keys.send and keys.send.id) == send
    assert keys.accepted_ids == accept
    assert tuple(i for i in range(100) if keys.accepted(i)) == accept
    assert f"{effective.send_source.value} {effective.accept_source.value}" == sources


@pytest.mark.parametrize(("policy", "in_force"), [("keep", (3,)), ("drop", ())])
def test_an_expired_chain_never_falls_back_to_unsigned(policy, in_force):
    chain = KeyChain.of("c", [KEYS[2]], last_key_expiry=LastKeyExpiry(policy))
    keys = KeysInForce(resolve(S("c")), chain, 100)
    assert keys.accepted_ids == in_force == ((keys.send.id,) if keys.send else ())


@pytest.mark.parametrize(
    ("sent", "window"), [(100, set(range(95, 101))), (2, {65532, 65533, 65534, 65535, 1, 2})]
)
def test_the_nonce_window_is_the_last_sent_and_five_before(sent, window):
    nonces = Nonces(sent, 0)
    nonces.for_sending(0)
    assert {n for n in range(65536) if nonces.accepts(n)} == window | {0}
    nonces.zero_allowed = False
    assert not nonces.accepts(0)


def test_a_nonce_rises_once_a_minute_and_skips_zero():
    nonces = Nonces(65535, 0)
    assert [nonces.for_sending(t) for t in (0, 59, 60, 119, 120)] == [65535, 65535, 1, 1, 2]


def test_sequence_numbers_roll_over():
    assert is_later(0, 2**64 - 1) and not is_later(2**64 - 1, 0) and not is_later(5, 5)


def test_rates_cover_the_last_ten_changes_of_all_that_a_total_sums():
    first, second = counters.Counters(), counters.Counters()
    first[counters.Failure.NONCE].add(5000, Now(0, 1000))
    for n in range(10):
        (first, second)[n % 2][list(counters.Failure)[n]].add(100, Now(50 + n / 2, 1050 + n / 2))
    rows = {row.name: row for row in counters.report(counters.SECURITY, [first, second])}
    total = rows["total-authentication-errors"]
    assert len(rows) == 16
    assert (total.packets, total.bytes, total.last_change) == (11, 6000, 1054.5)
    assert (total.packet_rate, total.byte_rate) == (2, 200)
    assert rows["reflected-nonce-out-of-sync"].packet_rate is None
