"""Lets a response's head and body leave in one TLS record, where uvicorn would make two."""

import asyncio
from typing import Any


class _Lost:
    """Takes what uvicorn still asks of a connection that has gone."""

    def is_closing(self) -> bool:
        return True

    def _ignore(self, *_: object) -> None:
        pass

    write = close = abort = pause_reading = resume_reading = _ignore


class GatheringTransport:
    """Stands in for a transport. The second record costs a fifth of a short request's time."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport: asyncio.Transport | _Lost = transport
        self._gathering = False
        self._held = b""
        self.is_closing = transport.is_closing

    def hold_next_write(self) -> None:
        """Keep what is written next until the write after it."""
        self._gathering = True

    def let_go(self) -> None:
        """Free a lost connection's 256 KiB of TLS buffers, without waiting for the collector."""
        self._transport = _Lost()
        self.is_closing = self._transport.is_closing

    def write(self, data: bytes) -> None:
        if self._gathering:
            self._gathering, self._held = False, data
        else:
            data, self._held = self._held + data, b""
            self._transport.write(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
