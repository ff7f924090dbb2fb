"""From a NETCONF commit that names another key to the first packet signed with it."""

import asyncio
import statistics
import time
from pathlib import Path
from typing import Any

import uvloop

from benchmarks.management.chains import Chains
from benchmarks.management.clients import Netconf, WrongAnswer
from benchmarks.packets.served import KEYS, Served, with_neighbor
from benchmarks.table import duration, row

_EDIT = (
    "<edit-config><target><candidate/></target><config>"
    '<rift xmlns="urn:keyturn:yang:rift"><outer-authentication><active-key>{}</active-key>'
    "</outer-authentication></rift></config></edit-config>"
)


async def _delays(served: Served, neighbor: Any) -> list[float]:
    """Each counts from the first byte of `commit`, so the disk sync is in it."""
    session, _ = await Netconf.open(served.netconf)
    await session.commit(Chains(10_000).creation())
    delays = []
    for key in KEYS[::-1] * 50:
        await session.rpc(_EDIT.format(key.id))
        await asyncio.sleep(0.02)
        neighbor.heard.clear()
        began = time.monotonic()
        await session.rpc("<commit/>")
        while not (signed := [h for h in list(neighbor.heard) if h[2].key_id == key.id]):
            if time.monotonic() > began + 10:
                raise WrongAnswer(f"no packet came with key {key.id}")
            await asyncio.sleep(0.01)
        arrived, _, packet = signed[0]
        if packet.fingerprint != key.sign(packet.covered):
            raise WrongAnswer("a packet names the new key and is not signed with it")
        delays.append(arrived - began)
    await session.close()
    return delays


def measure(directory: Path) -> None:
    with with_neighbor(directory) as (served, neighbor):
        delays = uvloop.run(_delays(served, neighbor))
    median, slow = statistics.median(delays), statistics.quantiles(delays, n=20)[-1]
    figure = f"{duration(median)}, and 95% within {duration(slow)}"
    row("Commit to first packet with the new key, 10,000 keys", figure, "10 ms", median < 0.01)
