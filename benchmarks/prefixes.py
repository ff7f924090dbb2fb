"""How fast a leaf's prefixes reach its spine, from 1,000 to 10,000, against RIFT-Python.

python -m benchmarks.prefixes [--runs N]

Needs root. Two nodes of one program run in two namespaces, with outer and origin keys. Both are
started with no packets passing. The time runs from letting packets pass until the spine's kernel
has a route to every prefix, and includes up to a second of waiting for the next LIE.
KEYTURN_RIFT_PYTHON names the checkout to compare with.
"""

import argparse
import contextlib
import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from benchmarks.table import duration, heading, rounded, row
from harness import rift_python
from harness.commands import keyturn
from harness.namespaces import namespace
from harness.node import Node

#: Seconds after which a program is taken to be unable to converge.
PATIENCE = 20
SMALL, LARGE = 1_000, 10_000
TIMES_FASTER = 5
#: Ten times the prefixes, and a fifth for noise.
GROWTH = 12

#: Starts one node from its topology file, and returns its process id.
Starter = Callable[[contextlib.ExitStack, Any, Path], int]


@dataclass(frozen=True)
class Result:
    seconds: float
    #: The two nodes together.
    megabytes: float


def addresses(count: int) -> list[str]:
    return [f"10.{i >> 16}.{i >> 8 & 255}.{i & 255}" for i in range(count)]


def write_topology(file: Path, level: int, count: int) -> Path:
    ways = {"rx_lie_mcast_address": "224.0.0.121", "tx_lie_mcast_address": "224.0.0.121"}
    ports = {"rx_lie_port": 914, "tx_lie_port": 914, "rx_tie_port": 915}
    node = {
        "name": file.stem,
        "level": level,
        "systemid": level + 1,
        "active_authentication_key": 1,
        "active_origin_authentication_key": 2,
        "v4prefixes": [{"address": each, "mask": 32, "metric": 1} for each in addresses(count)],
        "interfaces": [{"name": "eth1", **ways, **ports}],
    }
    keys = [{"id": i, "algorithm": "hmac-sha-256", "secret": f"secret-{i}"} for i in (1, 2)]
    shards = [{"id": 0, "nodes": [node]}]
    file.write_text(yaml.safe_dump({"authentication_keys": keys, "shards": shards}))
    return file


def start_keyturn(stack: contextlib.ExitStack, space: Any, topology: Path) -> int:
    config = json.loads(keyturn("import", topology).succeeded())
    config["keyturn-rift:rift"]["install-routes"] = True
    file = topology.with_suffix(".json")
    file.write_text(json.dumps(config))
    node = Node(topology.with_suffix(""), "--config", file, wrapper=space.prefix)
    return int(stack.enter_context(node).process.pid)


def start_rift_python(stack: contextlib.ExitStack, space: Any, topology: Path) -> int:
    peer = stack.enter_context(rift_python.running(space.name, topology, "--log-level", "error"))
    return int(peer.process.pid)


def kernel_entries(pid: int) -> int:
    """Far cheaper to poll than a listing."""
    text = Path(f"/proc/{pid}/net/fib_triestat").read_text()
    return int(re.findall(r"Prefixes:\s+(\d+)", text)[0])


def megabytes(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1000


def converge(start: Starter, count: int) -> Result | None:
    with contextlib.ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        spine, leaf, switch = (stack.enter_context(namespace()) for _ in range(3))
        switch.ip("link", "add", "hub", "type", "bridge", "mcast_snooping", "0")
        for host, side in enumerate((spine, leaf), 1):
            side.ip(*f"link add eth1 up type veth peer name p{host} netns {switch.name}".split())
            side.ip("address", "add", f"192.0.2.{host}/30", "broadcast", "+", "dev", "eth1")
            switch.ip("link", "set", f"p{host}", "master", "hub", "up")
        pids = [
            start(stack, spine, write_topology(directory / "spine.yaml", 1, 0)),
            start(stack, leaf, write_topology(directory / "leaf.yaml", 0, count)),
        ]
        wanted, enough = set(addresses(count)), kernel_entries(pids[0]) + count

        def arrived() -> bool:
            if kernel_entries(pids[0]) < enough:
                return False
            listing = subprocess.check_output([*spine.prefix, "ip", "route"], text=True)
            return wanted <= set(re.findall(r"^(\S+) via 192\.0\.2\.2 ", listing, re.MULTILINE))

        switch.ip("link", "set", "hub", "up")
        began = time.perf_counter()
        while (seconds := time.perf_counter() - began) < PATIENCE:
            if arrived():
                return Result(seconds, sum(map(megabytes, pids)))
            time.sleep(0.01)
    return None


def median(start: Starter, count: int, runs: int) -> Result | None:
    results = []
    for _ in range(runs):
        if (result := converge(start, count)) is None:
            return None
        results.append(result)
    return Result(
        statistics.median(result.seconds for result in results),
        statistics.median(result.megabytes for result in results),
    )


def describe(result: Result | None) -> str:
    if result is None:
        return f"not within {PATIENCE} s"
    return f"{duration(result.seconds)}, {rounded(result.megabytes)} MB"


def compare(count: int, ours: Result, runs: int) -> None:
    theirs = median(start_rift_python, count, runs)
    work, target = f"The same {count:,} for RIFT-Python", f"{TIMES_FASTER} times slower"
    times = (theirs.seconds if theirs else PATIENCE) / ours.seconds
    figure = f"{describe(theirs)}: {'' if theirs else 'over '}{rounded(times)} times slower"
    row(work, figure, *((target, times >= TIMES_FASTER) if count == LARGE else ()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    runs = parser.parse_args().runs
    heading("Prefixes, from a leaf into its spine's kernel")
    if os.geteuid():
        row("Skipped", "needs root, for network namespaces")
        return
    results = {}
    for count in (1, SMALL, LARGE):
        if (result := median(start_keyturn, count, runs)) is None:
            raise SystemExit(f"{count:,} prefixes did not arrive within {PATIENCE} s.")
        results[count] = result
        row(f"{count:,} {'prefix' if count == 1 else 'prefixes'}", describe(result))
        if rift_python.CHECKOUT and count > 1:
            compare(count, result, runs)
    idle, small, large = results.values()
    growth = {
        "Time": large.seconds / small.seconds,
        "Memory above that of 1 prefix": (large.megabytes - idle.megabytes)
        / (small.megabytes - idle.megabytes),
    }
    for what, times in growth.items():
        work = f"{what}, from {SMALL:,} to {LARGE:,}"
        row(work, f"{rounded(times)} times", f"{GROWTH} times at most", times <= GROWTH)


if __name__ == "__main__":
    main()
