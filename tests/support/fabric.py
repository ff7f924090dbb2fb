"""RIFT nodes joined in memory, on a fake clock, over links with seeded faults."""

import heapq
import itertools
from dataclasses import dataclass, field, replace
from math import inf
from random import Random

from keyturn_datapath.keychain import Algorithm, Key, KeyChain, Secret
from keyturn_datapath.rift import inspection
from keyturn_datapath.rift.checks import Change, check_change, check_config
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import LIE_GROUPS, InterfaceConfig, KeySelection, Transport
from keyturn_datapath.rift.link import Device
from keyturn_datapath.rift.node import RiftNode

#: The wall clock when a fabric starts: 2030-01-01T00:00:00Z.
EPOCH = 1_893_456_000.0
IPV4_ONLY = Transport(lie_rx_addresses=LIE_GROUPS[:1], lie_tx_addresses=LIE_GROUPS[:1])


def key(key_id, secret=None, algorithm="hmac-sha-256", **settings):
    octets = (secret or f"secret-{key_id}").encode()
    return Key(key_id, Algorithm(algorithm), Secret(octets), **settings)


def keyed(config, *keys, **chain_settings):
    """The configuration with `keys` as the chain `rift`, used by lifetime for both envelopes."""
    chain, selection = KeyChain.of("rift", keys, **chain_settings), KeySelection("rift")
    return replace(config, chains={"rift": chain}, outer=selection, origin=selection)


@dataclass
class Wire:
    """A link. Each end is (node name, interface name)."""

    ends: list
    number: int
    carrying: bool = True
    carrier: bool = True

    def address(self, end, version):
        host = self.ends.index(end) + 1
        if version == 6:
            return f"fe80::{self.number:x}:{host}"
        return f"10.{self.number >> 8}.{self.number & 255}.{host}"


@dataclass
class Member:
    config: object
    node: RiftNode | None = None
    wall_offset: float = 0.0
    wake_at: float = inf
    events: list = field(default_factory=list)


class Fabric:
    """`loss` and `duplication` are chances. Each packet takes `delay` plus up to `jitter` seconds,
    so jitter reorders. All four may be changed at any time. `tap(name, datagram)` sees each packet
    sent, and drops it by returning False."""

    def __init__(self, seed=0, loss=0.0, delay=0.001, jitter=0.0, duplication=0.0):
        self.random = Random(seed)
        self.loss, self.delay, self.jitter, self.duplication = loss, delay, jitter, duplication
        self.time = 0.0
        self.tap = None
        self.members = {}
        self.wires = []
        self._wire_at = {}
        self._agenda = []
        self._order = itertools.count()

    def __getitem__(self, name):
        return self.members[name].node

    def now(self, name=None):
        return Now(self.time, EPOCH + self.time + (self.members[name].wall_offset if name else 0))

    def add(self, name, config, **node_settings):
        self.members[name] = Member(config)
        self.start(name, **node_settings)

    def connect(self, *names, interfaces=None, **settings):
        """Join nodes by a link. An interface is named for the node at the far end (`b`, `b-2`) or
        by `interfaces`, and is added with `settings` unless the configuration has it already."""
        wire = Wire([], len(self.wires) + 1)
        self.wires.append(wire)
        for index, name in enumerate(names):
            far = names[(index + 1) % len(names)]
            choices = (far if n == 1 else f"{far}-{n}" for n in itertools.count(1))
            free = (choice for choice in choices if (name, choice) not in self._wire_at)
            end = (name, interfaces[index] if interfaces else next(free))
            wire.ends.append(end)
            self._wire_at[end] = wire
            config = self.config(name)
            if all(interface.name != end[1] for interface in config.interfaces):
                added = InterfaceConfig(end[1], **{"transport": IPV4_ONLY, **settings})
                self._configure(name, replace(config, interfaces=(*config.interfaces, added)))
        return wire

    def config(self, name):
        return self.members[name].config

    def commit(self, name, /, config=None, change=None, **edits):
        """Give a node a configuration, or its own with `edits`. May raise `Refusal`."""
        old, now, change = self.config(name), self.now(name), change or Change()
        config = replace(config or old, **edits)
        check_config(config, old, change)
        if self[name]:
            check_change(config, old, change, inspection.in_use(self[name], now), now.wall)
        self._configure(name, config)

    def start(self, name, **node_settings):
        """Boot a node with nothing but its configuration."""
        member = self.members[name]
        random = Random(self.random.random())
        member.node = RiftNode(member.config.system_id, random, **node_settings)
        self._configure(name, member.config)

    def stop(self, name):
        """Crash a node. Its neighbors find out when their hold times expire."""
        self.members[name].node = None

    def cut(self, a, b=None, carrier=False):
        """Break a wire, or all between two nodes. With `carrier` left up, the break is silent."""
        self._set_wires(a, b, carrying=False, carrier=carrier)

    def mend(self, a, b=None):
        self._set_wires(a, b, carrying=True, carrier=True)

    def step_wall_clock(self, name, seconds):
        self.members[name].wall_offset += seconds
        self._wake(name, self.time)

    def inject(self, name, interface, data, on_lie_port=True, source=None, ttl=1):
        """Hand a node a datagram, by default as if from its neighbor."""
        if source is None:
            wire = self._wire_at[name, interface]
            source = wire.address(next(e for e in wire.ends if e != (name, interface)), 4)
        self._deliver(name, (interface, data, source, ttl, on_lie_port))

    def run(self, seconds):
        end = self.time + seconds
        while self._agenda and self._agenda[0][0] <= end:
            self.time, _, name, packet = heapq.heappop(self._agenda)
            if packet is not None:
                self._deliver(name, packet)
            elif self[name] and self.members[name].wake_at == self.time:
                self._advance(name)
        self.time = end

    def run_until(self, condition, timeout=60.0, step=0.1):
        """Run until `condition()` holds, and return the fake seconds that took."""
        started = self.time
        while not condition():
            assert self.time - started < timeout, f"still not so after {timeout:g} fake seconds"
            self.run(step)
        return self.time - started

    def interface(self, name, interface):
        return self[name].links[interface].snapshot(self.now(name))

    def ties(self, name):
        return inspection.DatabaseView(self[name]).ties(self.now(name))

    def events(self, name, kind):
        return [event for event in self.members[name].events if isinstance(event, kind)]

    def counters(self, name):
        """A node's security counters that are not zero, in packets."""
        rows = inspection.origin_security(self[name]).counters
        return {row.name: row.packets for row in rows if row.packets}

    def links(self):
        return [link for m in self.members.values() if m.node for link in m.node.links.values()]

    def all_three_way(self):
        return all(link.three_way for link in self.links())

    def flaps(self):
        return sum(link.flaps for link in self.links())

    def authentication_errors(self):
        running = (name for name in self.members if self[name])
        return sum(self.counters(name).get("total-authentication-errors", 0) for name in running)

    def _device(self, end):
        wire = self._wire_at.get(end)
        return Device() if wire is None or wire.carrier else Device("the device has no carrier")

    def _configure(self, name, config):
        self.members[name].config = config
        if self[name]:
            devices = {each.name: self._device((name, each.name)) for each in config.interfaces}
            self[name].configure(config, devices, self.now(name))
            self._wake(name, self.time)

    def _set_wires(self, a, b, carrying, carrier):
        wires = [a] if b is None else [w for w in self.wires if {a, b} == {n for n, _ in w.ends}]
        assert wires, f"no link joins {a} and {b}"
        for wire in wires:
            wire.carrying, wire.carrier = carrying, carrier
            for name, interface in wire.ends:
                if self[name] and interface in self[name].links:
                    self[name].set_device(
                        interface, self._device((name, interface)), self.now(name)
                    )
                    self._wake(name, self.time)

    def _wake(self, name, when):
        member = self.members[name]
        if when < member.wake_at or member.wake_at < self.time:
            member.wake_at = when
            heapq.heappush(self._agenda, (when, next(self._order), name, None))

    def _deliver(self, name, packet):
        if self[name] and packet[0] in self[name].links:
            self[name].receive(*packet, self.now(name))
            self._wake(name, self.time)

    def _advance(self, name):
        member = self.members[name]
        member.wake_at = inf
        self._wake(name, max(self.time, member.node.advance(self.now(name))))
        datagrams, events = member.node.take_output()
        member.events += events
        for datagram in datagrams:
            if self.tap is None or self.tap(name, datagram) is not False:
                self._carry(name, datagram)

    def _carry(self, name, datagram):
        sender = (name, datagram.interface)
        wire, chance = self._wire_at.get(sender), self.random.random
        if wire is None or not wire.carrying:
            return
        version = 6 if ":" in datagram.address else 4
        is_lie = datagram.address.startswith(("224.", "ff02:"))
        for end in wire.ends:
            if end == sender or not (is_lie or datagram.address == wire.address(end, version)):
                continue
            packet = (end[1], datagram.data, wire.address(sender, version), 1, is_lie)
            for _ in range(1 + (chance() < self.duplication)):
                if chance() >= self.loss:
                    when = self.time + self.delay + self.jitter * chance()
                    heapq.heappush(self._agenda, (when, next(self._order), end[0], packet))
