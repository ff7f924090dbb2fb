"""No datagram stops a node: neither noise, nor a mangled packet under good fingerprints."""

from random import Random

import pytest

from harness.paths import LONG
from keyturn_datapath.rift import counters, envelope
from keyturn_datapath.rift.codec import decode, encode
from tests.support.fabric import key
from tests.support.rift_rigs import advertised, line, prefixes, sealed

SEEDS = range(100 if LONG else 2)
ROUNDS = 2000
EDGES = [0, 1, 2, 3, 9, 24, 25, 127, 128, 255]


def fabric_and_samples(seed):
    """A settled line of three nodes, and all that the first sent to the second."""
    fabric, samples = line(0, 1, 2, settle=False, seed=seed), []
    fabric.tap = lambda name, datagram: samples.append(datagram.data) if name == "a" else None
    fabric.run(3)
    fabric.tap = None
    return fabric, samples


def mangle_bytes(random, data):
    data = bytearray(data)
    for _ in range(random.randint(1, 3)):
        at, span = random.randrange(len(data) + 1), random.choice([1, 1, 1, 2, 4, 8])
        data[at : at + random.choice([span, span, span, 0, len(data)])] = random.choice(
            [random.randbytes(span), bytes([random.choice(EDGES)]) * span, b""]
        )
    return bytes(data)


def mangle_values(random, value):
    """Change a few members of a packet, keeping its shape, so that it gets past the decoder."""
    if isinstance(value, dict):
        return {mangle_values(random, k): mangle_values(random, v) for k, v in value.items()}
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [mangle_values(random, member) for member in value])
    if isinstance(value, int) and random.random() < 0.1:
        return random.choice(EDGES)
    return value


@pytest.mark.parametrize("seed", SEEDS)
def test_each_unauthentic_datagram_is_counted_once_and_changes_nothing(seed):
    random, (fabric, samples) = Random(seed), fabric_and_samples(seed)
    version, sent = fabric["b"].database.version, 0
    for _ in range(ROUNDS):
        sample = random.choice(samples)
        data = mangle_bytes(random, sample)
        # The packet number and the reserved byte are outside the fingerprint.
        if all(data[5:] != other[5:] for other in samples):
            fabric.inject("b", "a", data, random.random() < 0.5)
            sent += 1
    fabric.run(5)
    assert fabric.authentication_errors() == sent > ROUNDS / 2
    assert fabric["b"].database.version == version and fabric.flaps() == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_node_recovers_from_a_neighbor_that_signs_nonsense(seed):
    random, (fabric, samples) = Random(seed), fabric_and_samples(seed)
    for round_number in range(ROUNDS):
        parsed = envelope.parse(random.choice(samples))
        decoded = decode(parsed.payload)
        if decoded.content.lie and round_number < ROUNDS * 0.8:
            continue  # A bad LIE takes the link down, and flooding is then ignored.
        if random.random() < 0.5:
            payload = mangle_bytes(random, parsed.payload)
        else:
            payload = encode(mangle_values(random, decoded))
        origin, lifetime = (
            key(1) if decoded.content.tie else None,
            random.choice([0, 1, 500, 2**32 - 2]),
        )
        data = sealed(fabric, "a", "b", payload, origin, lifetime)
        fabric.inject("b", "a", data, bool(decoded.content.lie))
        fabric.run(0.005)
        if round_number % 100 == 0:
            assert fabric.ties("b") and fabric.interface("b", "a")
    assert fabric["b"].links["a"].channel.counters[counters.DECODE_ERRORS].packets > 100
    fabric.commit("b", prefixes=prefixes(3))
    fabric.run_until(fabric.all_three_way)
    fabric.run_until(lambda: prefixes(3).items() <= advertised(fabric, "c", 2).items())
    assert fabric.interface("c", "b").flaps == 0
