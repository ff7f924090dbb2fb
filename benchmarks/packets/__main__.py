"""python -m benchmarks.packets [--rift-python CHECKOUT]"""

import argparse
import logging
import os
import tempfile
from pathlib import Path

from benchmarks.packets import costs, forgeries, key_change, links
from benchmarks.table import heading

_ON_A_NODE = {"key-change": key_change, "links": links, "forgeries": forgeries}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the cost of RIFT packets.")
    parser.add_argument(
        "--rift-python",
        type=Path,
        default=os.environ.get("KEYTURN_RIFT_PYTHON"),
        metavar="CHECKOUT",
        help="with its requirements in a .venv; or set KEYTURN_RIFT_PYTHON",
    )
    parser.add_argument("--only", choices=("costs", *_ON_A_NODE), action="append")
    options = parser.parse_args()
    parts = options.only or ("costs", *_ON_A_NODE)
    logging.getLogger("keyturn.rift").addHandler(logging.NullHandler())
    heading("Packets")
    if "costs" in parts:
        costs.measure(options.rift_python)
    for name, part in _ON_A_NODE.items():
        if name in parts:
            # Not in /tmp, which is often memory, where syncing a commit costs nothing.
            with tempfile.TemporaryDirectory(dir="/var/tmp") as directory:
                part.measure(Path(directory))


if __name__ == "__main__":
    main()
