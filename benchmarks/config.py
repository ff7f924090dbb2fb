"""Time and memory of `keyturn config diff` and `apply`, for a file that changes every chain."""

import re
import tempfile
import time
from pathlib import Path

from benchmarks.table import duration, heading, rounded, row
from harness.commands import keyturn
from harness.fleet import key_entry
from harness.node import Node


def peak(node: Node) -> int:
    return int(
        re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.process.pid}/status").read_text())[0]
    )


def measure(chains: int) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as home, Node(Path(home, "node")) as node:
        empty, file, seconds = peak(node), Path(home, "node.yaml"), []
        listed = [
            {"name": f"c{n}", "description": "old", "key": [key_entry(1)]} for n in range(chains)
        ]
        node.merge({"ietf-key-chain:key-chains": {"key-chain": listed}})
        shown = keyturn("config", "show", "--dir", node.directory).succeeded()
        file.write_text(shown.replace("description: old", "description: new"))
        for words in (["diff"], ["apply", "--yes"]):
            start = time.perf_counter()
            ended = keyturn("config", *words, file, "--dir", node.directory)
            seconds.append(time.perf_counter() - start)
            assert ended.output.count('"new"') == chains, ended.errors
        return seconds[0], seconds[1], (peak(node) - empty) / 1000


def main() -> None:
    heading("`keyturn config`, from 1,000 chains to 10,000")
    measure(1)
    names = ("`diff`", "`apply`", "The node's peak memory, above that at its start")
    for name, few, many in zip(names, measure(1000), measure(10_000), strict=True):
        figure = f"{rounded(many)} MB" if name is names[-1] else duration(many)
        row(name, f"{figure}: {rounded(many / few)} times", "12 times at most", many <= 12 * few)


if __name__ == "__main__":
    main()
