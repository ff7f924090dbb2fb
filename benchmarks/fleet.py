"""Time and memory of `keyturn rollover` on labs of 10 and 100 real nodes.

python -m benchmarks.fleet [--nodes N N] [--runs N]

Each run is a new process, timed from its start to its exit, that replaces an outer and an origin
key by named ids. The nodes share the machine with it, and 100 of them need 8 GB.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import yaml

from benchmarks.table import duration, heading, rounded, row
from harness.fleet import common_keys, harm, wait_for_hellos
from harness.lab import Lab

SECONDS, PROJECTED = 20, 10_000
POD = 10
# The peak that wait4 reports would include this process's own size, from before the exec.
MEASURED = """
import atexit, time
from keyturn.cli.main import main
peak = lambda: open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
atexit.register(lambda: print(time.process_time(), peak()))
main()
"""


class LargeLab(Lab):  # type: ignore[misc]
    patience = 1800


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu: float
    megabytes: float


def topology(count: int) -> str:
    """Return pods of two spines over eight leaves.

    They are not joined, so that a node's database, and with it a read, is the same at any size.
    """
    ports: dict[tuple[int, int], int] = {}
    nodes = []
    for n in range(count):
        first, spine = n - n % POD, n % POD < 2
        far = range(first + 2, min(first + POD, count)) if spine else (first, first + 1)
        links = [
            {
                "name": f"to-{other}",
                "rx_lie_port": ports.setdefault((n, other), 2000 + len(ports)),
                "tx_lie_port": ports.setdefault((other, n), 2000 + len(ports)),
            }
            for other in far
        ]
        keys = {"active_authentication_key": 1, "active_origin_authentication_key": 1001}
        nodes.append({"name": f"node{n}", "level": int(spine), "interfaces": links} | keys)
    secrets = [{"id": i, "algorithm": "hmac-sha-256", "secret": f"secret-{i}"} for i in (1, 1001)]
    return yaml.safe_dump({"authentication_keys": secrets, "shards": [{"id": 0, "nodes": nodes}]})


def roll(inventory: Path) -> Cost:
    words = ["rollover", "--inventory", str(inventory), "--chain", "rift", "--yes"]
    start = time.monotonic()
    ended = subprocess.run([sys.executable, "-c", MEASURED, *words], capture_output=True, text=True)
    seconds = time.monotonic() - start
    assert ended.returncode == 0, ended.stderr
    cpu, kibibytes = map(float, ended.stdout.split()[-2:])
    return Cost(seconds, cpu, kibibytes * 1024 / 1e6)


def measure(count: int, runs: int) -> Cost:
    with (
        tempfile.TemporaryDirectory() as directory,
        LargeLab(topology(count), Path(directory, "lab")) as lab,
    ):
        wait_for_hellos(lab.wait_until_up())
        before = harm(lab)
        costs = [roll(lab.inventory) for _ in range(runs)]
        wait_for_hellos(lab)
        lost = sum(harm(lab).values()) - sum(before.values())
        assert common_keys(lab.inventory).keys() == {1 + runs, 1001 + runs}
    slowest = max(cost.seconds for cost in costs)
    typical = Cost(
        statistics.median(cost.seconds for cost in costs),
        statistics.median(cost.cpu for cost in costs),
        max(cost.megabytes for cost in costs),
    )
    target = (f"under {SECONDS} s", slowest < SECONDS) if count <= POD else ()
    row(f"{count} nodes: slowest of {runs} in a row", duration(slowest), *target)
    row(f"{count} nodes: flaps and authentication errors", str(lost), "0", lost == 0)
    describe(f"{count} nodes: median", typical)
    return typical


def describe(work: str, cost: Cost) -> None:
    tool = f"{duration(cost.cpu)} of CPU and {rounded(cost.megabytes)} MB in the tool"
    row(work, f"{duration(cost.seconds)}; {tool}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs=2, default=(10, 100))
    parser.add_argument("--runs", type=int, default=10, help="on the larger lab, a third as many")
    options = parser.parse_args()
    few, many = map(int, options.nodes)
    heading(f"`keyturn rollover`, with its nodes on {len(os.sched_getaffinity(0))} cores")
    small, large = measure(few, options.runs), measure(many, max(1, options.runs // 3))

    def projected(low: float, high: float) -> float:
        return low + (high - low) * (PROJECTED - few) / (many - few)

    cost = Cost(
        projected(small.seconds, large.seconds),
        projected(small.cpu, large.cpu),
        projected(small.megabytes, large.megabytes),
    )
    describe(f"{PROJECTED:,} nodes: a straight line through those, not measured", cost)


if __name__ == "__main__":
    main()
