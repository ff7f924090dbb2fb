"""A connection to a daemon's Unix socket, kept open so that its end shows a restart."""

import re
import select
import socket
from contextlib import suppress
from pathlib import Path

from keyturn.bindings.daemons.daemon import TIMEOUT, DaemonError
from keyturn_common.files import MIB

_LONGEST_REPLY = 64 * MIB


class Control:
    def __init__(self, title: str, path: Path, end_of_reply: bytes, opening: bytes) -> None:
        """`opening` is sent first, and answered. Empty is for a daemon that greets."""
        self.title, self._path, self._opening = title, path, opening
        self._end = re.compile(end_of_reply, re.DOTALL)
        self._socket: socket.socket | None = None
        self._unused: socket.socket | None = None
        """One that showed the daemon to be back. It is kept, since FRR minds one that ends."""
        self.connections = 0

    def ask(self, request: bytes) -> str:
        try:
            self._close_if_ended()
            if self._socket is None:
                self._socket, self._unused = self._unused or self._connect(), None
                self.connections += 1
                self._exchange(self._socket, self._opening)
            return self._exchange(self._socket, request)
        except OSError as error:
            self.close()
            cause = "does not answer" if isinstance(error, TimeoutError) else "is not running"
            if isinstance(error, PermissionError):
                cause = f"does not let this user open {self._path}"
            raise DaemonError(f"{self.title} {cause}.") from None

    def _connect(self) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(TIMEOUT)
        try:
            connection.connect(str(self._path))
        except OSError:
            connection.close()
            raise
        return connection

    def _exchange(self, connection: socket.socket, request: bytes) -> str:
        connection.sendall(request)
        reply = bytearray()
        while not self._end.search(reply[-4096:]):
            if not (data := connection.recv(1 << 16)) or len(reply) > _LONGEST_REPLY:
                raise ConnectionError
            reply += data
        return reply.decode(errors="surrogateescape")

    def has_changed(self) -> bool:
        """Whether the daemon has gone or come since this was last asked."""
        if self._socket or self._unused:
            return self._close_if_ended()
        with suppress(OSError):
            self._unused = self._connect()
        return self._unused is not None

    def _close_if_ended(self) -> bool:
        poll = select.poll()
        for connection in filter(None, (self._socket, self._unused)):
            poll.register(connection, select.POLLHUP if self._unused else select.POLLIN)
        if has_ended := bool(poll.poll(0)):
            self.close()
        return has_ended

    def close(self) -> None:
        for connection in filter(None, (self._socket, self._unused)):
            connection.close()
        self._socket = self._unused = None
