"""The least that each kind of work can cost on the libraries that keyturn uses."""

import asyncio
import contextlib
import hmac
import multiprocessing
import os
import socket
import sqlite3
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import asyncssh
import uvicorn
import uvloop
from fastapi import FastAPI, Response

from benchmarks.management.clients import Address


class _Echo(asyncssh.SSHServerSession[bytes], asyncssh.SSHServer):
    def begin_auth(self, username: str) -> bool:
        return False

    def session_requested(self) -> "_Echo":
        return _Echo()

    def connection_made(self, channel: Any) -> None:
        self._channel = channel

    def subsystem_requested(self, subsystem: str) -> bool:
        return True

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        self._channel.write(data)


def _serve_echo(listener: socket.socket) -> None:
    async def serve() -> None:
        key = asyncssh.generate_private_key("ssh-ed25519")
        server = await asyncssh.listen(
            sock=listener, server_factory=_Echo, server_host_keys=[key], encoding=None
        )
        await server.wait_closed()

    uvloop.run(serve())


def _serve_asgi(listener: socket.socket, body: bytes, certificate: Path, key: Path) -> None:
    application = FastAPI()

    @application.get("/{path:path}")
    async def anything(path: str) -> Response:
        return Response(body)

    settings = uvicorn.Config(
        application,
        http="httptools",
        lifespan="off",
        log_level="error",
        timeout_keep_alive=3600,
        ssl_certfile=certificate,
        ssl_keyfile=key,
    )
    uvloop.run(uvicorn.Server(settings).serve([listener]))


@contextlib.contextmanager
def _process(serve: Callable[..., None], *arguments: object) -> Iterator[Address]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("spawn").Process(
            target=serve, args=(listener, *arguments)
        )
        process.start()
        try:
            yield Address("127.0.0.1", listener.getsockname()[1], "floor")
        finally:
            process.kill()
            process.join()


def ssh_echo() -> contextlib.AbstractContextManager[Address]:
    return _process(_serve_echo)


def asgi_application(
    body: bytes, certificate: Path, key: Path
) -> contextlib.AbstractContextManager[Address]:
    """Serve one ready body over TLS, whatever is asked."""
    return _process(_serve_asgi, body, certificate, key)


class SyncedWrite:
    def __init__(self, file: Path) -> None:
        self._database = sqlite3.connect(file, isolation_level=None)
        self._database.execute("PRAGMA journal_mode = WAL")
        self._database.execute("PRAGMA synchronous = FULL")
        self._database.execute("CREATE TABLE data (name PRIMARY KEY, body) WITHOUT ROWID")

    async def __call__(self) -> float:
        began = time.perf_counter()
        self._database.execute("INSERT OR REPLACE INTO data VALUES (1, ?)", [os.urandom(300)])
        seconds = time.perf_counter() - began
        await asyncio.sleep(0)
        return seconds

    def close(self) -> None:
        self._database.close()


async def one_hmac() -> float:
    packet, repeats = bytes(179), 1000
    return timeit.timeit(lambda: hmac.digest(b"secret", packet, "sha256"), number=repeats) / repeats
