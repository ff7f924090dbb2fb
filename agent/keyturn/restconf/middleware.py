"""Stands between a connection and the application, and holds replies to the server's limits."""

import logging
import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from keyturn.operations.memory import HeapTrimmer
from keyturn.restconf.errors import too_busy
from keyturn.restconf.messages import Exchange, refusal
from keyturn_common.logs import log_fault

log = logging.getLogger("keyturn.restconf")
_PART_BYTES = 256 << 10


class LimitsMiddleware:
    def __init__(self, application: ASGIApp, heap_trimmer: HeapTrimmer) -> None:
        self._application, self._heap_trimmer = application, heap_trimmer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = scope["state"]["exchange"] = Exchange(scope, receive)
        # The next request may begin once a reply is out, and so before the clearing up after it.
        async with request.connection.turn:
            await self._answer(request, scope, receive, send)
        del scope["state"]["exchange"]  # A reference cycle, which would keep an unread body.

    async def _answer(self, request: Exchange, scope: Scope, receive: Receive, send: Send) -> None:
        # Routes see the path still encoded, as a list's key may hold a slash.
        scope["path"] = request.path.removesuffix("/") or "/"
        if request.header(b"range"):  # Every reply is whole.
            scope["headers"] = [field for field in scope["headers"] if field[0] != b"range"]
        connection, sender = request.connection, _Sender(request, send)
        connection.stop_waiting()
        try:
            await self._application(scope, receive, sender.send)
        except Exception as error:
            if not connection.is_lost:
                log_fault(log, "a RESTCONF request", error)
            if not sender.is_done:
                connection.abort()
        finally:
            if connection.on_lost:
                connection.on_lost()
                connection.on_lost = None
            self._heap_trimmer.after(max(sender.size, request.received))
            connection.claim.release()
            connection.wait_for_client()


class _Sender:
    def __init__(self, request: Exchange, send: Send) -> None:
        self._request, self._send = request, send
        self.size = 0
        self.is_done = False

    async def send(self, message: Message) -> None:
        if self.is_done:
            return
        if message["type"] == "http.response.start":
            await self._start(message["status"], message["headers"])
        else:
            await self._body(message.get("body", b""), message.get("more_body", False))

    async def _start(self, status: int, headers: list[tuple[bytes, bytes]]) -> None:
        request, busy = self._request, None
        self.size = int(dict(headers).get(b"content-length", 0))
        if not request.connection.claim.grow_to(self.size):
            cause = too_busy("The server is sending other large replies.")
            busy = refusal(cause, request.preferred)
            status, headers = busy.status_code, busy.raw_headers
        if status >= 400 and request.header(b"expect"):
            headers = [*headers, (b"connection", b"close")]  # The body may follow, or may not.
        if log.isEnabledFor(logging.DEBUG):
            _log(request, status)
        await self._paced({"type": "http.response.start", "status": status, "headers": headers})
        if busy:
            await self._body(bytes(busy.body), more=False)

    async def _body(self, body: bytes, more: bool) -> None:
        """In parts, so that a client that does not read holds one copy, and progress is seen."""
        for start in range(0, len(body) or 1, _PART_BYTES):
            end = start + _PART_BYTES
            part = {"body": body[start:end], "more_body": more or end < len(body)}
            await self._paced({"type": "http.response.body", **part})
        self.is_done = not more

    async def _paced(self, message: Message) -> None:
        connection = self._request.connection
        connection.wait_for_client()
        await self._send(message)
        connection.stop_waiting()


def _log(request: Exchange, status: int) -> None:
    # Without key values, the query or a path that names nothing, any of which may be a secret.
    path = re.sub("=[^/]*", "=*", request.path) if status < 400 else "-"
    client = request.connection.host or "the Unix socket"
    log.debug("%s %s from %s: %d", request.method, path, client, status)
