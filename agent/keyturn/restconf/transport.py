"""Frees a lost connection's 256 KiB of TLS buffers without waiting for the garbage collector."""

import asyncio
from typing import Any


class _Lost:
    """Takes what a request that is still under way asks of a connection that has gone."""

    def is_closing(self) -> bool:
        return True

    def _ignore(self, *_: object) -> None:
        pass

    write = close = abort = pause_reading = resume_reading = _ignore


class ReleasableTransport:
    """What uvicorn gets for a transport. It keeps that in each request, and in reference cycles."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport: asyncio.Transport | _Lost = transport

    def release(self) -> None:
        self._transport = _Lost()

    # These two are called for every request, and `__getattr__` is slow.
    def write(self, data: bytes) -> None:
        self._transport.write(data)

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)
