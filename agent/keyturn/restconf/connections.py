"""HTTP connections, and the limits that keep one client from hurting the others."""

from __future__ import annotations

import asyncio
import logging
import os
import pwd
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import formatdate
from http import HTTPStatus
from typing import Any, cast

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.server import ServerState

from keyturn.engine.errors import Tag
from keyturn.operations.allowance import Allowance, Claim, first_to_go
from keyturn.restconf.errors import HttpError, errors_document, too_busy
from keyturn.restconf.limits import Limits
from keyturn.restconf.media import JSON
from keyturn.restconf.tls import client_chain
from keyturn.restconf.transport import ReleasableTransport

_SILENT = logging.Logger("uvicorn", logging.CRITICAL)
"""uvicorn warns of each malformed request, with which anybody could fill the log."""
_STALLED_SECONDS = 1.0


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _owner(peer: socket.socket) -> str | None:
    """Return the login name of a Unix socket's peer, if that is this process's user or root."""
    _, uid, _ = struct.unpack("iII", peer.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    if uid not in (0, os.geteuid()):
        return None
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid-{uid}"


class Connection(HttpToolsProtocol):
    """Exists from before the TLS handshake, so that the limits cover that too."""

    def __init__(self, pool: Connections, peer: socket.socket, host: str | None) -> None:
        super().__init__(pool.config, pool.state, {"connection": self})
        self.logger = _SILENT
        self.host = host
        """The client's address; None over the Unix socket."""
        self.owner = _owner(peer) if host is None else None
        self.authority = "localhost" if host is None else authority(*peer.getsockname()[:2])
        self.certificates: tuple[bytes, ...] = ()
        self.claim = Claim(pool.allowance, self.abort)
        """The memory that its request or reply takes."""
        self.wait_for_client()
        self.turn = asyncio.Lock()
        self.on_lost: Callable[[], object] | None = None
        self.is_lost = False
        self._pool = pool
        self._peer = peer
        self._unparsed = 0

    def wait_for_client(self) -> None:
        self.claim.waiting_since = time.monotonic()

    def stop_waiting(self) -> None:
        self.claim.waiting_since = None

    def admit(self) -> None:
        """Note a login. Raises HttpError if there are too many connections."""
        self._pool.admit(self)

    def abort(self) -> None:
        self._pool.forget(self)
        if self.transport is not None:
            self.transport.abort()
        else:
            with suppress(OSError):  # The handshake then fails, which closes the socket.
                self._peer.shutdown(socket.SHUT_RDWR)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._releasable = ReleasableTransport(transport)
        super().connection_made(cast(asyncio.Transport, self._releasable))
        if tls := transport.get_extra_info("ssl_object"):
            self.certificates = client_chain(tls)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._unset_keepalive_if_required()
        self.pipeline.clear()
        self._releasable.release()
        self._pool.forget(self)
        if self.on_lost:
            self.on_lost()

    def data_received(self, data: bytes) -> None:
        # httptools would buffer a header field of any length.
        self._unparsed += len(data)
        super().data_received(data)
        if self._unparsed > self._pool.limits.head_bytes:
            self.send_400_response("")
        elif len(self.pipeline) > self._pool.limits.pipelined_requests:
            self.abort()

    def on_headers_complete(self) -> None:
        most = self._pool.limits.head_bytes
        if self._unparsed > most:
            size = len(self.url) + sum(len(name) + len(value) + 4 for name, value in self.headers)
            if size > most:
                raise OverflowError  # The parser stops, and send_400_response is called.
        self._unparsed = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._unparsed = 0
        super().on_body(body)

    def send_400_response(self, msg: str) -> None:
        if self.transport.is_closing():
            return
        most = self._pool.limits.head_bytes
        if self._unparsed > most:
            message = f"The URI and the header fields may have at most {most:,} bytes."
            error = HttpError(431, message, Tag.TOO_BIG)
        else:
            message = "This is not valid HTTP/1.1. Percent-encode spaces and accents in the URI."
            error = HttpError(400, message, Tag.MALFORMED_MESSAGE)
        body = errors_document(error, JSON)
        head = (
            f"HTTP/1.1 {error.status} {HTTPStatus(error.status).phrase}\r\n"
            f"content-type: application/yang-data+json\r\ncontent-length: {len(body)}\r\n"
            "cache-control: no-cache\r\nconnection: close\r\n\r\n"
        )
        self.transport.write(head.encode() + body)
        self.transport.close()


class Connections:
    """When a limit is reached, whoever has kept the server waiting longest makes way."""

    def __init__(self, application: Any, limits: Limits) -> None:
        self.limits = limits
        self.config = uvicorn.Config(
            application,
            http=HttpToolsProtocol,
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            timeout_keep_alive=int(limits.idle_seconds) + 1,
        )
        self.config.load()
        self.state = ServerState()
        self._anonymous: dict[Connection, None] = {}
        """Oldest first."""
        self._known: set[Connection] = set()
        self.allowance = Allowance(limits.buffered_bytes, _STALLED_SECONDS)

    def all(self) -> list[Connection]:
        return [*self._anonymous, *self._known]

    def add(self, peer: socket.socket, host: str | None) -> Connection:
        if len(self._anonymous) >= self.limits.anonymous_connections:
            first_to_go(self._anonymous).abort()
        connection = Connection(self, peer, host)
        self._anonymous[connection] = None
        return connection

    def admit(self, connection: Connection) -> None:
        if connection not in self._anonymous:
            return
        most = self.limits.connections
        if len(self._known) >= most and connection.owner is None:
            idle = self.allowance.dawdling([one.claim for one in self._known])
            if not idle:
                raise too_busy(f"The server has its limit of {most} busy connections.")
            idle[0].evict()
        del self._anonymous[connection]
        self._known.add(connection)

    def forget(self, connection: Connection) -> None:
        connection.claim.release()
        connection.is_lost = True
        self._anonymous.pop(connection, None)
        self._known.discard(connection)

    async def keep_time(self) -> None:
        """Keep the Date field current, and drop clients that stall, until cancelled."""
        limits = self.limits
        while True:
            self.state.default_headers = [
                (b"date", formatdate(usegmt=True).encode()),
                # A browser must keep neither secrets nor state, which no entity-tag covers.
                (b"cache-control", b"no-cache, no-store"),
            ]
            now = time.monotonic()
            for one in self.all():
                patience = limits.idle_seconds if one in self._known else limits.login_seconds
                if now - (one.claim.waiting_since or now) > patience:
                    one.abort()
            await asyncio.sleep(1.005 - time.time() % 1)
