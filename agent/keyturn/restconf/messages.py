"""An HTTP request and its response, as the resources see them."""

import html
import re
from collections.abc import Mapping
from typing import Any

from fastapi import Response
from starlette.types import Receive

from keyturn.datastore.session import Session
from keyturn.engine.errors import Tag, YangError
from keyturn.restconf.connections import Connection
from keyturn.restconf.errors import (
    Headers,
    HttpError,
    errors_document,
    status_of,
)
from keyturn.restconf.media import JSON, Encoding, data_type, negotiate
from keyturn_common.text import printable

READS = ("GET", "HEAD")
_HOST = re.compile(r"(?:[\w.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::\d{1,5})?", re.ASCII)
_LISTS = (b"accept", b"if-match", b"if-none-match")


class Exchange:
    """One request, with its connection and the session of whoever sent it."""

    __slots__ = (
        "_headers",
        "connection",
        "method",
        "path",
        "query",
        "receive",
        "received",
        "session",
    )

    session: Session
    """Set by the login."""

    def __init__(self, scope: Mapping[str, Any], receive: Receive) -> None:
        self.method: str = scope["method"]
        self.path: str = scope["raw_path"].decode("latin-1")
        """Still percent-encoded, as a key may hold a slash."""
        self.query: bytes = scope["query_string"]
        self.connection: Connection = scope["state"]["connection"]
        self.receive: Receive = receive
        self.received = 0
        """How many bytes of the body have been read."""
        fields = scope["headers"]
        self._headers: dict[bytes, bytes] = dict(fields)
        if len(self._headers) < len(fields):
            for name in self._headers.keys() & _LISTS:
                self._headers[name] = b",".join(value for its, value in fields if its == name)

    def header(self, name: bytes) -> str:
        """Return a field, by its name in lower case, or the empty string."""
        value = self._headers.get(name)
        return value.decode("latin-1") if value else ""

    @property
    def origin(self) -> str:
        """The scheme and authority by which this client reaches the server."""
        host = self.header(b"host")
        if not _HOST.fullmatch(host):
            host = self.connection.authority
        return f"{self.connection.scheme}://{host}"

    @property
    def preferred(self) -> Encoding | None:
        return negotiate(self.header(b"accept"), self.header(b"content-type"))

    def encoding(self) -> Encoding:
        """Return the encoding for the data of a reply. Raises HttpError."""
        if encoding := self.preferred:
            return encoding
        raise HttpError(406, "Accept application/yang-data+json or application/yang-data+xml.")


def reply(
    status: int, body: bytes = b"", media_type: bytes | None = None, headers: Headers = ()
) -> Response:
    response = Response(body, status)
    response.raw_headers += [*headers, (b"content-type", media_type)] if media_type else headers
    return response


def refusal(error: YangError, encoding: Encoding | None) -> Response:
    encoding, headers = encoding or JSON, error.headers if isinstance(error, HttpError) else ()
    return reply(status_of(error), errors_document(error, encoding), data_type(encoding), headers)


def error_page(error: YangError) -> Response:
    """Return a refusal for a person at a browser."""
    status, headers = status_of(error), error.headers if isinstance(error, HttpError) else ()
    title = {401: "The login failed", 404: "There is no such page"}.get(status, "Refused")
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta name="color-scheme" content="light dark"><title>keyturn: {title}</title>'
        f"<h1>{title}</h1><p>{html.escape(printable(error.message))}</p>"
        '<p><a href="/">Status</a> · <a href="/docs">API</a></p></html>'
    )
    policy = (b"content-security-policy", b"default-src 'none'; frame-ancestors 'none'")
    return reply(status, page.encode(), b"text/html; charset=utf-8", [*headers, policy])


def other_method(request: Exchange, methods: tuple[str, ...], hint: str = "") -> Response:
    """Answer a method that a resource does not carry out: OPTIONS, or else with a 405."""
    allowed = ", ".join((*methods, "OPTIONS"))
    headers = [(b"allow", allowed.encode())]
    if request.method != "OPTIONS":
        message = f"This resource does not take {request.method}, only {allowed}. {hint}".rstrip()
        raise HttpError(405, message, Tag.OPERATION_NOT_SUPPORTED, headers=headers)
    if "PATCH" in methods:
        types = (f"application/yang-{k}+{e.value}" for k in ("data", "patch") for e in Encoding)
        headers.append((b"accept-patch", ", ".join(types).encode()))
    return reply(200, headers=headers)
