"""Moving datagrams between the sockets and the node."""

import itertools
import socket
import struct
import sys
import threading
import time
from ipaddress import ip_address

import pytest

from harness.waiting import wait_until
from keyturn_datapath.rift.channel import Datagram
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import InterfaceConfig
from keyturn_datapath.runtime.network import Network
from keyturn_datapath.runtime.transfer import _time_and_ttl
from tests.support.rift_rigs import loopback_link


class Pair:
    """Both ends of a link in one `Network`."""

    def __init__(self, addresses):
        self.address, self.network, self.taken = addresses[0], Network(), []
        ours, self.theirs = loopback_link(tuple(map(ip_address, addresses)))
        ends = (InterfaceConfig("a", transport=ours), InterfaceConfig("b", transport=self.theirs))
        self.network.install(self.network.plan(ends, strict=True))

    def send(self, payloads, as_lies):
        port = self.theirs.lie_rx_port if as_lies else self.theirs.flood_port
        return self.network.send([Datagram("a", self.address, port, data) for data in payloads])

    def turn(self, clock=lambda: Now(0, 0)):
        self.network.read(self.network.wait(0)[0], lambda *a: self.taken.append(a[:5]), clock)
        return len(self.taken)


@pytest.fixture
def pair(request):
    addresses = getattr(request, "param", "127.0.0.1").split()
    if "::1" in addresses:
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this host lacks IPv6")
    made = Pair(addresses)
    yield made
    made.network.close()


@pytest.mark.parametrize("pair", ["127.0.0.1", "::1"], indirect=True)
def test_datagrams_of_any_size_arrive_whole_and_in_order(pair):
    payloads = [b"", b"x" * 65_507, *(bytes([n]) * n for n in range(150))]
    assert pair.send(payloads, as_lies=True) == []
    wait_until(lambda: pair.turn() == len(payloads), "every datagram")
    assert pair.taken == [("b", data, pair.address, 1, True) for data in payloads]
    assert len(pair.send([bytes(70_000)], as_lies=True)) == 1


@pytest.mark.parametrize("pair", ["127.0.0.1 ::1"], indirect=True)
def test_lies_of_both_families_are_taken_in_the_order_in_which_they_came(pair):
    sent = [(bytes([n]), "::1" if n % 3 else "127.0.0.1") for n in range(9)]

    def in_order():
        pair.taken.clear()
        pair.network.send([Datagram("a", to, pair.theirs.lie_rx_port, data) for data, to in sent])
        wait_until(lambda: pair.turn() == len(sent), "every datagram")
        return [(data, source) for _, data, source, _, _ in pair.taken] == sent

    # The kernel takes a moment to start stamping packets.
    wait_until(in_order, "the order of sending")


def test_costly_flooding_waits_its_turn_behind_lies_and_is_not_lost(pair):
    seconds = itertools.count()

    def turn():
        return pair.turn(lambda: Now(next(seconds), 0))

    pair.send([bytes([n]) for n in range(100)], as_lies=False)
    wait_until(turn, "a datagram")
    pair.send([b"hello"], as_lies=True)
    wait_until(lambda: turn() and any(is_lie for *_, is_lie in pair.taken), "the LIE")
    assert len(pair.taken) < 50
    for _ in range(100):
        turn()
    assert [data for _, data, _, _, is_lie in pair.taken if not is_lie] == [
        bytes([n]) for n in range(100)
    ]


def test_no_other_thread_gets_the_interpreter_between_packets(pair):
    steps, done, interval = [], threading.Event(), sys.getswitchinterval()

    def manage():
        while not done.is_set():
            steps.append(time.sleep(0))

    def is_undisturbed():
        before = len(steps)
        for _ in range(20):
            pair.send([b"hello"] * 100, as_lies=True)
            pair.network.read(every_socket, lambda *a: pair.taken.append(a), lambda: Now(0, 0))
        return len(steps) == before

    manager = threading.Thread(target=manage)
    every_socket = [each.socket.fileno() for each in pair.network.wiring.sockets.listeners.values()]
    sys.setswitchinterval(60)
    try:
        manager.start()
        # A finalizer or a thread left by another test can take the interpreter once in a while.
        assert any(is_undisturbed() for _ in range(10)) and len(pair.taken) > 1000
    finally:
        done.set()
        manager.join()
        sys.setswitchinterval(interval)


def control(level, kind, data):
    header = struct.pack("Nii", socket.CMSG_LEN(len(data)), level, kind)
    return (header + data).ljust(socket.CMSG_SPACE(len(data)), b"\0")


def test_control_messages_are_read_by_level_and_type_and_never_past_their_end():
    time = control(socket.SOL_SOCKET, 35, struct.pack("ll", 7, 8))
    ttl = control(socket.IPPROTO_IP, socket.IP_TTL, struct.pack("i", 255))
    other = control(socket.IPPROTO_IP, socket.IP_TOS, struct.pack("i", 1))
    assert _time_and_ttl(other + ttl + time) == ((7, 8), 255)
    assert _time_and_ttl(time + other) == _time_and_ttl(time + ttl[:18]) == ((7, 8), 0)
