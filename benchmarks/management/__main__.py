"""python -m benchmarks.management [--peer NAME=USER@HOST:PORT]"""

import argparse
import os
import re
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import uvloop

from benchmarks.management import comparison, growth, state
from benchmarks.management.clients import Address, WrongAnswer
from benchmarks.management.subject import keyturn_node
from benchmarks.table import heading
from harness import netconfd
from harness.paths import find_program

_PEER = re.compile(r"([^=]+)=(.+)@\[?([^\]]+)\]?:(\d+)")
_PARTS = ("netconf", "state", "growth")


def _peer(text: str) -> tuple[str, ...]:
    if not (match := _PEER.fullmatch(text)):
        raise argparse.ArgumentTypeError("write NAME=USER@HOST:PORT")
    return match.groups()


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Measure NETCONF and RESTCONF.")
    add = parser.add_argument
    add(
        "--peer",
        type=_peer,
        action="append",
        default=[],
        metavar="NAME=USER@HOST:PORT",
        help="a test server with a candidate; chains named bench-* are committed and removed",
    )
    add("--peer-key", type=Path, metavar="FILE", help="an SSH key; or set KEYTURN_PEER_PASSWORD")
    add("--keys", type=int, default=10_000, help="a multiple of 10")
    add("--edits", type=int, default=100_000, help="how many edits memory is watched over")
    add("--rounds", type=int, default=5, help="turns for each median")
    add("--only", choices=_PARTS, action="append")
    return parser.parse_args()


def _peers(options: argparse.Namespace, stack: ExitStack) -> dict[str, Address]:
    password = os.environ.get("KEYTURN_PEER_PASSWORD")
    peers = {
        name: Address(host, int(port), user, password, options.peer_key)
        for name, user, host, port in options.peer
    }
    if find_program("netconfd") and find_program("sshd") and netconfd.can_run():
        yuma = stack.enter_context(netconfd.Netconfd())
        peers["netconfd"] = Address("127.0.0.1", yuma.port, netconfd.USER, key=yuma.key_file)
    else:
        print(
            "netconfd is left out: it needs the packages netconfd and openssh-server",
            file=sys.stderr,
        )
    return peers


async def _run(options: argparse.Namespace, directory: Path, stack: ExitStack) -> None:
    keys, rounds, parts = options.keys, options.rounds, options.only or _PARTS
    heading(f"Management, at {keys:,} keys unless stated")
    subject = stack.enter_context(keyturn_node(directory / "first"))
    with subject.adjacency_held():
        if "netconf" in parts:
            peers = _peers(options, stack)
            many = 8 * rounds  # These turns are short, and the rivals close.
            await comparison.compare(subject.netconf, peers, 10, comparison.AT_TEN_KEYS, many)
            await comparison.compare(subject.netconf, peers, keys, comparison.AT_FULL_SIZE, rounds)
            await comparison.against_floors(subject.netconf, keys, directory, rounds)
        if "state" in parts:
            await state.read_state(subject, keys, rounds)
            await state.read_during_load(subject, keys, rounds)
    if "growth" in parts:
        growth.first_starts(directory, rounds)
        await growth.start_and_memory(subject, keys, options.edits, rounds)
        with keyturn_node(directory / "second") as large:
            await growth.scale(subject, large, keys, rounds)


def main() -> None:
    options = _options()
    # Not in /tmp, which is often memory, where syncing a commit costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as directory, ExitStack() as stack:
        try:
            uvloop.run(_run(options, Path(directory), stack))
        except WrongAnswer as error:
            sys.exit(f"wrong answer: {error}")


if __name__ == "__main__":
    main()
