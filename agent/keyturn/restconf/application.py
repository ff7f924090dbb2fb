"""The ASGI application: logs a request in, routes it, and sends what comes back."""

import asyncio
import logging
import re
import traceback
from collections.abc import Awaitable, Callable, Mapping
from contextlib import aclosing
from typing import Any

from keyturn.engine.errors import Tag, YangError
from keyturn.operations.access import Authenticator
from keyturn.operations.memory import HeapTrimmer
from keyturn.restconf.connections import Connection
from keyturn.restconf.errors import HttpError, too_busy
from keyturn.restconf.login import log_in, refuse_other_sites
from keyturn.restconf.media import JSON
from keyturn.restconf.messages import Receive, Request, Response, Stream, refusal
from keyturn.restconf.routes import Routes

Send = Callable[[Mapping[str, Any]], Awaitable[None]]
log = logging.getLogger("keyturn.restconf")

_PART_BYTES = 256 << 10


class Application:
    def __init__(
        self, routes: Routes, authenticator: Authenticator, heap_trimmer: HeapTrimmer
    ) -> None:
        self._heap_trimmer = heap_trimmer
        self._routes = routes
        self._authenticator = authenticator

    async def __call__(self, scope: Mapping[str, Any], receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        connection = request.connection
        connection.stop_waiting()
        response = await self._answer(request)
        if log.isEnabledFor(logging.DEBUG):
            _log(request, response)
        try:
            await _send(request, response, send)
        except RuntimeError:  # uvicorn tells only the last pipelined request of a lost client.
            connection.abort()
        finally:
            self._heap_trimmer.after(max(len(response.body), request.received))
            connection.hold(0)
            connection.wait_for_client()

    async def _answer(self, request: Request) -> Response:
        try:
            route = self._routes.find(request.path)
            if not route.public:
                request.session = await log_in(self._authenticator, request)
                request.connection.admit()
                refuse_other_sites(request)
            response = await route.handler(request)
            if response.stream:
                response.stream = self._while_logged_in(request, response.stream)
            size = len(response.body)
            if size > _PART_BYTES and not request.connection.hold(size):
                raise too_busy("The server is sending other large replies.")
            return response
        except YangError as error:
            return refusal(error.bare(), request.preferred or JSON)
        except Exception as error:
            _log_fault(error)
            fault = HttpError(500, "The server failed. Its log says where.", Tag.OPERATION_FAILED)
            return refusal(fault, request.preferred or JSON)

    async def _while_logged_in(self, request: Request, stream: Stream) -> Stream:
        """A stream outlasts its login, and must not outlast the user or the password."""
        async with aclosing(stream):
            async for data in stream:
                try:
                    await log_in(self._authenticator, request)
                except HttpError:
                    return
                yield data


def _log(request: Request, response: Response) -> None:
    # Without key values, the query or a path that names nothing, any of which may be a secret.
    path = re.sub("=[^/]*", "=*", request.path) if response.status < 400 else "-"
    client = request.connection.host or "the Unix socket"
    log.debug("%s %s from %s: %d", request.method, path, client, response.status)


def _log_fault(error: Exception) -> None:
    """Log where it happened, but not the exception's text, which may repeat a secret."""
    frames = "".join(traceback.format_tb(error.__traceback__))
    log.error("%s in a RESTCONF request\n%s", type(error).__name__, frames)


async def _send(request: Request, response: Response, send: Send) -> None:
    connection, body, stream = request.connection, response.body, response.stream
    headers = list(response.headers)
    if response.media_type:
        headers.append((b"content-type", response.media_type))
    if stream is None and response.status not in (204, 304):
        headers.append((b"content-length", b"%d" % len(body)))
    if response.status >= 400 and request.header(b"expect"):
        headers.append((b"connection", b"close"))  # The body may follow, or may not.
    connection.wait_for_client()
    if body and request.method != "HEAD":
        connection.output.hold_next_write()
    await send({"type": "http.response.start", "status": response.status, "headers": headers})
    if request.method == "HEAD":
        body = b""
    elif stream is not None:
        await _relay(stream, connection, send)
    elif len(body) > _PART_BYTES:
        await _send_in_parts(body, connection, send)
        body = b""
    await send({"type": "http.response.body", "body": body})


async def _send_in_parts(data: bytes, connection: Connection, send: Send) -> None:
    """So that a client that does not read holds one copy, and progress can be seen."""
    for start in range(0, len(data), _PART_BYTES):
        connection.wait_for_client()
        part = data[start : start + _PART_BYTES]
        await send({"type": "http.response.body", "body": part, "more_body": True})


async def _relay(stream: Stream, connection: Connection, send: Send) -> None:
    async def relay() -> None:
        async with aclosing(stream):
            connection.stop_waiting()
            async for data in stream:
                await _send_in_parts(data, connection, send)
                connection.stop_waiting()

    task = asyncio.create_task(relay())
    connection.on_lost = task.cancel
    if connection.is_lost:
        task.cancel()
    (outcome,) = await asyncio.gather(task, return_exceptions=True)
    connection.on_lost = None
    connection.wait_for_client()
    if isinstance(outcome, Exception) and not connection.is_lost:
        _log_fault(outcome)
