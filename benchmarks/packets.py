"""The cost of RIFT packets, as ratios within one run.

python benchmarks/packets.py [--rift-python CHECKOUT]

The checkout, which KEYTURN_RIFT_PYTHON may also name, needs its requirements in a `.venv`.
"""

import argparse
import contextlib
import hmac
import json
import logging
import multiprocessing
import os
import resource
import socket
import statistics
import subprocess
import time
import timeit
from collections.abc import Callable
from dataclasses import replace
from ipaddress import ip_address
from multiprocessing.connection import Connection
from pathlib import Path
from random import Random
from unittest import mock

from keyturn_datapath.keychain import NEVER, Algorithm, Key, KeyChain, Secret
from keyturn_datapath.rift import envelope, schema
from keyturn_datapath.rift import packets as p
from keyturn_datapath.rift.authentication import Accepted, verify
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import encode
from keyturn_datapath.rift.config import InterfaceConfig, KeySelection, NodeConfig, Transport
from keyturn_datapath.rift.counters import Failure
from keyturn_datapath.rift.node import Node
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.selection import KeysInForce, resolve
from keyturn_datapath.runtime import Router

SECRET = b"benchmark-secret"
LINKS = 256
LOOPBACK = (ip_address("127.0.0.1"),)
HEADER = p.PacketHeader(8, 0, 1001, 0)


def microseconds(work: Callable[[], object], number: int) -> float:
    return min(timeit.repeat(work, number=number, repeat=15)) / number * 1e6


def row(work: str, figure: str, target: str, met: bool) -> None:
    print(f"{work:<46}{figure:<46}{target:<18}{'met' if met else 'MISSED'}", flush=True)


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
    script = Path(__file__).with_name("packets_peer.py")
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
        our_turns.append({work: microseconds(run, number) for work, run in works.items()})
        their_turns += [time_peer(checkout, datagram, number // 5)] if checkout else []
    for work in works:
        own = min(turn[work] for turn in our_turns)
        if their_turns:
            ratio = min(turn[work] for turn in their_turns) / own
            row(f"{work} {name}", f"{own:.1f} us, {ratio:.1f}x RIFT-Python", "5x", ratio >= 5)
        else:
            print(f"{f'{work} {name}':<46}{own:.1f} us (no RIFT-Python to compare with)")


def measure_forgery(key_count: int) -> None:
    """From the datagram's arrival at the node to its being counted."""
    selection = KeySelection("c", 1, frozenset(range(1, min(key_count, 255) + 1)))
    interfaces, chains = (InterfaceConfig("e"),), {"c": chain_of(key_count)}
    config = NodeConfig(
        1, outer=selection, origin=KeySelection("c"), interfaces=interfaces, chains=chains
    )
    node, now = Node(1, Random(0)), Now(0, 0)
    node.configure(config, {}, now)
    forged = signed(lie(), Key(1, Algorithm.HMAC_SHA_256, Secret(b"a guess")))
    own = microseconds(lambda: node.receive("e", forged, "192.0.2.1", 1, True, now), 2000)
    floor = microseconds(lambda: hmac.digest(SECRET, forged[40:], "sha256"), 2000)
    assert node.links["e"].channel.counters[Failure.OUTER_FINGERPRINT].packets == 15 * 2000
    figure = f"{own:.2f} us, {own / floor:.1f}x one HMAC"
    row(f"Reject a forged packet, {key_count:,} keys", figure, "3x", own <= 3 * floor)


def measure_forwarding() -> None:
    """Count how often a leaf's TIEs are encoded on their way through a spine."""
    nodes, now = [Node(n, Random(n)) for n in (1, 2, 3)], Now(0, 0)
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


def link_config(system_id: int, transports: list[Transport], active_key: int) -> NodeConfig:
    selection = KeySelection("c", active_key, frozenset({1, 2}))
    return NodeConfig(
        system_id,
        configured_level=int(system_id == 1),
        outer=selection,
        origin=selection,
        interfaces=tuple(InterfaceConfig(f"e{i}", transport=t) for i, t in enumerate(transports)),
        chains={"c": chain_of(2)},
    )


def run_neighbors(transports: list[Transport], orders: Connection) -> None:
    """Be eight leaves, in a process of their own, and send with the key id that is ordered."""
    routers = [Router() for _ in range(8)]
    for router in routers:
        router.start()
    while active_key := orders.recv():
        for index, router in enumerate(routers):
            router.prepare(link_config(2 + index, transports[index::8], active_key)).apply()
    for router in routers:
        router.stop()


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for each in held:
            each.bind(("127.0.0.1", 0))
        return [each.getsockname()[1] for each in held]


def measure_links() -> None:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    ports = free_ports(4 * LINKS)
    quads = [ports[i : i + 4] for i in range(0, len(ports), 4)]
    ours = [Transport(None, LOOPBACK, LOOPBACK, a, b, flood) for a, b, flood, _ in quads]
    theirs = [Transport(None, LOOPBACK, LOOPBACK, b, a, flood) for a, b, _, flood in quads]
    orders, their_orders = multiprocessing.Pipe()
    neighbors = multiprocessing.Process(
        target=run_neighbors, args=(theirs, their_orders), daemon=True
    )
    neighbors.start()
    router = Router()
    router.start()
    try:
        orders.send(1)
        router.prepare(link_config(1, ours, 1)).apply()
        time.sleep(15)
        started, used = time.monotonic(), time.process_time()
        time.sleep(10)
        share = (time.process_time() - used) / (time.monotonic() - started)
        row(f"{LINKS} signed links at rest", f"{share:.1%} of a core", "10%", share < 0.1)
        router.prepare(link_config(1, ours, 2)).apply()
        orders.send(2)
        time.sleep(5)
        links = [state for name in router.interface_names() if (state := router.interface(name))]
        moved = sum(bool(k.neighbor and k.neighbor.outer_key_id == 2) for k in links)
        flaps = sum(link.flaps for link in links)
        figure = f"{flaps} flaps, {moved} links on the new key"
        row(f"{LINKS} links through a rollover", figure, "no flap", (flaps, moved) == (0, LINKS))
    finally:
        router.stop()
        orders.send(0)
        neighbors.join()


def measure_key_change() -> None:
    ours, theirs, flood = free_ports(3)
    transports = [Transport(None, LOOPBACK, LOOPBACK, ours, theirs, flood)]
    router, delays = Router(), []
    router.start()
    with socket.socket(type=socket.SOCK_DGRAM) as neighbor, contextlib.ExitStack() as stack:
        stack.callback(router.stop)
        neighbor.bind(("127.0.0.1", theirs))
        neighbor.settimeout(10)
        for active_key in [1, 2] * 25:
            config, started = link_config(1, transports, active_key), time.perf_counter()
            router.prepare(config).apply()
            while envelope.parse(neighbor.recv(2000)).outer_key_id != active_key:
                pass
            delays.append((time.perf_counter() - started) * 1000)
    median = statistics.median(delays)
    row("Router's share of commit to new key on wire", f"{median:.2f} ms", "10 ms", median < 10)


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the cost of RIFT packets.")
    default = os.environ.get("KEYTURN_RIFT_PYTHON")
    parser.add_argument("--rift-python", type=Path, default=default, metavar="CHECKOUT")
    checkout = parser.parse_args().rift_python
    logging.getLogger("keyturn.rift").addHandler(logging.NullHandler())
    measure_codec("a LIE", lie(), 1000, checkout)
    measure_codec("a 100-prefix TIE", tie(), 50, checkout)
    measure_forgery(1)
    measure_forgery(10_000)
    measure_forwarding()
    measure_key_change()
    measure_links()


if __name__ == "__main__":
    main()
