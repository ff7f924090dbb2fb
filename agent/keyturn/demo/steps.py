"""The steps of the demonstration, each checked by what it reads back."""

import secrets
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from keyturn.lab.ports import free_ports
from keyturn_datapath.keychain import format_time

from . import documents
from .node import HOST, STATE_PATH, DemoError, DemoNode
from .reading import Reading

Say = Callable[[str], None]

_PATIENCE = 20
_SWITCH_DELAY = 6


def run(say: Say) -> None:
    """Run the demonstration and clean up after it. Raise DemoError if a step fails."""
    with ExitStack() as cleanup:
        directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="keyturn-")))
        say("1. Start two nodes with `keyturn serve`")
        nodes = []
        for name in ("leaf", "spine"):
            node = DemoNode(name, directory)
            cleanup.callback(node.stop)
            nodes.append(node)
        for node in nodes:
            node.wait_until_ready()
            say(
                f"   {node.name:5}  NETCONF on {HOST}:{node.netconf_port}, "
                f"RESTCONF on https://{HOST}:{node.restconf_port}"
            )
        _bring_up(nodes, say)
        _roll_over(nodes, say)
    say("Both nodes moved from key 1 to key 2 with no flap and no authentication error.")
    say("They are stopped, and their files are removed.")


def _bring_up(nodes: Sequence[DemoNode], say: Say) -> None:
    say(f"2. NETCONF edit-config: give each the chain '{documents.CHAIN}' and a link bound to it")
    key = documents.key(1, secrets.token_urlsafe(32))
    ports = free_ports(4)
    for level, node in enumerate(nodes):
        rx_port, tx_port, flood_port = ports[level], ports[1 - level], ports[2 + level]
        node.edit_config(key + documents.link(node.name, level, rx_port, tx_port, flood_port))
        say(
            f"   {node.name:5}  ok: key 1 (hmac-sha-256), LIEs from UDP port {rx_port} to {tx_port}"
        )

    say(f"3. RESTCONF GET {STATE_PATH}: wait for three-way")
    first = _wait(nodes, say, "three-way with key 1", lambda reading: reading.is_up_with(1))

    say("4. The same GET a moment later: the counters rise")
    most = max(reading.accepted for reading in first)
    _wait(nodes, say, "more signed packets", lambda reading: reading.accepted > most)


def _roll_over(nodes: Sequence[DemoNode], say: Say) -> None:
    start = format_time(int(time.time()) + _SWITCH_DELAY)
    say(f"5. NETCONF edit-config: add key 2, accepted now and sent from {start}")
    key = documents.key(2, secrets.token_urlsafe(32), send_from=start)
    for node in nodes:
        node.edit_config(key)
    _wait(nodes, say, "the chain's state", lambda reading: True)

    say("6. No more edits: wait for both nodes to move to key 2 by themselves")
    last = _wait(nodes, say, "key 2", lambda reading: reading.is_up_with(2))
    if any(reading.flaps or reading.errors for reading in last):
        raise DemoError("the link flapped or refused a packet")


def _wait(
    nodes: Sequence[DemoNode], say: Say, what: str, condition: Callable[[Reading], bool]
) -> list[Reading]:
    """Read every node until all meet the condition, and print the last readings."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        readings = [Reading.of(node.chain_state()) for node in nodes]
        met = all(map(condition, readings))
        if met or time.monotonic() > deadline:
            break
        time.sleep(0.2)
    for node, reading in zip(nodes, readings, strict=True):
        keys, counters = reading.lines()
        say(f"   {node.name:5}  {keys}")
        say(f"          {counters}")
    if not met:
        raise DemoError(f"gave up after {_PATIENCE} s waiting for {what}")
    return readings
