"""The open sockets and devices of a router, and the traffic through them."""

import os
import select
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from heapq import merge
from ipaddress import ip_address
from operator import itemgetter

from keyturn_datapath.rift.channel import Datagram
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import InterfaceConfig
from keyturn_datapath.rift.link import Device
from keyturn_datapath.rift.refusal import Refusal
from keyturn_datapath.runtime.devices import DeviceMonitor, Probe
from keyturn_datapath.runtime.sockets import Endpoint, Listener, SocketPlan, set_multicast_loop
from keyturn_datapath.runtime.transfer import BATCH, Arrival, BatchReader, send

#: Batches from one socket, and seconds of flooding, before timers and other threads get their turn.
_BATCHES, _FLOODING_TIME = 8, 0.02

#: Takes an interface, the data, its source and TTL, whether it came to the LIE port, and the time.
Receiver = Callable[[str, bytes, str, int, bool, Now], None]
#: An endpoint's fields, and a descriptor.
SavedSocket = tuple[str, int, str | None, int, int]


@dataclass(frozen=True, slots=True)
class Wiring:
    """Sockets for a list of interfaces, and the state of each one's device."""

    interfaces: tuple[InterfaceConfig, ...]
    sockets: SocketPlan
    probes: Mapping[str, Probe]
    devices: Mapping[str, Device]


class Network:
    def __init__(self) -> None:
        self.wiring = Wiring((), SocketPlan({}), {}, {})
        self._monitor = DeviceMonitor()
        self._poll = select.epoll()
        self._bell = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._poll.register(self._bell, select.EPOLLIN)
        self._notices = self._monitor.changes.fileno() if self._monitor.changes else None
        if self._notices is not None:
            self._poll.register(self._notices, select.EPOLLIN)
        self._listeners: dict[int, Listener] = {}
        #: Each interface's LIE sockets.
        self._hearing: dict[str, list[Listener]] = {}
        self._senders: dict[tuple[str, bool], socket.socket] = {}
        self._unsettled = False
        self._inherited: dict[Endpoint, int] = {}
        self._reader = BatchReader()
        self._flooding: Iterator[tuple[str, Arrival]] | None = None

    def plan(self, interfaces: tuple[InterfaceConfig, ...], strict: bool) -> Wiring:
        """Open what is missing, and disturb nothing.

        If `strict`, a socket that cannot be opened for a new or changed transport is a refusal.
        Otherwise its link stays down, with the reason, and is tried again.
        """
        current = self.wiring
        plan = SocketPlan(current.sockets.listeners, self._inherited)
        settled = {each.name: each.transport for each in current.interfaces if each.enabled}
        probes, devices = {}, {}
        for interface in interfaces:
            name, probe = interface.name, None
            if not interface.enabled:
                continue
            if (device := interface.device) is not None:
                probe = probes[device] = self._monitor.probe(device)
            devices[name] = probe.device if probe else Device()
            if probe and not probe.index:
                continue
            try:
                plan.add(interface, probe)
            except Refusal as refusal:
                if strict and settled.get(name) != interface.transport:
                    plan.abandon()
                    raise
                devices[name] = replace(devices[name], fault=refusal.cause.rstrip("."))
        return Wiring(interfaces, plan, probes, devices)

    def install(self, wiring: Wiring) -> None:
        old: Mapping[Endpoint, Listener] = self.wiring.sockets.listeners
        new = wiring.sockets.listeners
        for endpoint, listener in old.items():
            if endpoint not in new:
                self._poll.unregister(listener.socket)
                listener.socket.close()
        self._listeners, self._hearing, self._senders, self._flooding = {}, {}, {}, None
        for endpoint, listener in new.items():
            known = old.get(endpoint)
            if known is None:
                self._poll.register(listener.socket, select.EPOLLIN)
            if known is None or known.looped != listener.looped:
                set_multicast_loop(listener)
            self._listeners[listener.socket.fileno()] = listener
            if listener.for_lies:
                self._hearing.setdefault(listener.interface.name, []).append(listener)
            else:
                way = (listener.interface.name, endpoint.address.version == 6)
                self._senders.setdefault(way, listener.socket)
        served = {name for name, _ in self._senders}
        self._unsettled = len(served) < len(wiring.devices) or (
            self._notices is None and bool(wiring.probes)
        )
        wiring.sockets.adopt()
        while self._inherited:
            os.close(self._inherited.popitem()[1])
        self.wiring = wiring

    @property
    def unsettled(self) -> bool:
        """Whether to plan again from time to time, as no notice will say when that would help."""
        return self._unsettled

    def bequeath(self) -> list[SavedSocket]:
        """Return copies of the sockets, which the next program inherits with what waits in them."""
        saved = []
        for at, listener in self.wiring.sockets.listeners.items():
            os.set_inheritable(copy := os.dup(listener.socket.fileno()), True)
            saved.append((str(at.address), at.port, at.device, at.device_index, copy))
        return saved

    def inherit(self, saved: Iterable[SavedSocket]) -> None:
        for address, port, device, index, descriptor in saved:
            os.set_inheritable(descriptor, False)
            self._inherited[Endpoint(ip_address(address), port, device, index)] = descriptor

    def wake(self) -> None:
        os.eventfd_write(self._bell, 1)

    def wait(self, timeout: float) -> tuple[list[int], bool]:
        """Return the sockets that have packets, and whether a device may have changed."""
        ready = [fd for fd, _ in self._poll.poll(0 if self._flooding else max(timeout, 0))]
        if self._bell in ready:
            os.eventfd_read(self._bell)
        if stirred := self._notices in ready:
            self._monitor.drain()
        return ready, stirred

    def read(self, ready: list[int], take: Receiver, clock: Callable[[], Now]) -> None:
        """Pass on the packets that wait, LIEs first: a neighbor floods only after its LIE.

        One packet of flooding can cost a pass over the database. What does not fit this turn is
        left for the next, so that LIEs go on coming and going.
        """
        listeners = [self._listeners[fd] for fd in ready if fd in self._listeners]
        for name in dict.fromkeys(each.interface.name for each in listeners if each.for_lies):
            # In order across address families: once a link is three-way, an earlier LIE that
            # reflects no nonce would count as a replay.
            hearing = self._hearing[name]
            own_port = _own_port(hearing[0])
            for _, data, source, port, ttl in merge(*map(self._drain, hearing), key=itemgetter(0)):
                if port != own_port:
                    take(name, data, source, ttl, True, clock())
        flooding = self._flooding or (
            (listener.interface.name, arrival)
            for listener in listeners
            if not listener.for_lies
            for arrival in self._drain(listener)
        )
        self._flooding, until = None, clock().monotonic + _FLOODING_TIME
        for name, (_, data, source, _, ttl) in flooding:
            take(name, data, source, ttl, False, now := clock())
            if now.monotonic >= until:
                self._flooding = flooding
                return

    def _drain(self, listener: Listener) -> Iterator[Arrival]:
        for _ in range(_BATCHES):
            yield from (batch := self._reader.read(listener.socket, listener.family))
            if len(batch) < BATCH:
                return

    def send(self, datagrams: Iterable[Datagram]) -> list[Datagram]:
        """Returns those that could not be sent."""
        failed = []
        for datagram in datagrams:
            interface, address, port, data = datagram
            sender = self._senders.get((interface, ":" in address))
            if sender is None or not send(sender, data, address, port):
                failed.append(datagram)
        return failed

    def close(self) -> None:
        self.install(self.plan((), strict=False))
        self._monitor.close()
        self._poll.close()
        os.close(self._bell)


def _own_port(listener: Listener) -> int | None:
    """The source port of our own multicast, if that comes back to this socket."""
    transport = listener.interface.transport
    comes_back = (
        listener.looped
        and transport.lie_rx_port == transport.lie_tx_port
        and transport.lie_tx_addresses[0] in transport.lie_rx_addresses
    )
    return transport.flood_port if comes_back else None
