"""The keyturn node that is measured, as `keyturn serve` runs it, with a live neighbor."""

import re
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.management.clients import Address, Https, WrongAnswer
from harness.node import Node
from harness.waiting import wait_until
from keyturn.demo import documents
from keyturn.demo.node import HOST
from keyturn.lab.ports import free_ports

STATE = "/restconf/data/ietf-key-chain:key-chains-state"
_SO_TIMESTAMP = 29
_TIMEVAL = struct.Struct("ll")


class Subject:
    def __init__(self, node: Any, neighbor: Any, tap: socket.socket) -> None:
        self.node, self._neighbor, self._tap = node, neighbor, tap
        self.certificate, self.private_key = (node.directory / f"tls.{e}" for e in ("crt", "key"))

    @property
    def netconf(self) -> Address:
        return Address(HOST, self.node.netconf_port, "admin", self.node.password)

    async def restconf(self) -> Https:
        address = Address(HOST, self.node.restconf_port, "admin", self.node.password)
        return await Https.open(address, self.certificate)

    def megabytes(self) -> float:
        """Return the node's resident memory, once it has let go of the last request."""
        time.sleep(0.5)
        status = Path(f"/proc/{self.node.process.pid}/status").read_text()
        return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) * 1024 / 1e6

    def restart(self) -> float:
        """Return the seconds from starting the process to `keyturn ready`."""
        self.node.stop()
        began = time.perf_counter()
        self.node.start()
        return time.perf_counter() - began

    def _link(self) -> dict[str, Any]:
        reply = self._neighbor.http.get("/restconf/data/keyturn-rift:rift/interface=link0")
        link: dict[str, Any] = reply.json()["keyturn-rift:interface"][0]
        return link

    @contextmanager
    def adjacency_held(self) -> Iterator[None]:
        """Wait for three-way, and check afterwards that the neighbor saw no flap."""
        wait_until(lambda: self._link()["state"] == "three-way")
        flaps = self._link()["flaps"]
        yield
        if self._link()["flaps"] != flaps:
            raise WrongAnswer("the adjacency flapped")

    def hello_gaps(self) -> list[float]:
        """Return the seconds between the hellos since the last call, by the kernel's clock."""
        times = []
        with suppress(BlockingIOError):
            while True:
                _, [(_, _, stamp)], _, _ = self._tap.recvmsg(2048, 64)
                seconds, microseconds = _TIMEVAL.unpack(stamp)
                times.append(seconds + microseconds / 1e6)
        return [later - earlier for earlier, later in pairwise(times)]


@contextmanager
def keyturn_node(directory: Path) -> Iterator[Subject]:
    """Besides the link to its neighbor, the node has one whose hellos come to this process."""
    directory.mkdir()
    ours, theirs, *others = free_ports(6)
    chain = documents.key(1, "the benchmark's own link")
    with socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as tap:
        tap.bind((HOST, 0))
        tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        tapped = documents.link("node", 0, others[0], tap.getsockname()[1], others[1])
        links = {
            "node": [
                documents.link("node", 0, ours, theirs, others[2]),
                tapped.replace("link0", "tap"),
            ],
            "neighbor": [documents.link("neighbor", 1, theirs, ours, others[3])],
        }
        with Node(directory / "node") as node, Node(directory / "neighbor") as neighbor:
            for process, own in zip((node, neighbor), links.values(), strict=True):
                with process.netconf() as session:
                    for config in (chain, *own):
                        session.edit_config(target="running", config=f"<config>{config}</config>")
            yield Subject(node, neighbor, tap)
