"""python -m benchmarks [NAME [OPTION...]] runs one benchmark, or else all of them in turn."""

import subprocess
import sys

NAMES = ("management", "packets", "prefixes", "lab", "fleet", "scale", "daemons", "config")


def main() -> None:
    given = sys.argv[1:]
    if given and given[0] not in NAMES:
        sys.exit(f"Name one of {', '.join(NAMES)}, and then its options.")
    failed = [
        name
        for name, *options in ([given] if given else [[name] for name in NAMES])
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *options])
    ]
    if failed:
        sys.exit(f"These did not finish: {', '.join(failed)}")


if __name__ == "__main__":
    main()
