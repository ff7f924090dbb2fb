"""Receives and parses request bodies, the large ones off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from keyturn.engine.codec.json_reader import JsonReader, parse_json
from keyturn.engine.codec.xml_reader import XmlReader, parse_xml
from keyturn.engine.errors import Tag, quote
from keyturn.engine.schema import Schema
from keyturn.restconf.content import Content, JsonContent, XmlContent
from keyturn.restconf.errors import HttpError, too_busy
from keyturn.restconf.limits import Limits
from keyturn.restconf.media import JSON, Encoding, encoding_of, split_type
from keyturn.restconf.messages import Exchange

T = TypeVar("T")

_INLINE_BYTES = 16 << 10


class Bodies:
    def __init__(self, schema: Schema, limits: Limits) -> None:
        self._json = JsonReader(schema)
        self._schema = schema
        self._limits = limits
        self._large = asyncio.Lock()

    @asynccontextmanager
    async def read(
        self, request: Exchange, interpret: Callable[[Content], T], absent: T | None = None
    ) -> AsyncIterator[T]:
        """Yield what `interpret` makes of a body, or `absent` if the request may have none.

        Large bodies take turns for the whole block, so that only one is in memory as a tree.
        """
        body = await self._receive(request)
        request.received = len(body)
        if not body or body.isspace():
            if absent is None:
                raise HttpError(400, f"This {request.method} needs a body.")
            yield absent
            return
        encoding = _encoding(request, body)
        if len(body) <= _INLINE_BYTES:
            yield interpret(self._parse(body, encoding))
            return
        async with self._large:
            value = await asyncio.to_thread(lambda: interpret(self._parse(body, encoding)))
            body = b""
            request.connection.claim.release()
            yield value

    async def _receive(self, request: Exchange) -> bytes:
        connection, most = request.connection, self._limits.body_bytes
        size, parts, more = 0, [], True
        announced = int(request.header(b"content-length") or 0)
        while more and max(size, announced) <= most:
            connection.wait_for_client()
            message = await request.receive()
            connection.stop_waiting()
            if message["type"] != "http.request":
                raise HttpError(400, "The body was cut short.", Tag.MALFORMED_MESSAGE)
            parts.append(message["body"])
            size, more = size + len(parts[-1]), message["more_body"]
            if not connection.claim.grow_to(size):
                raise too_busy("The server is working on other large requests.")
        if max(size, announced) > most:
            raise HttpError(413, f"A body may have at most {most:,} bytes.", Tag.TOO_BIG)
        return b"".join(parts)

    def _parse(self, body: bytes, encoding: Encoding) -> Content:
        most = self._limits.body_nodes
        if len(body) > most and _count_nodes(body, encoding) > most:
            raise HttpError(413, f"A body may have at most {most:,} nodes.", Tag.TOO_BIG)
        if encoding is JSON:
            return JsonContent(self._json, parse_json(body))
        return XmlContent(XmlReader(self._schema), [parse_xml(body)])


def _count_nodes(body: bytes, encoding: Encoding) -> int:
    """Return about how many values, or elements and attributes, a parser would make."""
    if encoding is JSON:
        return body.count(b",") + body.count(b"[") + body.count(b"{")
    starts = body.count(b"<")
    return max(starts - body.count(b"</"), starts // 2) + body.count(b"=")


def _encoding(request: Exchange, body: bytes) -> Encoding:
    field = request.header(b"content-type")
    name, parameters = split_type(field)
    encoding = encoding_of(field)
    if encoding is None:
        wanted = "Set Content-Type to application/yang-data+json or application/yang-data+xml"
        raise HttpError(415, f"{wanted}, not {quote(name)}." if name else f"{wanted}.")
    if "yang-patch" in name and request.method != "PATCH":
        raise HttpError(415, "A YANG Patch must be sent with PATCH.")
    if request.header(b"content-encoding").lower() not in ("", "identity"):
        raise HttpError(415, "The body must not be compressed.")
    if parameters.get("charset", "utf-8") not in ("utf-8", "utf8") and not body.isascii():
        raise HttpError(415, f"The body must be UTF-8, not {quote(parameters['charset'])}.")
    return encoding
