"""One node with many signed links, at rest and through a rollover."""

import resource
import threading
import time
from ipaddress import ip_address
from math import inf
from pathlib import Path
from random import Random
from typing import Any, Self

from benchmarks.packets.served import KEYS, RIFT, SELECTION, serving
from benchmarks.table import row
from harness.rift_neighbor import node_configuration
from keyturn.lab.ports import free_ports
from keyturn_datapath.keychain import Algorithm, Key, KeyChain, Secret
from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.config import InterfaceConfig, KeySelection, NodeConfig, Transport
from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.runtime.network import Network

_LOOPBACK = (ip_address("127.0.0.1"),)
_LINKS, _LEAVES = 256, 32
_SETTLING, _WATCHING = 15, 20


def _leaf(index: int, ports: list[list[int]], active_key: int) -> NodeConfig:
    interfaces = tuple(
        InterfaceConfig(f"e{rx}", transport=Transport(None, _LOOPBACK, _LOOPBACK, rx, tx, flood))
        for tx, rx, _, flood in ports[index::_LEAVES]
    )
    keys = (Key(each.id, Algorithm(each.algorithm), Secret(each.secret.encode())) for each in KEYS)
    chains = {"rift": KeyChain.of("rift", keys)}
    selection = KeySelection("rift", active_key, frozenset({1, 2}))
    return NodeConfig(
        2 + index, None, 0, interfaces=interfaces, chains=chains, outer=selection, origin=selection
    )


class _Leaves:
    """The node's neighbors, all on one thread: a thread each would starve one another."""

    def __init__(self, ports: list[list[int]]) -> None:
        self.active_key = 1
        self._ports = ports
        self._network = Network()
        configs = [_leaf(index, ports, self.active_key) for index in range(_LEAVES)]
        interfaces = tuple(each for config in configs for each in config.interfaces)
        self._network.install(self._network.plan(interfaces, strict=True))
        self._nodes = [RiftNode(config.system_id, Random(config.system_id)) for config in configs]
        self._owners = {
            each.name: node
            for node, config in zip(self._nodes, configs, strict=True)
            for each in config.interfaces
        }
        self._due = dict.fromkeys(self._nodes, inf)
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.active_key = 0
        self._thread.join()
        self._network.close()

    def _take(self, name: str, data: bytes, source: str, ttl: int, is_lie: bool, now: Now) -> None:
        node = self._owners[name]
        node.receive(name, data, source, ttl, is_lie, now)
        self._due[node] = now.monotonic

    def _run(self) -> None:
        configured = 0
        while active_key := self.active_key:
            if active_key != configured:
                configured = active_key
                for index, node in enumerate(self._nodes):
                    node.configure(_leaf(index, self._ports, active_key), {}, _now())
                    self._due[node] = 0.0
            self._network.read(self._network.wait(0.005)[0], self._take, _now)
            for node, due in self._due.items():
                if due <= time.monotonic():
                    self._due[node] = node.advance(_now())
                    self._network.send(node.take_output()[0])


def _now() -> Now:
    return Now(time.monotonic(), time.time())


def measure(directory: Path) -> None:
    """The leaves run in this process, and only the node's processor time counts."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    free = free_ports(4 * _LINKS)
    ports = [free[i : i + 4] for i in range(0, len(free), 4)]
    links = {f"e{number}": each[:3] for number, each in enumerate(ports)}
    config = node_configuration(links, [each.as_json() for each in KEYS], SELECTION, SELECTION)
    with _Leaves(ports) as leaves, serving(directory, config) as served:
        served.wait_for_three_way()
        time.sleep(_SETTLING)
        began, used = time.monotonic(), served.processor_seconds()
        time.sleep(_WATCHING)
        share = (served.processor_seconds() - used) / (time.monotonic() - began)
        row(f"{_LINKS} signed links at rest", f"{share:.1%} of a core", "10%", share < 0.1)

        switch: dict[str, Any] = {
            f"{p}-authentication": {"active-key": 2} for p in ("outer", "origin")
        }
        served.node.http.patch(RIFT, json={"keyturn-rift:rift": switch}).raise_for_status()
        leaves.active_key = 2
        time.sleep(5)
        moved = sum(link.get("neighbor", {}).get("outer-key-id") == 2 for link in served.links())
        flaps, errors = served.flaps(), served.authentication_errors()
        row(
            f"{_LINKS} links through a rollover",
            f"{flaps} flaps, {errors} authentication errors, {moved} links on the new key",
            "no flap",
            (flaps, errors, moved) == (0, 0, _LINKS),
        )
