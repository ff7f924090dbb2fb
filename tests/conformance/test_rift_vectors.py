"""Packets made by another implementation get the same verdicts and contents here."""

import json
import socket
from collections.abc import Mapping
from random import Random

import dpkt
import pytest

from harness.node import Node as Served
from harness.paths import SHARED, needs_shared
from harness.rift_neighbor import Neighbor
from harness.rift_wire import WireKey
from harness.waiting import wait_until
from keyturn.lab.ports import free_ports
from keyturn_datapath.keychain import KeyChain
from keyturn_datapath.rift import envelope, inspection
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.codec import decode, encode
from keyturn_datapath.rift.config import (
    InterfaceConfig,
    KeySelection,
    NodeConfig,
    Transport,
)
from keyturn_datapath.rift.link import Device
from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.rift.prefix import Prefix
from tests.support.fabric import key

pytestmark = needs_shared
RIFT = "/restconf/data/keyturn-rift:rift"
VECTORS = SHARED / "rift" / "vectors.json"
CASES = json.loads(VECTORS.read_text())["cases"] if VECTORS.exists() else []
DECODABLE = [case for case in CASES if case["verdict"] == "accept"]


def by_name(case):
    return case["name"]


def counted(node):
    return {
        c.name: (c.packets, c.bytes) for c in inspection.origin_security(node).counters if c.packets
    }


@pytest.fixture(scope="module")
def receiver(tmp_path_factory):
    """A real node, and a neighbor that says nothing of its own."""
    with Neighbor(*free_ports(2)) as neighbor, Served(tmp_path_factory.mktemp("v") / "n") as node:
        yield node.http, neighbor


@pytest.mark.parametrize("case", CASES, ids=by_name)
def test_a_node_counts_the_packet_under_the_right_names(receiver, case):
    (http, neighbor), data = receiver, bytes.fromhex(case["packet"])
    keys = [WireKey(k["id"], k["secret"], k["algorithm"]).as_json() for k in case["keys"]]
    outer, origin = (
        {"active-key": case[name]["active"] or "none", "accept-key": case[name]["accept"]}
        for name in ("outer", "origin")
    )
    config = neighbor.node_configuration(keys, outer, origin)
    http.delete(RIFT)
    http.delete("/restconf/data/ietf-key-chain:key-chains")
    http.patch("/restconf/data", json={"ietf-restconf:data": config}).raise_for_status()
    neighbor.send(data, as_lie=case["type"] == "LIE")

    def risen():
        rows = http.get(f"{RIFT}/security").json()["keyturn-rift:security"]["counter"]
        assert len(rows) == 16
        return {r["name"]: (r["packets"], r["bytes"]) for r in rows if r["packets"] != "0"}

    names = case["counter"]
    if case["verdict"] == "reject":
        names = [names, "Total Authentication Errors"]
    assert wait_until(risen) == {n.lower().replace(" ", "-"): ("1", str(len(data))) for n in names}


def plain(value):
    """A decoded value in the vectors' notation."""
    if isinstance(value, Prefix):
        address = value.address if value.version == 4 else value.address.to_bytes(16).hex()
        return {f"ipv{value.version}prefix": {"address": address, "prefixlen": value.length}}
    if hasattr(value, "_asdict"):
        return {name: plain(v) for name, v in value._asdict().items() if v is not None}
    if isinstance(value, Mapping):
        return [{"key": plain(k), "value": plain(v)} for k, v in value.items()]
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else value


def unordered(value, keep_order=False):
    """Sort every array but a TIDE's headers, the schema's one list."""
    if isinstance(value, dict):
        return {k: unordered(v, "start_range" in value) for k, v in value.items()}
    if isinstance(value, list):
        items = [unordered(item) for item in value]
        return items if keep_order else sorted(items, key=lambda v: json.dumps(v, sort_keys=True))
    return value


@pytest.mark.parametrize("case", DECODABLE, ids=by_name)
def test_the_envelope_and_content_decode_and_survive_encoding(case):
    parsed = envelope.parse(bytes.fromhex(case["packet"]))
    expected = dict(case["envelope"])
    if expected["remaining_lifetime"] == envelope.NO_LIFETIME:
        expected["remaining_lifetime"] = None
    assert {name: getattr(parsed, name) for name in expected} == expected

    packet = decode(parsed.payload)
    assert packet.content.kind == case["type"]
    assert unordered(plain(packet)) == unordered(case["content"])
    assert unordered(plain(decode(encode(packet)))) == unordered(case["content"])


def captured():
    with open(SHARED / "rift" / "keyed-session.pcap", "rb") as file:
        for time, frame in dpkt.pcap.Reader(file):
            ip = dpkt.ethernet.Ethernet(frame).data
            family, ttl = (socket.AF_INET, ip.ttl) if ip.v == 4 else (socket.AF_INET6, ip.hlim)
            source = socket.inet_ntop(family, ip.src)
            yield float(time), source, ttl, ip.data.dport == 914, bytes(ip.data.data)


def replay_at_the_spine(accept_any_ttl):
    """Stand in for the capture's spine, with its nonce, and hear all that the leaf sent."""
    keys = [key(7, "link-secret-seven"), key(66051, "leaf-origin-secret", "hmac-sha-512")]
    keys.append(key(300, "spine-origin-secret", "sha-256"))
    config = NodeConfig(
        101,
        configured_level=1,
        outer=KeySelection("c", 7),
        origin=KeySelection("c", 300, frozenset({66051})),
        interfaces=(InterfaceConfig("eth1", transport=Transport(accept_any_ttl=accept_any_ttl)),),
        chains={"c": KeyChain.of("c", keys)},
    )
    node, frames = RiftNode(101, Random(0)), list(captured())
    node.configure(config, {"eth1": Device(mtu=1500)}, Now(frames[0][0], frames[0][0]))
    spine_nonce = None
    for time, source, ttl, is_lie, data in frames:
        node.advance(Now(time, time))
        if source in ("192.0.2.1", "fe80::ff:fe00:1"):
            spine_nonce = envelope.parse(data).nonce_local
        else:
            node.links["eth1"].channel.nonces.last_sent = spine_nonce
            node.receive("eth1", data, source, ttl, is_lie, Now(time, time))
    return node


def test_the_captured_session_brings_up_the_link_and_fills_the_database():
    node = replay_at_the_spine(accept_any_ttl=True)
    link = node.links["eth1"]
    assert (link.three_way.system_id, link.three_way.lie.name, link.flaps) == (1001, "leaf:eth1", 0)
    assert {name: packets for name, (packets, _) in counted(node).items()} == {
        "non-empty-outer-fingerprint-accepted": 49,
        "non-empty-origin-fingerprint-accepted": 2,
    }
    ties = {entry.id[:3]: entry for entry in node.database if entry.id.originator == 1001}
    assert {entry.origin.id for entry in ties.values()} == {66051}
    assert {str(p): a.metric for p, a in ties[2, 1001, 3].tie.content.prefixes.items()} == {
        "198.51.100.0/25": 1,
        "198.51.100.128/26": 2,
        "10.1.0.1/32": 3,
        "2001:db8:1::/48": 1,
        "3fff:2::1/128": 2,
    }


def test_flooding_with_ttl_64_is_ignored_by_default():
    node = replay_at_the_spine(accept_any_ttl=False)
    assert node.links["eth1"].three_way
    assert {entry.id.originator for entry in node.database} == {101}
    assert {c.name: c.packets for c in inspection.statistics(node, "eth1")}["rx-bad-ttl"] == 13
