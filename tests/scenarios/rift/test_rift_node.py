"""A real `keyturn serve`, against a neighbor whose packets owe nothing to the router's code."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from lxml import etree

from harness.commands import keyturn
from harness.node import Node
from harness.paths import find_program, needs_program, needs_root
from harness.rift_neighbor import NEIGHBOR_ID, NODE_ID, Neighbor
from harness.rift_wire import (
    ALL_ONES,
    WireKey,
    empty_tide,
    integer,
    lie,
    prefix_tie,
    with_origin,
    wrap,
)
from harness.waiting import wait_until
from keyturn.lab.ports import free_ports

RIFT = "/restconf/data/keyturn-rift:rift"
CHAIN = "/restconf/data/ietf-key-chain:key-chains/key-chain=c"
OUTER, ORIGIN = WireKey(7, " <&> é "), WireKey(66051, "origin", "hmac-sha-512")
NEXT_OUTER, NEXT_ORIGIN = WireKey(8, "next", "sha-1"), WireKey(16777215, "last", "hmac-sha-384")
TOTAL = "total-authentication-errors"


class Rig:
    def __init__(self, node, neighbor):
        self.node, self.neighbor, self.http = node, neighbor, node.http
        self._sequence = 0

    def link(self):
        return self.http.get(f"{RIFT}/interface=e").json()["keyturn-rift:interface"][0]

    def counters(self, part="security"):
        return {c["name"]: int(c["packets"]) for c in self.link()[part]["counter"]}

    def ties(self, originator):
        ties = self.http.get(RIFT, params={"fields": "tie"}).json()["keyturn-rift:rift"]["tie"]
        return [tie for tie in ties if tie["originator"] == str(originator)]

    def flood(self, body, lifetime=1000):
        self.neighbor.send(self.neighbor.wrap(body, lifetime), as_lie=False)

    def originate(self, key):
        """Send a new version of a TIE, and wait until the node has it and all that came before."""
        self._sequence += 1
        self.flood(with_origin(prefix_tie(NEIGHBOR_ID, self._sequence), key))
        wanted = str(self._sequence)
        wait_until(lambda: wanted in [t["sequence"] for t in self.ties(NEIGHBOR_ID)], "the TIE")

    def select(self, purpose, active, *accepted):
        settings = {
            "key-chain": "c",
            "active-key": active.id,
            "accept-key": [k.id for k in accepted],
        }
        name = f"{purpose}-authentication"
        return self.http.put(f"{RIFT}/{name}", json={f"keyturn-rift:{name}": settings})

    def wait_for_key(self, key):
        self.neighbor.key = key
        wait_until(lambda: self.link()["neighbor"]["outer-key-id"] == key.id, "the neighbor's key")

    def own_ties_signed_by(self, key):
        """Ask for the node's TIEs, and check their origin fingerprints."""
        self.neighbor.heard.clear()
        self.flood(empty_tide(NEIGHBOR_ID), ALL_ONES)

        def signed():
            bodies = [p.body for _, _, p in list(self.neighbor.heard) if p.lifetime != ALL_ONES]
            return [body for body in bodies if body == with_origin(body[4 + 4 * body[3] :], key)]

        return wait_until(signed, "a TIE under the key")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    directory = tmp_path_factory.mktemp("rift")
    # The long hold time keeps a busy machine from ending the adjacency.
    with Neighbor(*free_ports(2), holdtime=600) as neighbor:
        keys = [OUTER.as_json(), ORIGIN.as_json(), NEXT_OUTER.as_json(), NEXT_ORIGIN.as_json()]
        selections = ({"active-key": key.id} for key in (OUTER, ORIGIN))
        config = directory / "config.json"
        config.write_text(json.dumps(neighbor.node_configuration(keys, *selections)))
        with Node(directory / "node", "--config", config, "--log-level", "debug") as node:
            rig, neighbor.key = Rig(node, neighbor), OUTER
            wait_until(lambda: rig.link()["state"] == "three-way", "three-way")
            yield rig


@pytest.fixture
def rig(running):
    running.http.post("/restconf/operations/keyturn-rift:clear-statistics").raise_for_status()
    yield running
    assert (running.link()["state"], running.link()["flaps"]) == ("three-way", 0)
    assert "internal error" not in running.node.log


def test_what_the_node_sends_verifies_elsewhere_and_matches_its_state(rig):
    rig.own_ties_signed_by(ORIGIN)
    for _, _, packet in list(rig.neighbor.heard):
        assert (packet.key_id, packet.fingerprint) == (OUTER.id, OUTER.sign(packet.covered))
        assert packet.remote == 1 and packet.number > 0
    wait_until(lambda: rig.link()["security"]["nonces"]["last-sent"] == rig.neighbor.nonce)
    assert rig.link()["security"]["nonces"]["last-received-lie"] == 1


def test_each_kind_of_bad_packet_is_counted_once_under_its_name_and_logged(rig):
    neighbor, tie = rig.neighbor, prefix_tie(99)
    good = neighbor.wrap(neighbor.lie())
    bad = {
        "missing-outer-security-envelope": good[:20],
        "zero-outer-key-id-not-accepted": wrap(neighbor.lie(), WireKey(0), remote=neighbor.nonce),
        "non-zero-outer-key-id-not-accepted": wrap(lie(2), NEXT_OUTER, remote=neighbor.nonce),
        "incorrect-outer-fingerprint": good[:-9] + b"\xff" + good[-8:],
        "reflected-nonce-out-of-sync": wrap(lie(2), OUTER, remote=(neighbor.nonce - 7) % 65535 + 1),
        "missing-tie-origin-security-envelope": neighbor.wrap(tie),
    }
    for name, (payload, key) in {
        "zero-tie-origin-key-id-not-accepted": (tie, WireKey(0)),
        "non-zero-tie-origin-key-id-not-accepted": (tie, NEXT_ORIGIN),
        "inconsistent-tie-origin-key-id-and-fingerprint": (tie, WireKey(ORIGIN.id)),
        "incorrect-tie-origin-fingerprint": (tie, ORIGIN._replace(secret="forged")),
        "unexpected-tie-origin-security-envelope": (empty_tide(NEIGHBOR_ID), ORIGIN),
    }.items():
        bad[name] = neighbor.wrap(with_origin(payload, key), 1000)
    for datagram in bad.values():
        neighbor.send(datagram, as_lie=False)
    rig.originate(ORIGIN)
    assert {name: n for name, n in rig.counters().items() if name in bad} == dict.fromkeys(bad, 1)
    assert rig.counters()[TOTAL] == len(bad) == 11 and rig.ties(99) == []
    assert rig.counters()["non-empty-origin-fingerprint-accepted"] == 1
    for name in bad:
        line = rf'ERROR .* interface="e" source=127.0.0.1 key-id=\w+ counter={name} .*cause="\w'
        wait_until(lambda line=line: re.search(line, rig.node.log), f"a line about {name}")


def test_the_ttl_and_the_order_of_packet_numbers_are_counted(rig):
    for number, ttl in [(65534, 1), (65535, 255), (1, 1), (3, 1), (2, 1), (9, 64)]:
        tide = rig.neighbor.wrap(empty_tide(NEIGHBOR_ID), number=number)
        rig.neighbor.send(tide, as_lie=False, ttl=ttl)
    rig.originate(ORIGIN)
    counted = rig.counters("statistics")
    assert (counted["rx-ipv4-tide-packets"], counted["rx-bad-ttl"]) == (5, 1)
    assert counted["rx-ipv4-tide-misorders"] == counted["total-rx-misorders"] == 2


def test_the_guides_rollover_is_hitless_and_each_hasty_step_is_refused(rig):
    def refused(reply):
        (error,) = reply.json()["ietf-restconf:errors"]["error"]
        return reply.status_code, error["error-app-tag"]

    rig.originate(ORIGIN)
    for (outer, origin), (new_outer, new_origin) in [
        ((OUTER, ORIGIN), (NEXT_OUTER, NEXT_ORIGIN)),
        ((NEXT_OUTER, NEXT_ORIGIN), (OUTER, ORIGIN)),
    ]:
        before = [int(tie["sequence"]) for tie in rig.ties(NODE_ID)]
        for purpose, old, new in (("outer", outer, new_outer), ("origin", origin, new_origin)):
            assert refused(rig.select(purpose, new)) == (400, "key-in-use")
            assert rig.select(purpose, old, new).is_success
            assert rig.select(purpose, new, old).is_success
            assert refused(rig.http.delete(f"{CHAIN}/key={old.id}")) == (400, "unknown-key")
        after = [(int(tie["sequence"]) - 1, tie["origin-key-id"]) for tie in rig.ties(NODE_ID)]
        assert after == [(sequence, new_origin.id) for sequence in before]
        rig.own_ties_signed_by(new_origin)
        rig.wait_for_key(new_outer)
        rig.originate(new_origin)
        assert rig.select("outer", new_outer).is_success
        assert rig.select("origin", new_origin).is_success
    assert rig.counters()[TOTAL] == 0


def test_well_signed_nonsense_leaves_the_node_and_its_state_sound(rig):
    nested = {99: (12, b"\x0c\x00\x63" * 15_000 + bytes(15_001))}
    huge_list = {99: (15, b"\x0c\x7f\xff\xff\xff")}
    for payload in (b"", lie(2, more=nested), lie(2, more=huge_list), lie(2, more={2: None})):
        rig.neighbor.send(rig.neighbor.wrap(payload))
    name = "\0\x1b[2J<&\ufffe"
    rig.neighbor.send(rig.neighbor.wrap(rig.neighbor.lie(name=name, more={5: integer(32, 0)})))
    largest = prefix_tie(2**64 - 1, 2**64 - 1, ALL_ONES, range(2000))
    rig.flood(with_origin(largest, ORIGIN), ALL_ONES - 1)
    rig.flood(with_origin(prefix_tie(0), ORIGIN))
    wait_until(lambda: rig.counters("statistics")["rx-decode-errors"] == 5, "the errors")
    assert rig.ties(2**64 - 1)[0]["sequence"] == str(2**64 - 1)
    etree.fromstring(rig.http.get(RIFT, headers={"Accept": "application/yang-data+xml"}).content)


def test_a_stream_of_forgeries_is_all_counted_in_bounded_logs_and_memory(rig):
    def kilobytes():
        status = Path(f"/proc/{rig.node.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1])

    lines, memory = rig.node.log.count(" refused "), kilobytes()
    intervals = rig.node.log.count(" refusals-muted ")
    for burst in range(1, 101):
        # A burst fits the smallest socket buffer, so that none is lost on a busy machine.
        for index in range(200):
            forged = WireKey(OUTER.id, f"guess {burst} {index}")
            rig.neighbor.send(wrap(lie(2), forged, remote=rig.neighbor.nonce))
        wait_until(lambda burst=burst: rig.counters()[TOTAL] == 200 * burst, "the count")
    intervals = rig.node.log.count(" refusals-muted ") - intervals
    assert rig.node.log.count(" refused ") - lines <= 100 * (intervals + 1) < 10_000
    assert kilobytes() - memory < 10_000


@needs_root
@needs_program("tcpdump")
def test_a_capture_by_tcpdump_verifies_with_the_nodes_own_configuration(rig, tmp_path):
    port = rig.link()["transport"]["lie-tx-port"]
    command = [find_program("tcpdump"), "-i", "lo", "-c", "2", "-w", "-", f"udp dst port {port}"]
    capture = subprocess.run(command, capture_output=True, check=True, timeout=60).stdout
    (tmp_path / "rift.pcap").write_bytes(capture)
    (tmp_path / "keys").write_bytes(rig.http.get(CHAIN, params={"content": "config"}).content)
    decode = ("decode", tmp_path / "rift.pcap", "--keys", tmp_path / "keys")
    assert keyturn(*decode).succeeded().count("outer: verified by key 7 (hmac-sha-256)") == 2
    (tmp_path / "keys").write_bytes(rig.http.get(CHAIN).content)
    assert "holds no secret" in keyturn(*decode).failed()
