"""The listening sockets, and the server's start and stop."""

import asyncio
import logging
import socket
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from fastapi import APIRouter

from keyturn.operations.access import Authenticator
from keyturn.operations.operations import Operations
from keyturn.restconf.application import create_application
from keyturn.restconf.connections import Connection, Connections, authority
from keyturn.restconf.limits import Limits
from keyturn.restconf.middleware import LimitsMiddleware
from keyturn.restconf.routes import Routes
from keyturn.restconf.tls import Contexts
from keyturn.restconf.unix_socket import listen
from keyturn.subscriptions.service import Subscriptions

log = logging.getLogger("keyturn.restconf")

_GRACE_SECONDS = 2


class RestconfServer:
    """Runs on the caller's event loop, and leaves signals and logging to the caller.

    It accepts connections itself, because asyncio's servers neither change their TLS context nor
    say who is still in the handshake.
    """

    def __init__(
        self,
        operations: Operations,
        authenticator: Authenticator,
        certificate: Path,
        private_key: Path,
        unix_socket: Path,
        *,
        subscriptions: Subscriptions,
        routers: Iterable[APIRouter] = (),
        limits: Limits | None = None,
    ) -> None:
        limits = limits or Limits()
        self._routes = Routes(operations, subscriptions, authenticator, limits)
        application = create_application([self._routes.router, *routers], authenticator)
        limited = LimitsMiddleware(application, operations.heap_trimmer)
        self._connections = Connections(limited, limits)
        self._contexts = Contexts(certificate, private_key, authenticator.trusted_certificates)
        self._unix_socket = unix_socket
        self._listeners: list[socket.socket] = []
        self._tasks: set[asyncio.Task[None]] = set()

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port. Raises OSError."""
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        tcp = socket.create_server(
            address, family=family, backlog=socket.SOMAXCONN, dualstack_ipv6=host == "::"
        )
        self._listeners = [tcp]
        try:
            self._listeners.append(listen(self._unix_socket))
        except OSError as error:  # A full or read-only disk is no reason not to route.
            log.error("cannot make %s, which --dir needs: %s", self._unix_socket, error.strerror)
        bound, port = tcp.getsockname()[:2]
        name = socket.gethostname() if bound in ("0.0.0.0", "::") else bound
        self._routes.discovery.origin = f"https://{authority(name, port)}"
        self._spawn(self._connections.keep_time())
        for listener in self._listeners:
            listener.setblocking(False)
            self._spawn(self._accept(listener))
        return int(port)

    async def stop(self) -> None:
        """Stop listening, let requests under way finish, and close every connection."""
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._listeners:
            with suppress(OSError):
                self._unix_socket.unlink()
        while self._listeners:
            self._listeners.pop().close()
        for connection in self._connections.all():
            if connection.on_lost:
                connection.on_lost()  # Ends an event stream.
        if requests := self._connections.state.tasks:
            await asyncio.wait(requests, timeout=_GRACE_SECONDS)
        for connection in self._connections.all():
            if connection.transport is not None:
                connection.transport.close()
        await asyncio.sleep(0)  # The last replies leave.
        for connection in self._connections.all():
            connection.abort()
        for task in requests:
            task.cancel()
        await asyncio.gather(*requests, return_exceptions=True)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _accept(self, listener: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                peer, address = await loop.sock_accept(listener)
            except ConnectionError:
                continue
            except OSError as error:
                log.error("cannot accept a connection: %s", error.strerror)
                await asyncio.sleep(1)
                continue
            host = address[0].removeprefix("::ffff:") if peer.family != socket.AF_UNIX else None
            self._spawn(self._open(self._connections.add(peer, host), peer))

    async def _open(self, connection: Connection, peer: socket.socket) -> None:
        context = None if connection.host is None else self._contexts.current()
        try:
            if context:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            loop = asyncio.get_running_loop()
            await loop.connect_accepted_socket(lambda: connection, peer, ssl=context)
        except OSError as error:
            log.debug("no TLS with %s: %s", connection.host, getattr(error, "reason", "it left"))
            self._connections.forget(connection)
            peer.close()
