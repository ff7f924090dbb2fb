"""Runs many real agents in this process: python -m benchmarks.agents DIR FIRST COUNT

Each prints its port, and that of a relay which adds 50 ms to every round trip.
"""

import asyncio
import json
import sys
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path

import uvloop

from harness.fleet import chain_with, key_entry
from keyturn.components.settings import Settings
from keyturn.daemon.models import node_schema
from keyturn.daemon.node import assembled, serving
from keyturn.daemon.process import end_start_up, prepare_process

ROUND_TRIP = 0.05


async def _delayed(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    on_the_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
    now = asyncio.get_running_loop().time

    async def deliver() -> None:
        while (piece := await on_the_way.get())[1]:
            await asyncio.sleep(piece[0] - now())
            writer.write(piece[1])
        writer.close()

    delivering = asyncio.create_task(deliver())
    with suppress(ConnectionError):
        while data := await reader.read(1 << 16):
            on_the_way.put_nowait((now() + ROUND_TRIP / 2, data))
    on_the_way.put_nowait((0, b""))
    await delivering


async def _relay(port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
    await asyncio.gather(_delayed(reader, far_writer), _delayed(far_reader, writer))


async def main(directory: str, first: str, count: str) -> None:
    schema, config = node_schema(), Path(f"{directory}.json")
    async with AsyncExitStack() as stack:
        for number in range(int(first) + 1, int(first) + int(count) + 1):
            outer = {"key-chain": "rift", "active-key": 1}
            rift = {"keyturn-rift:rift": {"system-id": str(number), "outer-authentication": outer}}
            config.write_text(json.dumps(chain_with("rift", key_entry(1)) | rift))
            settings = Settings(Path(directory, str(number)), "127.0.0.1", 0, 0, config)
            node = stack.enter_context(assembled(settings, schema=schema))
            await stack.enter_async_context(serving(node))
            port = node.handover.ports["NETCONF"]
            relay = await asyncio.start_server(partial(_relay, port), "127.0.0.1")
            print(settings.directory, port, relay.sockets[0].getsockname()[1], flush=True)
        end_start_up()
        await asyncio.Event().wait()


if __name__ == "__main__":
    prepare_process()
    uvloop.run(main(*sys.argv[1:]))
