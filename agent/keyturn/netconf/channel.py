"""An SSH channel that carries the netconf subsystem, and nothing else (RFC 6242)."""

from __future__ import annotations

import asyncio
from typing import Protocol

import asyncssh

from keyturn.netconf.session import NetconfSession, Stream

_UNREAD_BYTES = 256 * 1024
"""With this much waiting for the session, the client's window is no longer renewed."""


class Carrier(Protocol):
    """The connection that a channel belongs to."""

    writable: asyncio.Event

    def has_room(self) -> bool: ...

    def start_session(self, stream: Stream) -> NetconfSession: ...

    def channel_ended(self, channel: Channel) -> None: ...


def log_nothing(*_: object, **__: object) -> None:
    """asyncssh words a line about each packet before it finds that nobody logs those."""


class Channel(asyncssh.SSHServerSession[bytes]):
    """The base class refuses shells and commands."""

    def __init__(self, carrier: Carrier) -> None:
        self.session: NetconfSession | None = None
        self._carrier = carrier
        self._unread = bytearray()
        self._at_end = False
        self._loop = asyncio.get_running_loop()
        self._reader: asyncio.Future[None] | None = None
        self._writable = asyncio.Event()
        self._writable.set()

    def connection_made(self, chan: asyncssh.SSHServerChannel[bytes]) -> None:
        self._channel = chan
        chan.log_sent_packet = chan.log_received_packet = log_nothing  # type: ignore[method-assign]

    def subsystem_requested(self, subsystem: str) -> bool:
        return subsystem == "netconf" and self.session is None and self._carrier.has_room()

    def session_started(self) -> None:
        self.session = self._carrier.start_session(self)

    def data_received(self, data: bytes, datatype: asyncssh.DataType) -> None:
        self._unread += data
        self._wake_reader()
        if len(self._unread) >= _UNREAD_BYTES:
            self._channel.pause_reading()

    def eof_received(self) -> bool:
        """Stay open, to answer what came before, as `ssh -s < requests` expects."""
        self._at_end = True
        self._wake_reader()
        return True

    def pause_writing(self) -> None:
        self._writable.clear()

    def resume_writing(self) -> None:
        self._writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        if self.session:
            self.session.hang_up("dropped")
        self._leave()

    def _leave(self) -> None:
        self._unread.clear()
        self._carrier.channel_ended(self)

    async def read(self) -> bytes:
        if not (self._unread or self._at_end):
            self._reader = self._loop.create_future()
            await self._reader
        data = bytes(self._unread)
        self._unread.clear()
        if len(data) >= _UNREAD_BYTES:
            self._channel.resume_reading()
        return data

    def _wake_reader(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)

    async def write(self, data: bytes, seconds: float) -> None:
        if not (self._writable.is_set() and self._carrier.writable.is_set()):
            async with asyncio.timeout(seconds):
                await self._writable.wait()
                await self._carrier.writable.wait()
        if self._channel.is_closing():
            assert self.session is not None
            self.session.hang_up("dropped")
            await asyncio.sleep(0)
        else:
            self._channel.write(data)

    def close(self, complaint: str | None) -> None:
        channel = self._channel
        if channel.is_closing() or (complaint and not self._writable.is_set()):
            channel.abort()
        else:
            if complaint:
                channel.write_stderr(f"keyturn: {complaint}\n".encode())
            channel.exit(1 if complaint else 0)
        self._leave()
