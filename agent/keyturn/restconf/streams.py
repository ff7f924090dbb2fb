"""Event stream resources (RFC 8040 section 6), and those of dynamic subscriptions (RFC 8650)."""

import re
from collections.abc import Mapping

from fastapi import Response
from fastapi.responses import StreamingResponse

from keyturn.engine.schema import BadValue, Schema, SchemaNode
from keyturn.engine.tree import Node
from keyturn.engine.xpath.expression import XPath
from keyturn.operations.access import Authenticator
from keyturn.restconf.errors import HttpError
from keyturn.restconf.limits import Limits
from keyturn.restconf.login import LoggedIn
from keyturn.restconf.media import XML, Encoding, weight
from keyturn.restconf.messages import Exchange
from keyturn.restconf.query import parse_query
from keyturn.restconf.receiver import Receiver
from keyturn.subscriptions.feed import Feed
from keyturn.subscriptions.modules import BASE
from keyturn.subscriptions.service import Subscriptions
from keyturn.subscriptions.stream import STREAM
from keyturn_common.times import parse_time

STREAMS = "/streams"
ESTABLISH = f"{BASE}:establish-subscription"

_EVENT_STREAM = "text/event-stream"
_RESOURCE = re.compile(rf"{STREAMS}/(?:{STREAM}|subscriptions/([0-9]{{1,10}}))(?:/(json|xml))?/?")


def stream_location(origin: str, encoding: Encoding) -> str:
    return f"{origin}{STREAMS}/{STREAM}/{encoding.value}"


class Streams:
    def __init__(
        self,
        schema: Schema,
        subscriptions: Subscriptions,
        authenticator: Authenticator,
        limits: Limits,
    ) -> None:
        self._authenticator = authenticator
        self._schema = schema
        self._subscriptions = subscriptions
        self._limits = limits
        self._instant = (schema / f"{ESTABLISH}/stop-time").type

    def with_uri(self, request: Exchange, shape: SchemaNode, output: Node) -> Node:
        """Return the output of establish-subscription, with the place to listen added."""
        identifier = output[shape / "id"]
        encoding = self._subscriptions.encoding(identifier) or request.encoding().value
        uri = f"{request.origin}{STREAMS}/subscriptions/{identifier}/{encoding}"
        self._subscriptions.locate(identifier, uri)
        return Node({**output, shape / "uri": uri})

    async def get(self, request: LoggedIn) -> Response:
        if not (resource := _RESOURCE.fullmatch(request.path)):
            places = " and ".join(stream_location("", encoding) for encoding in Encoding)
            raise HttpError(404, f"There is no such stream. The events are at {places}.")
        if not weight(request.header(b"accept"), _EVENT_STREAM)[0]:
            raise HttpError(406, f"To receive events, accept {_EVENT_STREAM}.")
        if resource[1]:
            parse_query(request.query, ())
            feed = self._subscriptions.claim(request.session, int(resource[1]))
        else:
            feed = self._subscribe(request)
        receiver = Receiver(self._schema, self._limits, feed, Encoding(resource[2] or XML))
        headers = {"content-type": _EVENT_STREAM}
        if request.method == "HEAD":
            return StreamingResponse((), headers=headers)
        request.connection.on_lost = receiver.leave
        return StreamingResponse(receiver.events(request, self._authenticator), headers=headers)

    def _subscribe(self, request: Exchange) -> Feed:
        parameters = parse_query(request.query, ("filter", "start-time", "stop-time"))
        text = parameters.get("filter")
        feed = self._subscriptions.subscribe(
            request.session,
            chosen=None if text is None else XPath(text, self._schema.json_prefixes()),
            start=self._time(parameters, "start-time"),
            stop=self._time(parameters, "stop-time"),
        )
        if request.method == "HEAD":
            feed.cancel()
        return feed

    def _time(self, parameters: Mapping[str, str], name: str) -> float | None:
        if name not in parameters:
            return None
        try:
            return parse_time(self._instant.parse(parameters[name], lambda prefix: None))
        except BadValue as error:
            raise HttpError(400, f"{name} is wrong: {error.reason}.") from None
