"""Real packets across two spines and four leaves in namespaces, while keys roll and links fail.

With KEYTURN_LONG=1 there are ten rollovers, and the outage after a cut is held to a second.
"""

import contextlib
import json
import os
import re
import signal
import subprocess
import time

import pytest

from harness.commands import keyturn
from harness.fleet import harm, wait_for_hellos
from harness.lab import LEAF_SPINE, Lab
from harness.paths import LONG, needs_program, needs_root
from harness.waiting import wait_until
from tests.support.keyed import patch, settings, write

pytestmark = [needs_root, needs_program("ip", "ping"), pytest.mark.timeout(900)]
LEAVES, SPINES = [f"leaf{n}" for n in (1, 2, 3, 4)], ["spine1", "spine2"]
PINGS_A_SECOND = 100


def kernel_routes(node):
    """The devices of each of keyturn's routes in a node's kernel."""
    found = {}
    for family in ("-4", "-6"):
        shown = node.run("ip", "-json", family, "route", "show", "proto", "96", check=True).stdout
        for route in json.loads(shown):
            hops = [] if route.get("type") == "blackhole" else route.get("nexthops", [route])
            found[route["dst"].replace("default", f"default{family}")] = {h["dev"] for h in hops}
    return found


def routes_of(name, without=None):
    """What a node's kernel should hold in a fabric that lacks one node."""
    if name in LEAVES:
        up = {f"to-{spine}" for spine in SPINES if spine != without}
        return {"default-4": up, "default-6": up}
    return {"default-4": set(), "default-6": set()} | {
        prefix: {f"to-{leaf}"}
        for n, leaf in enumerate(LEAVES, 1)
        for prefix in (f"10.0.{n}.0/24", f"2001:db8:{n}::/64")
        if leaf != without
    }


def converge(lab, without=None):
    for name in lab.nodes.keys() - {without}:
        wanted = routes_of(name, without)
        wait_until(lambda n=name, w=wanted: kernel_routes(lab.nodes[n]) == w, f"{name}'s routes")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Lab(LEAF_SPINE, tmp_path_factory.mktemp("forwarding") / "lab", netns=True) as lab:
        yield lab


@pytest.fixture
def lab(running):
    converge(running)
    return running


class Ping:
    def __init__(self, stack, node, address):
        self._file = node.directory.with_name(f"{node.name}-{address}.ping")
        output = stack.enter_context(self._file.open("wb"))
        words = ["ping", "-n", "-i", str(1 / PINGS_A_SECOND), address]
        command = ["ip", "netns", "exec", node.netns, *words]
        process = stack.enter_context(subprocess.Popen(command, stdout=output))
        stack.callback(process.send_signal, signal.SIGINT)

    def answered(self):
        numbers = re.findall(r"bytes from \S+ icmp_seq=(\d+) ", self._file.read_text())
        return set(map(int, numbers))

    def wait_for_more(self):
        enough = len(self.answered()) + 20
        wait_until(lambda: len(self.answered()) >= enough, "answers")

    def lost(self, since):
        self.wait_for_more()
        answered = self.answered()
        return len(set(range(since, max(answered))) - answered)


@contextlib.contextmanager
def pinging(lab):
    """Between every two leaves, in both families. Yields a function that counts what each lost."""
    pairs = [(a, b) for a in range(1, 5) for b in range(a + 1, 5)]
    with contextlib.ExitStack() as stack:
        pings = [
            Ping(stack, lab.nodes[f"leaf{a}"], address)
            for a, b in pairs
            for address in (f"10.0.{b}.1", f"2001:db8:{b}::1")
        ]
        for ping in pings:
            ping.wait_for_more()
        starts = {ping: max(ping.answered()) for ping in pings}

        def losses():
            lost = [ping.lost(start) for ping, start in starts.items()]
            answered = sum(max(ping.answered()) - start for ping, start in starts.items())
            print(f"{len(pings)} streams sent {answered} pings, and lost {lost}")
            return lost

        yield losses


def keys_sent(lab):
    rifts = [node.rift() for node in lab.nodes.values()]
    [outer] = {link["security"]["send-key-id"] for rift in rifts for link in rift["interface"]}
    [origin] = {rift["security"]["send-key-id"] for rift in rifts}
    return outer, origin


def test_no_ping_is_lost_while_outer_and_origin_keys_roll(lab):
    with pinging(lab) as losses:
        for _ in range(10 if LONG else 1):
            outer, origin = keys_sent(lab)
            keyturn(
                "rollover", "--inventory", lab.inventory, "--chain", "rift", "--yes"
            ).succeeded()
            assert {outer, origin}.isdisjoint(keys_sent(lab))
        assert set(losses()) == {0}


@pytest.mark.parametrize(("name", "device"), [("leaf4", "to-spine1"), ("spine2", "to-leaf4")])
def test_traffic_goes_round_a_cut_link_without_waiting_for_the_hold_time(lab, name, device):
    far, leaf1 = lab.nodes[device.removeprefix("to-")], lab.nodes["leaf1"]
    [other] = set(SPINES) - {name, far.name}
    logged = len(far.log_file.read_text())
    with pinging(lab) as losses:
        lab.nodes[name].run("ip", "link", "set", device, "down", check=True)
        try:
            wait_until(lambda: kernel_routes(leaf1).get("10.0.4.0/24") == {f"to-{other}"})
            worst = max(losses())
            shown = keyturn("show", "routes", "10.0.4.1", "--dir", leaf1.directory).succeeded()
        finally:
            lab.nodes[name].run("ip", "link", "set", device, "up", check=True)
    assert "disaggregated" in shown and f"to-{other}" in shown
    assert "has no carrier" in far.log_file.read_text()[logged:]
    assert worst < PINGS_A_SECOND or not LONG


def test_a_spine_is_drained_without_loss(lab):
    with pinging(lab) as losses:
        write(lab.nodes["spine1"], settings(overload=True))
        for leaf in LEAVES:
            wanted = routes_of(leaf, without="spine1")
            wait_until(lambda n=leaf, w=wanted: kernel_routes(lab.nodes[n]) == w, "the drain")
        write(lab.nodes["spine1"], settings(overload=False))
        converge(lab)
        assert set(losses()) == {0}


def test_install_routes_is_turned_off_and_on_by_commit(lab):
    write(lab.nodes["leaf1"], settings(install_routes=False))
    wait_until(lambda: not kernel_routes(lab.nodes["leaf1"]), "the routes to go")
    write(lab.nodes["leaf1"], settings(install_routes=True))
    converge(lab)


@contextlib.contextmanager
def mistyped(node, key_id):
    chain = "/restconf/data/ietf-key-chain:key-chains/key-chain=rift"
    reply = node.http.get(f"{chain}/key={key_id}/key-string?content=config")
    right = reply.raise_for_status().json()["ietf-key-chain:key-string"]

    def use(secret):
        keys = [{"name": "rift", "key": [{"key-id": str(key_id), "key-string": secret}]}]
        edit = {"ietf-key-chain:key-chains": {"key-chain": keys}}
        patch(node, edit | settings(protect_adjacencies=False)).raise_for_status()

    use({"keystring": "mistyped"})
    try:
        yield
    finally:
        use(right)


def forwarded(node):
    counters = node.run("cat", "/proc/net/snmp", "/proc/net/snmp6", check=True).stdout
    names, values = (line.split() for line in counters.splitlines()[:2])
    ipv6 = re.search(r"Ip6OutForwDatagrams\s+(\d+)", counters)[1]
    return int(values[names.index("ForwDatagrams")]) + int(ipv6)


def test_a_spine_with_a_wrong_origin_key_attracts_no_traffic(lab):
    spine = lab.nodes["spine2"]
    with mistyped(spine, keys_sent(lab)[1]):
        converge(lab, without="spine2")
        before = forwarded(spine)
        with pinging(lab) as losses:
            assert set(losses()) == {0}
        assert forwarded(spine) == before and set(spine.states().values()) == {"three-way"}


def test_the_prefixes_of_a_leaf_with_a_wrong_outer_key_appear_nowhere(lab):
    with mistyped(lab.nodes["leaf4"], keys_sent(lab)[0]):
        converge(lab, without="leaf4")
        for name in lab.nodes.keys() - {"leaf4"}:
            prefixes = {route["prefix"] for route in lab.nodes[name].rift()["route"]}
            assert prefixes.isdisjoint({"10.0.4.0/24", "2001:db8:4::/64"})
        assert lab.nodes["leaf1"].run("ping", "-c1", "-W1", "10.0.4.1").returncode


def restart(lab, *words):
    assert "has restarted" in keyturn("restart", "-i", lab.inventory, *words).succeeded()


def test_no_ping_is_lost_while_nodes_restart_in_turn_and_all_at_once(lab):
    before, pids = harm(lab.wait_until_up()), [node.pid for node in lab.nodes.values()]
    with pinging(lab) as losses:
        restart(lab, "--at-once", 1 if LONG else 3)
        restart(lab, "--at-once", 6)
        wait_for_hellos(lab)
        assert set(losses()) == {0}
    assert harm(lab) == before and pids == [node.pid for node in lab.nodes.values()]


def test_no_ping_is_lost_while_a_spine_stops_and_starts(lab):
    with pinging(lab) as losses:
        lab.nodes["spine1"].kill(signal.SIGTERM)
        converge(lab, without="spine1")
        lab.nodes["spine1"].restart()
        converge(lab)
        assert set(losses()) == {0}


def test_a_crashed_leaf_keeps_its_routes_until_it_knows_better(lab):
    leaf = lab.nodes["leaf1"]
    spines = [lab.nodes[name] for name in SPINES]
    for spine in spines:
        os.kill(spine.pid, signal.SIGSTOP)
    try:
        leaf.restart()
        time.sleep(4)  # Longer than the hold time, and it has heard nobody.
        assert kernel_routes(leaf) == routes_of("leaf1")
    finally:
        for spine in spines:
            os.kill(spine.pid, signal.SIGCONT)
    converge(lab)
