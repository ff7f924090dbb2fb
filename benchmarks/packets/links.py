"""One node with many signed links, at rest and through a rollover."""

import resource
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.packets.served import KEYS, RIFT, SELECTION, serving
from benchmarks.table import row
from keyturn_datapath.rift.config import InterfaceConfig, KeySelection, NodeConfig, Transport
from keyturn_datapath.runtime import Router
from tests.support.fabric import key, keyed
from tests.support.rift_neighbor import node_configuration
from tests.support.rift_rigs import LOOPBACK, free_ports

_LINKS, _LEAVES = 256, 32
_SETTLING, _WATCHING = 15, 20


def _leaf(index: int, ports: list[list[int]], active_key: int) -> NodeConfig:
    interfaces = tuple(
        InterfaceConfig(f"e{rx}", transport=Transport(None, LOOPBACK, LOOPBACK, rx, tx, flood))
        for tx, rx, _, flood in ports[index::_LEAVES]
    )
    config: NodeConfig = keyed(
        NodeConfig(2 + index, None, 0, interfaces=interfaces), *(key(*each) for each in KEYS)
    )
    selection = KeySelection("rift", active_key, frozenset({1, 2}))
    return replace(config, outer=selection, origin=selection)


def measure(directory: Path) -> None:
    """The leaves run in this process, and only the node's processor time counts."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    free = free_ports(4 * _LINKS)
    ports = [free[i : i + 4] for i in range(0, len(free), 4)]
    links = {f"e{number}": each[:3] for number, each in enumerate(ports)}
    config = node_configuration(links, [each.as_json() for each in KEYS], SELECTION, SELECTION)
    with ExitStack() as stack:
        served = stack.enter_context(serving(directory, config))
        leaves = [Router() for _ in range(_LEAVES)]
        for index, leaf in enumerate(leaves):
            stack.callback(leaf.stop)
            leaf.start()
            leaf.prepare(_leaf(index, ports, 1)).apply()
            time.sleep(1 / _LEAVES)  # Real neighbours' hellos are spread over the second.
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
        for index, leaf in enumerate(leaves):
            leaf.prepare(_leaf(index, ports, 2)).apply()
        time.sleep(5)
        moved = sum(link.get("neighbor", {}).get("outer-key-id") == 2 for link in served.links())
        flaps, errors = served.flaps(), served.authentication_errors()
        row(
            f"{_LINKS} links through a rollover",
            f"{flaps} flaps, {errors} authentication errors, {moved} links on the new key",
            "no flap",
            (flaps, errors, moved) == (0, 0, _LINKS),
        )
