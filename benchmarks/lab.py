"""How long a lab of ten nodes takes to converge, and the memory of each node.

python -m benchmarks.lab [--netns] [--runs N]

The time runs from starting `keyturn lab` in an empty directory until RESTCONF shows every link
three-way and every route with all its next hops.
"""

import argparse
import itertools
import os
import re
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import yaml

from benchmarks.table import duration, heading, rounded, row
from harness.lab import Lab
from harness.waiting import wait_until

TOPS = ("top1", "top2")
PODS = {("spine1", "spine2"): ("leaf1", "leaf2"), ("spine3", "spine4"): ("leaf3", "leaf4")}
PREFIXES = {f"leaf{n}": f"10.0.{n}.0/24" for n in range(1, 5)}
SECONDS, MEGABYTES = 15, 100


def topology() -> str:
    """Return two pods under two tops, signed with an outer and an origin key."""
    levels = dict.fromkeys(TOPS, 2)
    links: list[tuple[str, str]] = []
    for spines, leaves in PODS.items():
        levels |= dict.fromkeys(spines, 1) | dict.fromkeys(leaves, 0)
        links += itertools.product(spines, TOPS + leaves)
    ports = {end: 2000 + n for n, end in enumerate([*links, *((b, a) for a, b in links)])}
    nodes = [
        {
            "name": name,
            "level": level,
            "active_authentication_key": 1,
            "active_origin_authentication_key": 2,
            "v4prefixes": [{"address": PREFIXES[name][:-3], "mask": 24}] if level == 0 else [],
            "interfaces": [
                {"name": far, "rx_lie_port": port, "tx_lie_port": ports[far, near]}
                for (near, far), port in ports.items()
                if near == name
            ],
        }
        for name, level in levels.items()
    ]
    keys = [{"id": i, "algorithm": "hmac-sha-256", "secret": f"secret-{i}"} for i in (1, 2)]
    return yaml.safe_dump({"authentication_keys": keys, "shards": [{"id": 0, "nodes": nodes}]})


def expected_routes() -> dict[str, dict[str, set[str]]]:
    """Return each node's IPv4 routes, with the interfaces of their next hops."""
    routes: dict[str, dict[str, set[str]]] = {top: {} for top in TOPS}
    for spines, leaves in PODS.items():
        for top in TOPS:
            routes[top] |= {PREFIXES[leaf]: set(spines) for leaf in leaves}
        for spine in spines:
            routes[spine] = {"0.0.0.0/0": set(TOPS)} | {PREFIXES[leaf]: {leaf} for leaf in leaves}
        for leaf in leaves:
            routes[leaf] = {"0.0.0.0/0": set(spines)}
    return routes


def has_converged(rift: dict[str, Any], expected: dict[str, set[str]]) -> bool:
    routes = {
        route["prefix"]: {hop["interface"] for hop in route["next-hop"]}
        for route in rift.get("route", [])
        if "." in route["prefix"] and "next-hop" in route
    }
    return routes == expected and all(link["state"] == "three-way" for link in rift["interface"])


def peak_megabytes(pid: int) -> float:
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    assert peak is not None
    return int(peak[1]) * 1024 / 1e6


def run(netns: bool) -> tuple[float, float, float]:
    """Return the seconds until the ready line and until convergence, and the largest node."""
    expected = expected_routes()
    with tempfile.TemporaryDirectory() as directory:
        start = time.monotonic()
        with Lab(topology(), Path(directory, "lab"), netns=netns) as lab:
            ready = time.monotonic() - start
            wait_until(
                lambda: all(has_converged(lab.nodes[n].rift(), r) for n, r in expected.items()),
                "the lab to converge",
                120,
            )
            converged = time.monotonic() - start
            return ready, converged, max(peak_megabytes(node.pid) for node in lab.nodes.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--netns", action="store_true", help="use namespaces, as root")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    ready, converged, memory = zip(*(run(options.netns) for _ in range(options.runs)), strict=True)
    links = "in namespaces" if options.netns else "on loopback"
    heading(f"A lab of ten nodes {links}, on {len(os.sched_getaffinity(0))} cores")
    row("Until `keyturn ready`, median", duration(statistics.median(ready)))
    slowest, largest = max(converged), max(memory)
    row(
        f"Until every route is right, slowest of {options.runs}",
        duration(slowest),
        f"under {SECONDS} s",
        slowest < SECONDS,
    )
    row(
        "Peak resident memory of the largest node",
        f"{rounded(largest)} MB",
        f"under {MEGABYTES} MB",
        largest < MEGABYTES,
    )


if __name__ == "__main__":
    main()
