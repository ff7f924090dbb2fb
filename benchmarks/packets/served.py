"""A `keyturn serve` process, and what is read from it."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.management.clients import Address
from harness.node import Node
from harness.rift_neighbor import HOST, Neighbor
from harness.rift_wire import WireKey
from harness.waiting import wait_until
from keyturn.lab.ports import free_ports

RIFT = "/restconf/data/keyturn-rift:rift"
KEYS = (WireKey(1, "the first secret"), WireKey(2, "the second secret"))
SELECTION = {"active-key": 1, "accept-key": [1, 2]}


class Served:
    def __init__(self, node: Any) -> None:
        self.node = node
        self.netconf = Address(HOST, node.netconf_port, "admin", node.password)
        self._process = Path(f"/proc/{node.process.pid}")

    def links(self) -> list[dict[str, Any]]:
        fields = {"fields": "interface(name;state;flaps;neighbor)"}
        reply = self.node.http.get(RIFT, params=fields).json()
        return list(reply["keyturn-rift:rift"]["interface"])

    def wait_for_three_way(self) -> None:
        wait_until(lambda: all(link["state"] == "three-way" for link in self.links()), "three-way")

    def flaps(self) -> int:
        return sum(link["flaps"] for link in self.links())

    def authentication_errors(self) -> int:
        path = f"{RIFT}/security/counter=total-authentication-errors"
        return int(self.node.http.get(path).json()["keyturn-rift:counter"][0]["packets"])

    def processor_seconds(self) -> float:
        threads = self._process.glob("task/*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def megabytes(self) -> float:
        status = (self._process / "status").read_text()
        return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6


@contextmanager
def serving(directory: Path, config: dict[str, Any]) -> Iterator[Served]:
    file = directory / "config.json"
    file.write_text(json.dumps(config))
    with Node(directory / "node", "--config", file) as node:
        yield Served(node)


@contextmanager
def with_neighbor(directory: Path) -> Iterator[tuple[Served, Any]]:
    """A node with one three-way link, to a neighbor in this process."""
    with Neighbor(*free_ports(2)) as neighbor:
        config = neighbor.node_configuration([k.as_json() for k in KEYS], SELECTION, SELECTION)
        with serving(directory, config) as served:
            neighbor.key = KEYS[0]
            served.wait_for_three_way()
            yield served, neighbor
