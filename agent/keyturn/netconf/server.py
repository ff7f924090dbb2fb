"""The NETCONF server: it listens, and it calls home (RFC 8071)."""

import asyncio
import logging
from pathlib import Path

from keyturn.netconf.connection import Connections
from keyturn.netconf.hello import capabilities
from keyturn.netconf.limits import Limits
from keyturn.netconf.monitoring import Monitor
from keyturn.netconf.requests import Decoders
from keyturn.netconf.session import Service
from keyturn.netconf.subscribing import provide_streams
from keyturn.operations.access import Authenticator
from keyturn.operations.allowance import Allowance
from keyturn.operations.operations import Operations
from keyturn.subscriptions.service import Subscriptions

log = logging.getLogger("keyturn.netconf")

_CONNECT_SECONDS = 10
_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0


class NetconfServer:
    """Made and used on the event loop."""

    def __init__(
        self,
        operations: Operations,
        authenticator: Authenticator,
        host_key: Path,
        *,
        subscriptions: Subscriptions,
        limits: Limits | None = None,
    ) -> None:
        limits = limits or Limits()
        offered = capabilities(operations)
        monitor = Monitor(operations, offered)
        allowance = Allowance(limits.buffered_bytes, limits.crowding_seconds)
        self._service = Service(
            operations, subscriptions, limits, offered, monitor, Decoders(limits), allowance
        )
        provide_streams(operations)
        self._connections = Connections(self._service, authenticator, host_key)
        self._listener: asyncio.Server | None = None
        self._calls: list[asyncio.Task[None]] = []

    async def start(self, host: str, port: int) -> int:
        """Listen, and return the port, which the system picks for 0. Raises OSError."""
        backlog = self._service.limits.waiting_connections
        loop = asyncio.get_running_loop()
        self._listener = await loop.create_server(
            self._connections.make, host, port, backlog=backlog
        )
        return int(self._listener.sockets[0].getsockname()[1])

    def call_home(self, host: str, port: int) -> None:
        """Keep a connection open to a client that listens, until the server stops."""
        self._calls.append(asyncio.create_task(self._keep_calling(host, port)))

    async def _keep_calling(self, host: str, port: int) -> None:
        loop = asyncio.get_running_loop()
        pause = _FIRST_PAUSE
        while True:
            try:
                async with asyncio.timeout(_CONNECT_SECONDS):
                    _, connection = await loop.create_connection(self._connections.make, host, port)
            except (OSError, UnicodeError) as error:
                level = logging.WARNING if pause == _FIRST_PAUSE else logging.DEBUG
                cause = str(error) or "no answer"
                log.log(
                    level, "cannot call %s port %d, and will keep trying: %s", host, port, cause
                )
            else:
                log.info("called home to %s port %d", host, port)
                await connection.wait_closed()
                if connection.had_session:
                    pause = _FIRST_PAUSE / 2
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def stop(self) -> None:
        """End every session, as if its client had gone."""
        if self._listener:
            self._listener.close()
        for call in self._calls:
            call.cancel()
        while sessions := list(self._service.sessions):
            for session in sessions:
                session.hang_up("other", "the server is stopping")
            await asyncio.wait([session.task for session in sessions])
        connections = list(self._connections.open)
        for connection in connections:
            connection.close()
        closing = (connection.wait_closed() for connection in connections)
        await asyncio.gather(*self._calls, *closing, return_exceptions=True)
        self._service.decoders.close()
