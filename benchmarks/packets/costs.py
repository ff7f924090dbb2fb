"""The processor time of one packet, against RIFT-Python's and against a bare HMAC."""

import hmac
import json
import os
import subprocess
import time
import timeit
from collections.abc import Callable
from dataclasses import replace
from math import inf
from pathlib import Path
from random import Random
from unittest import mock

from benchmarks.table import duration, row
from keyturn_datapath.keychain import NEVER, Algorithm, Key, KeyChain, Secret
from keyturn_datapath.rift import envelope, schema
from keyturn_datapath.rift import packets as p
from keyturn_datapath.rift.authentication import Accepted, verify
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.config import InterfaceConfig, KeySelection, NodeConfig
from keyturn_datapath.rift.counters import Failure
from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.selection import KeysInForce, resolve

SECRET = b"benchmark-secret"
HEADER = p.PacketHeader(8, 0, 1001, 0)


def seconds(work: Callable[[], object], number: int) -> float:
    return min(timeit.repeat(work, timer=time.process_time, number=number, repeat=15)) / number


def chain_of(count: int) -> KeyChain:
    """Key 1 is sent, and the rest are accepted."""
    first = Key(1, Algorithm.HMAC_SHA_256, Secret(SECRET))
    return KeyChain.of(
        "c", [first, *(replace(first, id=i + 1, send=NEVER) for i in range(1, count))]
    )


def lie() -> p.Packet:
    capabilities, neighbor = p.NodeCapabilities(0, True, 1), p.Neighbor(101, 1)
    content = p.Lie(1, 915, capabilities, 3, "leaf:eth1", 1500, 100, neighbor, 0)
    content = content._replace(not_a_ztp_offer=False, you_are_flood_repeater=True, fabric_id=1)
    return p.Packet(HEADER, p.PacketContent(lie=content))


def tie() -> p.Packet:
    attributes = p.PrefixAttributes(1, loopback=False, directly_attached=True)
    element = p.PrefixElement({Prefix(4, (10 << 24) + i, 32): attributes for i in range(100)})
    header = p.TieHeader(p.TieId(2, 1001, 3, 1), 1)
    return p.Packet(HEADER, p.PacketContent(tie=p.Tie(header, p.TieElement(prefixes=element))))


def signed(packet: p.Packet, key: Key) -> bytes:
    body, lifetime = encode(packet), envelope.NO_LIFETIME
    if packet.content.tie:
        body, lifetime = envelope.seal_origin(body, key.id, key.fingerprint), 1000
    return envelope.seal(body, key.id, key.fingerprint, 1, 1, 0, lifetime)


def time_peer(checkout: Path, datagram: bytes, number: int) -> dict[str, float]:
    script = Path(__file__).with_name("peer.py")
    command = [str(checkout / ".venv/bin/python"), str(script), datagram.hex(), str(number)]
    environment = {**os.environ, "PYTHONPATH": str(checkout / "rift")}
    output = subprocess.run(command, env=environment, input=SECRET, capture_output=True, check=True)
    return {work: float(figure) for work, figure in json.loads(output.stdout).items()}


def measure_codec(name: str, packet: p.Packet, number: int, checkout: Path | None) -> None:
    chain = chain_of(1)
    keys, key = KeysInForce(resolve(KeySelection("c")), chain, 0), chain.keys[1]
    datagram = signed(packet, key)
    verdict = verify(datagram, keys, keys)
    assert isinstance(verdict, Accepted) and verdict.packet == packet
    works = {
        "Verify and decode": lambda: verify(datagram, keys, keys),
        "Encode and sign": lambda: signed(packet, key),
    }
    # The two take turns, and each keeps its best, so that a busy spell favours neither.
    our_turns, their_turns = [], []
    for _ in range(4):
        our_turns.append({work: seconds(run, number) for work, run in works.items()})
        their_turns += [time_peer(checkout, datagram, number // 5)] if checkout else []
    for work in works:
        own = min(turn[work] for turn in our_turns)
        if their_turns:
            ratio = min(turn[work] for turn in their_turns) / own
            row(
                f"{work} {name}",
                f"{duration(own)}, {ratio:.1f} times faster than RIFT-Python",
                "5 times",
                ratio >= 5,
            )
        else:
            row(f"{work} {name}", f"{duration(own)}, with no RIFT-Python to compare")


def measure_forgery(key_count: int) -> None:
    """From the datagram's arrival at the node to its being counted."""
    selection = KeySelection("c", 1, frozenset(range(1, min(key_count, 255) + 1)))
    interfaces, chains = (InterfaceConfig("e"),), {"c": chain_of(key_count)}
    config = NodeConfig(
        1, outer=selection, origin=KeySelection("c"), interfaces=interfaces, chains=chains
    )
    node, now = RiftNode(1, Random(0)), Now(0, 0)
    node.configure(config, {}, now)
    forged = signed(lie(), Key(1, Algorithm.HMAC_SHA_256, Secret(b"a guess")))
    own = floor = inf
    covered = forged[40:]
    for _ in range(4):
        own = min(own, seconds(lambda: node.receive("e", forged, "192.0.2.1", 1, True, now), 2000))
        floor = min(floor, seconds(lambda: hmac.digest(SECRET, covered, "sha256"), 2000))
    assert node.links["e"].channel.counters[Failure.OUTER_FINGERPRINT].packets == 4 * 15 * 2000
    figure = f"{duration(own)}, {own / floor:.1f} times one HMAC"
    row(
        f"Reject a forged packet, {key_count:,} keys in the chain",
        figure,
        "3 times",
        own <= 3 * floor,
    )


def measure_forwarding() -> None:
    """Count how often a leaf's TIEs are encoded on their way through a spine."""
    nodes, now = [RiftNode(n, Random(n)) for n in (1, 2, 3)], Now(0, 0)
    metrics = {Prefix(4, i, 32): 1 for i in range(1000)}
    for level, (node, names) in enumerate(
        zip(nodes, (["up"], ["down", "up"], ["down"]), strict=True)
    ):
        interfaces = tuple(InterfaceConfig(name) for name in names)
        config = NodeConfig(level + 1, None, level, prefixes=metrics, interfaces=interfaces)
        node.configure(config, {}, now)
    encoder = mock.Mock(wraps=schema.PACKET.write)
    with mock.patch.object(schema, "PACKET", schema.PACKET._replace(write=encoder)):
        for step in range(100):
            now = Now(step / 50, step / 50)
            for index, node in enumerate(nodes):
                node.advance(now)
                for name, address, port, data in node.take_output()[0]:
                    far, side = (index + 1, "down") if name == "up" else (index - 1, "up")
                    source = "fe80::1" if ":" in address else "192.0.2.1"
                    nodes[far].receive(side, data, source, 1, port == 914, now)
    ties = [call.args[0].content.tie for call in encoder.call_args_list]
    versions = [each.header for each in ties if each and each.header.tieid.originator == 1]
    arrived = sum(entry.id.originator == 1 for entry in nodes[2].database)
    again = len(versions) - len(set(versions))
    row(
        "Forward a TIE",
        f"{again} new encodings for {arrived} TIEs",
        "none",
        arrived > 0 and not again,
    )


def measure(checkout: Path | None) -> None:
    measure_codec("a LIE", lie(), 1000, checkout)
    measure_codec("a 100-prefix TIE", tie(), 50, checkout)
    measure_forgery(2)
    measure_forgery(10_000)
    measure_forwarding()
