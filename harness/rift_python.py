"""Runs RIFT-Python in a network namespace, and reads its command line.

KEYTURN_RIFT_PYTHON names a checkout of it that has its requirements in a `.venv`.
"""

import contextlib
import os
import socket
import subprocess
from pathlib import Path

import pytest

from harness.paths import find_program, needs_program, needs_root
from harness.waiting import wait_until
from keyturn.lab.linux import inside

CHECKOUT = os.environ.get("KEYTURN_RIFT_PYTHON")
NEEDS = [
    pytest.mark.skipif(not CHECKOUT, reason="KEYTURN_RIFT_PYTHON does not name a checkout"),
    needs_root,
    needs_program("ip"),
]
_TIE_TYPES = {"Node": 2, "Prefix": 3, "Pos-Dis-Prefix": 4, "Neg-Dis-Prefix": 5}


class Peer:
    """One session serves for all commands, because closing one can crash RIFT-Python."""

    def __init__(self, process, cli):
        self.process, self._cli = process, cli
        self._read_to_prompt()

    def show(self, what, node=None):
        """The rows of the tables that a command prints."""
        for command in [f"set node {node}"] * bool(node) + [f"show {what}"]:
            self._cli.sendall(f"{command}\r\n".encode())
            text = self._read_to_prompt()
        rows = (row for row in text.splitlines() if row.startswith("|"))
        return [[cell.strip() for cell in row.split("|")[1:-1]] for row in rows]

    def _read_to_prompt(self):
        text = b""
        while not text.endswith(b"> "):
            received = self._cli.recv(65536)
            assert received, "RIFT-Python closed its command line"
            text += received
        return text.decode(errors="replace")

    def ties(self):
        rows = (row for row in self.show("tie-db") if row[0] in ("South", "North"))
        return {
            (1 if side == "South" else 2, int(node), _TIE_TYPES[kind], int(number)): int(sequence)
            for side, node, kind, number, sequence, *_ in rows
        }

    def authentication_errors(self):
        row = next(r for r in self.show("security") if r[0] == "Total Authentication Errors")
        return int(row[1].split()[0])

    def level(self, node):
        [level] = (row[-1] for row in self.show("nodes level") if row[0] == node)
        return None if level == "undefined" else int(level)

    def next_hops(self, node):
        """The interfaces that it forwards each prefix to."""
        found, hops = {}, set()
        for prefix, _, interface, *_ in self.show("forwarding", node):
            if prefix:
                hops = found.setdefault(prefix, set()) if "/" in prefix else set()
            hops.update(interface.split())
        return found


def _port(process, file):
    assert process.poll() is None, "RIFT-Python ended"
    return file.exists() and file.read_text()


@contextlib.contextmanager
def running(netns, topology, *options):
    """Its log and its port go beside the topology file."""
    port_file = topology.with_suffix(".port")
    program = [Path(CHECKOUT, ".venv/bin/python"), Path(CHECKOUT, "rift"), *options]
    command = [find_program("ip"), "netns", "exec", netns, *program]
    command += ["--telnet-port-file", port_file, topology]
    with subprocess.Popen(command, cwd=topology.parent) as process:
        try:
            port = wait_until(lambda: _port(process, port_file), "RIFT-Python", 120)
            with inside(netns):
                cli = socket.create_connection(("127.0.0.1", int(port)), 60)
            with cli:
                yield Peer(process, cli)
        finally:
            process.kill()
