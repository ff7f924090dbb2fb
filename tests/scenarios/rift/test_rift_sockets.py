"""The router's thread over real sockets: loopback, and devices in network namespaces."""

import contextlib
import os
import socket
import threading
from dataclasses import replace
from ipaddress import ip_address

import pytest

from harness.namespaces import namespace, veth
from harness.paths import LONG, needs_program, needs_root
from harness.waiting import wait_until
from keyturn.lab.ports import free_ports
from keyturn_datapath.keychain import NEVER
from keyturn_datapath.rift import envelope
from keyturn_datapath.rift.config import InterfaceConfig, KeySelection, NodeConfig, Transport
from keyturn_datapath.rift.refusal import InTransport, Refusal
from keyturn_datapath.runtime import Router
from tests.support.fabric import key, keyed
from tests.support.rift_rigs import loopback_link, prefixes


def config(number, *transports, **settings):
    interfaces = tuple(InterfaceConfig(f"eth{n}", transport=t) for n, t in enumerate(transports, 1))
    node = NodeConfig(number, None, number - 1, interfaces=interfaces, **settings)
    return keyed(node, key(1), key(2, send=NEVER))


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:

        def started(config):
            router = Router()
            stack.callback(router.stop)
            router.start()
            router.prepare(config).apply()
            return router

        yield started


def wait_for_state(wanted, *routers, interface="eth1"):
    wait_until(lambda: all(r.interface(interface).state.value == wanted for r in routers), wanted)


def statistics(router):
    return {row.name: row.packets for row in router.statistics("eth1")}


def ties_of(router, originator):
    return [tie for tie in router.ties() if tie.id.originator == originator]


def listener(port):
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", port))
    return sock


def test_two_routers_exchange_a_large_database_and_part_at_once(start):
    ours, theirs = loopback_link()
    a, b = start(config(1, ours, prefixes=prefixes(10_000))), start(config(2, theirs))
    wait_until(lambda: len(ties_of(b, 1)) == len(ties_of(a, 1)) - 1 > 200, "the leaf's North TIEs")
    assert b.interfaces_on_chain("rift") == ("eth1",) and b.key_usage("rift")[1].packets_accepted
    a.stop()
    wait_for_state("one-way", b)
    assert "has stopped" in b.interface("eth1").down_reason
    listener(ours.flood_port).close()


def test_the_new_key_is_on_the_wire_when_apply_returns(start):
    ours, _ = loopback_link()
    with listener(ours.lie_tx_port) as neighbor:
        neighbor.setblocking(False)
        before = config(1, ours)
        start(before).prepare(replace(before, outer=KeySelection("rift", 2))).apply()
        key_ids = []
        with contextlib.suppress(BlockingIOError):
            while True:
                key_ids.append(envelope.parse(neighbor.recv(2000)).outer_key_id)
    assert (key_ids[0], key_ids[-1]) == (1, 2)


def test_a_refused_or_aborted_commit_changes_nothing_and_keeps_no_socket(start):
    (ours, theirs), (extra, _) = loopback_link(), loopback_link()
    a, b = start(config(1, ours)), start(config(2, theirs))
    wait_for_state("three-way", a, b)
    files = len(os.listdir("/proc/self/fd"))
    with listener(extra.flood_port), pytest.raises(Refusal, match="in use") as caught:
        a.prepare(config(1, ours, extra))
    assert caught.value.place == InTransport("eth2", "flood-port")
    with pytest.raises(Refusal, match="'eth1' has it too"):
        a.prepare(config(1, ours, replace(extra, flood_port=ours.flood_port)))
    a.prepare(config(1, ours, extra)).abort()
    assert a.interface("eth2") is None and len(os.listdir("/proc/self/fd")) <= files
    a.prepare(config(1, ours, extra)).apply()
    assert a.interface("eth2") and a.interface("eth1").flaps == 0


def test_ports_and_system_id_change_on_a_running_router(start):
    ours, theirs = loopback_link()
    a, b = start(config(1, ours)), start(config(2, theirs))
    wait_for_state("three-way", a, b)
    swapped = replace(ours, flood_port=free_ports(1)[0])
    a.prepare(replace(config(1, swapped), system_id=9)).apply()
    wait_until(lambda: ties_of(b, 9), "TIEs under the new id")
    listener(ours.flood_port).close()
    a.prepare(None).apply()
    assert (a.interface("eth1"), a.origin_security(), a.ties()) == (None, None, ())


def test_adjacencies_hold_through_forgeries_while_management_is_busy(start):
    ours, theirs = loopback_link()
    a, b = start(config(1, ours)), start(config(2, theirs))
    wait_for_state("three-way", a, b)
    nonce = a.interface("eth1").nonces.last_sent
    forged = envelope.seal(bytes(150), 1, key(1, "forged").fingerprint, 1, 1, nonce)
    lies, pace = statistics(a)["rx-ipv4-lie-packets"], threading.Event()
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        while statistics(a)["rx-ipv4-lie-packets"] < lies + (30 if LONG else 4):
            for _ in range(200):
                sock.sendto(forged, ("127.0.0.1", ours.lie_rx_port))
            sum(range(100_000))
            pace.wait(0.005)
    state = a.interface("eth1")
    assert {c.name: c.packets for c in state.security.counters}[
        "incorrect-outer-fingerprint"
    ] > 5000
    assert state.flaps == b.interface("eth1").flaps == 0


@pytest.fixture
def spaces():
    with namespace() as left, namespace() as right:
        yield left, right


def start_in(spaces, start, *transports):
    routers = []
    for number, (space, transport) in enumerate(zip(spaces, transports, strict=True), 1):
        with space.entered():
            routers.append(start(config(number, transport)))
    return routers


@needs_root
@needs_program("ip")
@pytest.mark.parametrize("family", [4, 6])
def test_multicast_lies_and_flooding_over_a_device(spaces, start, family):
    veth(*spaces, ipv4=family == 4)
    a, b = start_in(spaces, start, Transport(), Transport())
    wait_until(lambda: ties_of(a, 2) and ties_of(b, 1), "TIEs both ways")
    wait_until(lambda: statistics(a)["rx-ipv6-lie-packets"], "IPv6 LIEs")
    wait_until(lambda: ip_address(a.interface("eth1").neighbor.address).version == family)
    assert statistics(a)["rx-bad-ttl"] == 0 and a.interface("eth1").flaps == 0


@needs_root
@needs_program("ip")
def test_a_device_may_come_late_lose_carrier_go_away_and_return(spaces, start):
    a, b = start_in(spaces, start, Transport(), Transport())
    assert a.interface("eth1").down_reason == "There is no device 'eth1'."
    veth(*spaces)
    wait_for_state("three-way", a, b)
    spaces[1].ip("link", "set", "eth1", "down")
    wait_for_state("down", a, b)
    assert a.interface("eth1").down_reason == "Device 'eth1' has no carrier."
    spaces[1].ip("link", "set", "eth1", "up")
    wait_for_state("three-way", a, b)
    spaces[0].ip("link", "delete", "eth1")
    veth(*spaces)
    wait_until(lambda: a.interface("eth1").flaps >= 2)
    wait_for_state("three-way", a, b)


@needs_root
@needs_program("ip")
def test_two_routers_may_share_a_multicast_group_on_one_device(spaces, start):
    veth(*spaces)
    a, b = start_in(
        spaces[:1] * 2,
        start,
        Transport(None, lie_tx_port=1914),
        Transport(None, lie_rx_port=1914, flood_port=1915),
    )
    wait_until(lambda: ties_of(a, 2) and ties_of(b, 1), "TIEs both ways")
