"""The router on a thread of its own, and management's way in to it."""

import sys
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from random import SystemRandom
from typing import TypeVar

from keyturn_common.logs import log_fault
from keyturn_datapath.kernel import Installer
from keyturn_datapath.rift import counters, handover, inspection
from keyturn_datapath.rift.checks import Change, InUse, check_change, check_config
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import NodeConfig
from keyturn_datapath.rift.events import Event
from keyturn_datapath.rift.link import Device
from keyturn_datapath.rift.logs import log
from keyturn_datapath.rift.node import TICK, RiftNode
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing import Route
from keyturn_datapath.rift.selection import KeyRing
from keyturn_datapath.rift.state import (
    CounterState,
    InterfaceState,
    KeyUsage,
    SecurityState,
    TieState,
)
from keyturn_datapath.runtime.network import Network, Wiring
from keyturn_datapath.runtime.settling import Settling

#: How long the router, when it wakes, may wait for a busy thread to yield the interpreter.
#: Shorter is worse: at 50 µs, a flood of forgeries during a bulk load costs the adjacency.
_SWITCH_INTERVAL = 0.0002
#: The least time that a turn takes if it answers nothing. Forgeries then come in batches, which
#: cost far less than waking for each.
_SILENT_TURN = 0.001

#: Seconds for which a spine that stops goes on forwarding, after it has asked to be avoided.
DRAIN_TIME = 1.0

_T = TypeVar("_T")


def _system_clock() -> Now:
    return Now(time.monotonic(), time.time())


class Prepared:
    """A configuration that has passed its checks and has its sockets. End it one way or the other
    before preparing another."""

    def __init__(self, apply: Callable[[], None], abort: Callable[[], None]) -> None:
        #: Puts the configuration in force. Packets under a new key have left when it returns.
        self.apply = apply
        self.abort = abort


class Router:
    """Every method may be called from any thread.

    One lock guards the node. Management holds it only to swap a configuration in or to copy a piece
    of state out, never while it parses, validates or writes.
    """

    def __init__(
        self,
        on_event: Callable[[Event], None] = lambda event: None,
        last_sent: Mapping[str, int] | None = None,
        clock: Callable[[], Now] = _system_clock,
    ) -> None:
        """`on_event` runs on any thread, and must neither block nor call the router.

        `last_sent` has the key that each chain sent before the process last stopped.
        """
        self._on_event, self._clock = on_event, clock
        self._key_ring = KeyRing(last_sent or {})
        self._lock = threading.Lock()
        self._network = Network()
        self._kernel = Installer()
        self._node: RiftNode | None = None
        self._thread = threading.Thread(target=self._run, name="rift", daemon=True)
        self._stopping = self._preparing = self._rewire = self._has_sent = False
        self._retry_at = -inf
        self._inherited: handover.Json | None = None
        self._settling: Settling | None = None
        self.turn = 0
        """Rises whenever any state may have changed, other than by the passing of time."""

    def start(self) -> None:
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
        self._thread.start()

    def stop(self) -> None:
        """Tell the neighbors, and close every socket."""
        if self._stopping:
            return
        if self._read(self._drain, False):
            time.sleep(DRAIN_TIME)
        self._apply(None, self._network.plan((), strict=False))
        self._end_thread()
        self._network.close()
        self._kernel.close()

    def _drain(self, node: RiftNode) -> bool:
        self._settling = None
        if carries := bool(node.config.install_routes and node.shared.identity.level):
            node.avoid(True)
            self._network.wake()
        return carries and bool(node.flooder.queues)

    def _end_thread(self) -> None:
        self._stopping = True
        self._network.wake()
        if self._thread.is_alive():
            self._thread.join()

    def hold_for(self, seconds: int) -> None:
        """Have the neighbors wait this long for the next LIE."""
        with self._lock:
            if node := self._node:
                node.hold_for(seconds, now := self._clock())
                self._flush(node, now)

    def saved(self) -> handover.Json | None:
        """Return the state as `hand_over` would, without the sockets."""
        return self._read(handover.save, None)

    def hand_over(self) -> handover.Json | None:
        """Stop without a word, and leave the routes. Return what `inherit` takes after an exec."""
        self._end_thread()
        if (node := self._node) is None:
            return None
        self.hold_for(node.shared.hold_time)
        return {**handover.save(node), "sockets": self._network.bequeath()}

    def inherit(self, saved: handover.Json) -> None:
        """Call this before the first configuration."""
        self._inherited = saved
        self._network.inherit(saved["sockets"])

    def check(self, config: NodeConfig | None, change: Change | None = None) -> None:
        """Raise the `Refusal` that `prepare` would, short of trying the ports."""
        if config is None:
            return
        change, now = change or Change(), self._clock()
        with self._lock:
            node = self._node
            old = node.config if node else None
            in_use = inspection.in_use(node, now) if node else InUse({}, dict, {})
        check_config(config, old, change)
        check_change(config, old, change, in_use, now.wall)
        if config.install_routes:
            self._kernel.check()

    def prepare(self, config: NodeConfig | None, change: Change | None = None) -> Prepared:
        """Check a configuration and open its sockets, or raise `Refusal`. None stops routing."""
        self.check(config, change)
        interfaces = config.interfaces if config else ()
        with self._lock:
            # The sockets that the plan builds on must stay as they are until it is used.
            self._preparing = True
            wiring = self._network.wiring
        if interfaces == wiring.interfaces:
            self._abort(None)
            return Prepared(partial(self._apply, config, None), partial(self._abort, None))
        try:
            wiring = self._network.plan(interfaces, strict=True)
        except BaseException:
            self._abort(None)
            raise
        return Prepared(partial(self._apply, config, wiring), partial(self._abort, wiring))

    def forget_last_sent(self, chain: str) -> None:
        """The key was deleted, so a later key with its id has never been sent."""
        with self._lock:
            self._key_ring.last_sent.pop(chain, None)

    def level(self) -> int | None:
        return self._read(lambda node: node.shared.identity.level, None)

    def interfaces_on_chain(self, chain: str) -> tuple[str, ...]:
        return self._read(lambda node: inspection.interfaces_on_chain(node, chain), ())

    def interface(self, name: str) -> InterfaceState | None:
        link = self._read(lambda node: node.links.get(name), None)
        return self._read(lambda _: link.snapshot(self._clock()), None) if link else None

    def statistics(self, interface: str) -> tuple[CounterState, ...]:
        return self._read(lambda node: inspection.statistics(node, interface), ())

    def origin_security(self) -> SecurityState | None:
        """The origin keys, with the counters summed over all interfaces."""
        if node := self._node:
            # Listing a long chain takes a while, so it is done, and cached, outside the lock.
            _ = node.shared.origin_keys.accepted_ids
        return self._read(inspection.origin_security, None)

    def key_usage(self, chain: str) -> Mapping[int, KeyUsage]:
        """The keys of a bound chain that have been used."""
        return self._read(lambda node: inspection.key_usage(node, chain), {})

    def ties(self) -> tuple[TieState, ...]:
        view = self._read(inspection.DatabaseView, None)
        return view.ties(self._clock()) if view else ()

    def database_version(self) -> tuple[object, int]:
        """Return what changes whenever `ties` would, lifetimes aside, and how many there are."""
        unconfigured: tuple[object, int] = None, 0
        return self._read(inspection.database_version, unconfigured)

    def three_way_neighbors(self) -> tuple[int, ...]:
        return self._read(inspection.three_way_neighbors, ())

    def routes(self) -> Mapping[Prefix, Route]:
        return self._read(lambda node: node.routing.outcome.routes, {})

    def clear_statistics(self, interface: str | None = None) -> None:
        with self._lock:
            self.turn += 1
            if self._node:
                inspection.clear_statistics(self._node, interface)

    def _read(self, reader: Callable[[RiftNode], _T], unconfigured: _T) -> _T:
        with self._lock:
            return reader(self._node) if self._node else unconfigured

    def _abort(self, wiring: Wiring | None) -> None:
        if wiring is not None:
            wiring.sockets.abandon()
        self._preparing = False
        self._network.wake()

    def _apply(self, config: NodeConfig | None, wiring: Wiring | None) -> None:
        with self._lock:
            self.turn += 1
            now, node = self._clock(), self._node
            if node and (config is None or config.system_id != node.config.system_id):
                node.stop(now)
                self._flush(node, now)
                node = None
            if config is not None:
                devices = (wiring or self._network.wiring).devices
                if node:
                    node.configure(config, devices, now)
                else:
                    node = self._new_node(config, devices, now)
                self._flush(node, now)
            else:
                self._key_ring.load({})
                self._kernel.update(None)
            if wiring is not None:
                self._network.install(wiring)
            self._node, self._preparing = node, False
            if node:
                # LIEs first: signing many TIEs again must not hold up a new outer key.
                for step in (node.send_lies, node.advance):
                    step(now)
                    self._flush(node, now)
        self._network.wake()

    def _new_node(self, config: NodeConfig, devices: Mapping[str, Device], now: Now) -> RiftNode:
        node = RiftNode(config.system_id, SystemRandom(), self._key_ring)
        saved, self._inherited = self._inherited, None
        is_cold = not saved or saved["system-id"] != config.system_id
        if saved and not is_cold:
            handover.resume(node, saved, config, devices, now)
        else:
            node.configure(config, devices, now)
        self._settling = Settling(now.monotonic) if config.install_routes else None
        self._kernel.keep_inherited(config.install_routes)
        node.avoid(is_cold and config.install_routes)
        return node

    def _flush(self, node: RiftNode, now: Now) -> None:
        self._kernel.update(node.routing.outcome.routes if node.config.install_routes else None)
        datagrams, events = node.take_output()
        self._has_sent |= bool(datagrams)
        for datagram in self._network.send(datagrams):
            if link := node.links.get(datagram.interface):
                link.channel.counters[counters.SEND_ERRORS].add(len(datagram.data), now)
        for event in events:
            try:
                self._on_event(event)
            except Exception as error:
                log_fault(log, "A listener to the router's events", error)

    def _run(self) -> None:
        deadline = -inf
        while not self._stopping:
            ready, stirred = self._network.wait(min(deadline - self._clock().monotonic, TICK))
            began, self._has_sent = time.monotonic(), False
            with self._lock:
                self.turn += 1
                self._rewire |= stirred
                try:
                    deadline = self._turn(self._node, ready) if self._node else inf
                except Exception as error:
                    # One bad turn must not take every adjacency with it.
                    log_fault(log, "A turn of the router", error)
                    deadline = self._clock().monotonic + TICK
            if not self._has_sent:
                time.sleep(max(began + _SILENT_TURN - time.monotonic(), 0))

    def _turn(self, node: RiftNode, ready: list[int]) -> float:
        network, clock = self._network, self._clock
        now = clock()
        retry = network.unsettled and now.monotonic >= self._retry_at
        if (self._rewire or retry) and not self._preparing:
            self._rewire, self._retry_at = False, now.monotonic + TICK
            network.install(network.plan(network.wiring.interfaces, strict=False))
            for name, device in network.wiring.devices.items():
                node.set_device(name, device, now)
        network.read(ready, node.receive, clock)
        now = clock()
        if self._settling and self._settling.is_over(node, self._kernel.is_busy, now.monotonic):
            self._settling = None
            self._kernel.keep_inherited(False)
            node.avoid(False)
        deadline = node.advance(now)
        self._flush(node, now)
        return min(deadline, self._settling.deadline if self._settling else inf)
