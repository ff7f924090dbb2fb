"""An HTTP request and its response, as the resources see them."""

from __future__ import annotations

import re
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import orjson

from keyturn.datastore.session import Session
from keyturn.engine.errors import Tag, YangError
from keyturn.restconf.errors import Headers, HttpError, errors_json, errors_xml, status_of
from keyturn.restconf.media import JSON, NAMESPACE, Encoding, data_type, negotiate

if TYPE_CHECKING:
    from keyturn.restconf.connections import Connection

Receive = Callable[[], Awaitable[Mapping[str, Any]]]
Stream = AsyncGenerator[bytes, None]

READS = ("GET", "HEAD")
_HOST = re.compile(r"(?:[\w.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\])(?::\d{1,5})?", re.ASCII)
_LISTS = (b"accept", b"if-match", b"if-none-match")


class Request:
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
        self.receive = receive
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


@dataclass(slots=True)
class Response:
    status: int
    body: bytes = b""
    media_type: bytes | None = None
    headers: Headers = ()
    stream: Stream | None = None
    """The body, if it comes in parts for as long as the client stays."""


Handler = Callable[[Request], Awaitable[Response]]


def document(encoding: Encoding, name: str, members: Any, content: str) -> bytes:
    """Return a node of ietf-restconf, from its value in JSON or its content in XML."""
    if encoding is JSON:
        return orjson.dumps({f"ietf-restconf:{name}": members})
    return f'<{name} xmlns="{NAMESPACE}">{content}</{name}>'.encode()


def refusal(error: YangError, encoding: Encoding) -> Response:
    body = document(encoding, "errors", errors_json(error), errors_xml(error))
    headers = error.headers if isinstance(error, HttpError) else ()
    return Response(status_of(error), body, data_type(encoding), headers)


def other_method(request: Request, methods: tuple[str, ...], hint: str = "") -> Response:
    """Answer a method that a resource does not carry out: OPTIONS, or else with a 405."""
    allowed = ", ".join((*methods, "OPTIONS"))
    headers = [(b"allow", allowed.encode())]
    if request.method != "OPTIONS":
        message = f"This resource does not take {request.method}, only {allowed}. {hint}".rstrip()
        raise HttpError(405, message, Tag.OPERATION_NOT_SUPPORTED, headers=headers)
    if "PATCH" in methods:
        types = (f"application/yang-{k}+{e.value}" for k in ("data", "patch") for e in Encoding)
        headers.append((b"accept-patch", ", ".join(types).encode()))
    return Response(200, headers=headers)
