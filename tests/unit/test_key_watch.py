"""The events of a chain, as a clock that jumps from one deadline to the next brings them."""

from math import inf

from keyturn_datapath.keychain import Algorithm, Key, KeyChain, LastKeyExpiry, Lifetime
from keyturn_datapath.keychain.watch import KeyExpiring, NoValidKey, SendKeyMoved, observe


def chain_of(*spans, expiry=LastKeyExpiry.KEEP):
    keys = [Key(i, Algorithm.HMAC_SHA_256, send=Lifetime(*s)) for i, s in enumerate(spans, 1)]
    return KeyChain.of("c", keys, last_key_expiry=expiry)


def history(chain, warning):
    now, seen, happened = 0, None, []
    while now < inf:
        seen, events = observe(chain, seen, now, warning, None)
        assert observe(chain, seen, now, warning, None)[1] == []
        happened += [(now, event) for event in events]
        now = seen.until
    return happened


def test_each_event_comes_once_and_at_its_time():
    assert history(chain_of((0, 100), (100, 200), (250, inf)), warning=10) == [
        (90, KeyExpiring(1, 100, 2)),
        (100, SendKeyMoved(1, 2)),
        (190, KeyExpiring(2, 200, None)),
        (200, NoValidKey(kept_key_id=2)),
        (250, SendKeyMoved(2, 3)),
    ]


def test_a_chain_that_drops_loses_its_send_key_and_zero_turns_the_warning_off():
    assert history(chain_of((0, 100), expiry=LastKeyExpiry.DROP), warning=0) == [
        (100, SendKeyMoved(1, None)),
        (100, NoValidKey(kept_key_id=None)),
    ]


def test_an_extended_key_is_warned_of_again():
    seen, events = observe(chain_of((0, 100)), None, 95, 10, None)
    assert events == [KeyExpiring(1, 100, None)]
    assert observe(chain_of((0, 104)), seen, 96, 10, None)[1] == [KeyExpiring(1, 104, None)]
