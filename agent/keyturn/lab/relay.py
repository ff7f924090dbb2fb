"""Carries TCP from a loopback port of the host to the same port inside a namespace.

Management thus needs no address or route on the host, and does not depend on the fabric.
"""

import asyncio
import contextlib
import socket

from keyturn.lab.linux import inside

_HOST = "127.0.0.1"


class Relay:
    def __init__(self) -> None:
        self._servers: list[asyncio.Server] = []

    async def add(self, namespace: str, port: int) -> None:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
                await _carry(namespace, port, reader, writer)

        self._servers.append(await asyncio.start_server(serve, _HOST, port))

    def close(self) -> None:
        for server in self._servers:
            server.close()


async def _carry(
    namespace: str, port: int, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter
) -> None:
    with inside(namespace):
        inner = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    with contextlib.ExitStack() as on_failure:
        on_failure.enter_context(inner)
        inner.setblocking(False)
        await asyncio.get_running_loop().sock_connect(inner, (_HOST, port))
        on_failure.pop_all()
    from_node, to_node = await asyncio.open_connection(sock=inner)
    with contextlib.closing(to_node):
        requests = asyncio.create_task(_copy(from_client, to_node))
        try:
            await _copy(from_node, to_client)
        finally:
            requests.cancel()


async def _copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    try:
        while data := await source.read(1 << 16):
            sink.write(data)
            await sink.drain()
        sink.write_eof()
    except OSError:
        # The other side must learn of a reset, or a dead client would keep its NETCONF locks.
        sink.close()
