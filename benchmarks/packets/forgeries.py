"""A three-way link under a flood of forged packets, alone and while 100,000 keys are loaded."""

import multiprocessing
import socket
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import uvloop

from benchmarks.management.chains import Chains
from benchmarks.management.clients import Netconf
from benchmarks.packets.served import KEYS, Served, with_neighbor
from benchmarks.table import row
from harness.rift_neighbor import HOST
from harness.rift_wire import wrap

_RATE, _SECONDS = 20_000, 10


def _forge(port: int, datagram: bytes, sent: Any) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        began = time.monotonic()
        while True:
            due = int((time.monotonic() - began) * _RATE) - sent.value
            for _ in range(due):
                sock.sendto(datagram, (HOST, port))
            sent.value += due
            time.sleep(0.0002)


def _flooded(served: Served, neighbor: Any, meanwhile: Callable[[], object]) -> tuple[str, bool]:
    # The right key id and nonce, so that each packet costs a fingerprint.
    forged = wrap(neighbor.lie(), KEYS[0]._replace(secret="a guess"), remote=neighbor.nonce)
    processes = multiprocessing.get_context("spawn")
    sent = processes.RawValue("q")
    forger = processes.Process(
        target=_forge, args=(neighbor.ports[True], forged, sent), daemon=True
    )
    flaps, errors = served.flaps(), served.authentication_errors()
    lines = served.node.log.count("\n")
    forger.start()
    try:
        while not sent.value:
            time.sleep(0.01)
        meanwhile()
    finally:
        forger.terminate()
        forger.join()
    time.sleep(1)
    flaps, errors = served.flaps() - flaps, served.authentication_errors() - errors
    lines = served.node.log.count("\n") - lines
    return f"{flaps} flaps, {min(errors / sent.value, 1):.0%} counted, {lines} log lines", not flaps


async def _load(served: Served, chains: str) -> None:
    session, _ = await Netconf.open(served.netconf)
    await session.commit(chains)
    await session.close()


def measure(directory: Path) -> None:
    chains, work = Chains(100_000).creation(), f"{_RATE:,} forged packets a second"
    with with_neighbor(directory) as (served, neighbor):
        used, memory = served.processor_seconds(), served.megabytes()
        figure, held = _flooded(served, neighbor, lambda: time.sleep(_SECONDS))
        figure += f", {(served.processor_seconds() - used) / _SECONDS:.0%} of a core"
        figure += f", {served.megabytes() - memory:+.1f} MB"
        row(f"{work} for {_SECONDS} s", figure, "no flap", held)
        figure, held = _flooded(served, neighbor, lambda: uvloop.run(_load(served, chains)))
        row(f"{work} while 100,000 keys load", figure, "no flap", held)
