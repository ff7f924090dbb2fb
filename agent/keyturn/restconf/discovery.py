"""How a client learns what the server has (RFC 8040 3.1, 3.3, 3.7 and 9)."""

from typing import Any

from fastapi import Response

from keyturn.engine.codec.xml_writer import attribute
from keyturn.engine.errors import YangError
from keyturn.engine.view import Cursor
from keyturn.operations.events import timestamp
from keyturn.operations.operations import Operations
from keyturn.restconf.api_path import unquote
from keyturn.restconf.errors import HttpError
from keyturn.restconf.invocation import rpcs
from keyturn.restconf.login import Anyone, LoggedIn
from keyturn.restconf.media import Encoding, data_type, document, weight
from keyturn.restconf.messages import Exchange, reply
from keyturn.restconf.query import parse_depth, parse_query
from keyturn.restconf.streams import stream_location
from keyturn.subscriptions.stream import DESCRIPTION, STREAM

ORIGIN = "restconf-origin"
"""In a view's memo, the scheme and authority by which the reader reaches this server."""
SCHEMAS = "/yang"

_CAPABILITIES = (
    "defaults:1.0?basic-mode=explicit",
    "depth:1.0",
    "fields:1.0",
    "filter:1.0",
    "replay:1.0",
    "with-defaults:1.0",
    "with-operational-defaults:1.0",
    "with-origin:1.0",
    "yang-patch:1.0",
)
_HOST_META = (
    b'<XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0">'
    b'<Link rel="restconf" href="/restconf"/></XRD>'
)
_HOST_META_JSON = b'{"links":[{"rel":"restconf","href":"/restconf"}]}'


def schema_location(origin: str, name: str, revision: str) -> str:
    return f"{origin}{SCHEMAS}/{name}{'@' if revision else ''}{revision}.yang"


async def host_meta(request: Anyone) -> Response:
    accept = request.header(b"accept")
    in_json = weight(accept, "application/json") > weight(accept, "application/xrd+xml")
    if in_json or request.path.endswith(".json"):
        return reply(200, _HOST_META_JSON, b"application/json")
    return reply(200, _HOST_META, b"application/xrd+xml")


class Discovery:
    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        self._version = operations.schema.modules["ietf-yang-library"].revision
        self.origin = ""
        """The server's own address, for readers who come by NETCONF."""
        name = "ietf-restconf-monitoring:restconf-state"
        operations.state.provide(
            operations.schema.root, [name], lambda root: {name: self._state(root)}
        )

    def _state(self, root: Cursor) -> dict[str, Any]:
        origin = root.view.memo.get(ORIGIN, self.origin)
        stream = {
            "name": STREAM,
            "description": DESCRIPTION,
            "replay-support": True,
            "replay-log-creation-time": timestamp(self._operations.events.created),
            "access": [
                {"encoding": one.value, "location": stream_location(origin, one)}
                for one in Encoding
            ],
        }
        capabilities = [f"urn:ietf:params:restconf:capability:{name}" for name in _CAPABILITIES]
        return {
            "capabilities": {"capability": capabilities},
            "streams": {"stream": [stream]},
        }

    async def root(self, request: LoggedIn) -> Response:
        parameters = parse_query(request.query, ("depth", "fields"))
        members: dict[str, Any] = {"data": {}, "operations": {}}
        members["yang-library-version"] = self._version
        if "fields" in parameters:
            wanted = [n.removeprefix("ietf-restconf:") for n in parameters["fields"].split(";")]
            if not members.keys() >= set(wanted):
                raise HttpError(400, f"fields may name {', '.join(members)} here.")
            members = {name: value for name, value in members.items() if name in wanted}
        elif parse_depth(parameters.get("depth")) == 1:
            members = {}
        content = "".join(f"<{name}>{value or ''}</{name}>" for name, value in members.items())
        return _reply(request, "restconf", members, content)

    async def library_version(self, request: LoggedIn) -> Response:
        parse_query(request.query, ())
        return _reply(request, "yang-library-version", self._version, self._version)

    async def operations(self, request: LoggedIn) -> Response:
        parse_query(request.query, ())
        offered = rpcs(self._operations.schema.root)
        content = "".join(
            f"<{rpc.name}{attribute('xmlns', rpc.module.namespace)}/>" for rpc in offered.values()
        )
        return _reply(request, "operations", {name: [None] for name in offered}, content)

    async def schema(self, request: LoggedIn) -> Response:
        file = unquote(request.path.removeprefix(SCHEMAS + "/"))
        name, _, revision = file.removesuffix(".yang").partition("@")
        try:
            text = self._operations.library.text(name, revision or None)
        except YangError as error:
            raise HttpError(404, error.message) from None
        return reply(200, text.encode(), b"application/yang")


def _reply(request: Exchange, name: str, members: Any, content: str) -> Response:
    encoding = request.encoding()
    return reply(200, document(encoding, name, members, content), data_type(encoding))
