"""Operation resources: rpcs and actions (RFC 8040 3.6)."""

import orjson
from fastapi import Response

from keyturn.engine.codec.json_writer import JsonWriter
from keyturn.engine.codec.xml_writer import XmlWriter, attribute
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Kind, SchemaNode
from keyturn.engine.tree import NOTHING, Node, build
from keyturn.operations.operations import Call, Operations
from keyturn.restconf.api_path import unquote
from keyturn.restconf.bodies import Bodies
from keyturn.restconf.content import Content
from keyturn.restconf.errors import HttpError
from keyturn.restconf.login import LoggedIn
from keyturn.restconf.media import JSON, Encoding, data_type
from keyturn.restconf.messages import Exchange, other_method, reply
from keyturn.restconf.netconf_rpcs import NETCONF_MODULES, NETCONF_RPCS
from keyturn.restconf.query import parse_query
from keyturn.restconf.streams import ESTABLISH, Streams

OPERATIONS = "/restconf/operations"


def rpcs(root: SchemaNode) -> dict[str, SchemaNode]:
    """Return the rpcs to offer: all but those that only make sense in a NETCONF session."""
    return {
        node.qualified: node
        for node in root.operations
        if node.kind is Kind.OPERATION
        and (node.module.name not in NETCONF_MODULES or node.qualified in NETCONF_RPCS)
    }


class Invocation:
    def __init__(self, operations: Operations, bodies: Bodies, streams: Streams) -> None:
        self._operations = operations
        self._bodies = bodies
        self._streams = streams
        self._rpcs = rpcs(operations.schema.root)

    async def rpc(self, request: LoggedIn) -> Response:
        name = unquote(request.path.removeprefix(OPERATIONS).strip("/"))
        if name not in self._rpcs:
            raise HttpError(404, f"There is no operation {quote(name)}. {OPERATIONS} lists them.")
        if request.method != "POST":
            return other_method(request, ("POST",))
        return await self.invoke(request, (Step(self._rpcs[name]),))

    async def invoke(self, request: Exchange, path: Path) -> Response:
        parse_query(request.query, ())
        operation = path[-1].schema
        shape = operation.output
        # Whether the reply is acceptable must be known before anything is done.
        encoding = request.encoding() if shape and shape.children else JSON

        def read(body: Content) -> Node:
            try:
                empty = not any(body.members(operation.module))
                return NOTHING if empty else body.inside(operation.module, "input").node(operation)
            except YangError as error:
                error.path = path + error.path
                raise

        async with self._bodies.read(request, read, absent=NOTHING) as parameters:
            output = await self._run(Call(request.session, path, parameters))
        if not output or shape is None:
            return reply(204)
        if operation.qualified == ESTABLISH:
            output = self._streams.with_uri(request, shape, output)
        return reply(200, self._encode(shape, output, encoding), data_type(encoding))

    async def _run(self, call: Call) -> Node:
        operations, path = self._operations, call.path
        operation = path[-1].schema
        if run := NETCONF_RPCS.get(operation.qualified):
            operations.authorize(call.session, path)
            output = await run(operations, call)
            return build(operation.output, output) if output and operation.output else NOTHING
        try:
            return await operations.invoke(call.session, path, call.input)
        except YangError as error:
            if error.tag is Tag.DATA_MISSING and len(path) > 1 and error.path == path[:-1]:
                raise HttpError(404, error.message, path=error.path) from None
            raise

    def _encode(self, shape: SchemaNode, output: Node, encoding: Encoding) -> bytes:
        schema, module = self._operations.schema, shape.module
        if encoding is JSON:
            return orjson.dumps({f"{module.name}:output": JsonWriter(schema).object(shape, output)})
        children = XmlWriter(schema).children(shape, output)
        return f"<output{attribute('xmlns', module.namespace)}>{children}</output>".encode()
