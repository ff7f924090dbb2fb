"""The OpenAPI 3.1 document."""

from collections.abc import Sequence
from importlib.metadata import version

from keyturn.engine.schema import Kind, Schema, SchemaNode
from keyturn.restconf.editing import PLACEMENT
from keyturn.restconf.retrieval import PARAMETERS
from keyturn.restconf.targets import DATA, methods_of
from keyturn.web.openapi import protocol
from keyturn.web.openapi.examples import Examples
from keyturn.web.openapi.json_schema import Json, Shapes, of_type, prose, record
from keyturn.web.openapi.protocol import content, parameters
from keyturn.web.openapi.resources import Resource

ABOUT = (
    "RESTCONF (RFC 8040) for this node's YANG modules. Bodies are described in JSON (RFC 7951),"
    " and may be XML too. Percent-encode the keys in a path."
)
_VERBS = {
    "GET": "Read",
    "POST": "Create a child of",
    "PUT": "Create or replace",
    "PATCH": "Merge into",
    "DELETE": "Delete",
}
_DATA, _CHAINS = "ietf-restconf:data", "ietf-key-chain:key-chains"
#: A whole configuration needs an administrator.
_WHOLE = (_CHAINS, "ietf-system:system", "ietf-netconf-acm:nacm")
#: Sent without the steps around it, this would leave the store under a key that no file has.
_UNSAFE = ("change-storage-key",)
_DONE = {"description": "Done."}
_CREATED = {"description": "Created."}


def document(schema: Schema, resources: Sequence[Resource]) -> Json:
    writer = _Writer(schema)
    paths = {resource.uri: writer.path_item(resource) for resource in resources}
    paths[DATA] = writer.datastore(resources)
    return {
        "openapi": "3.1.0",
        "info": {"title": "keyturn", "version": version("keyturn"), "description": ABOUT},
        "servers": [{"url": "/"}],
        "security": [{"password": []}, {"certificate": []}],
        "tags": [{"name": name} for name in sorted({resource.module for resource in resources})],
        "paths": paths,
        "components": protocol.components(writer.shapes.components),
    }


def _operation(summary: str, tag: str, members: Json) -> Json:
    members["responses"]["default"] = protocol.REFUSAL
    return {"tags": [tag], "summary": summary, **members}


def _one_member(members: Json) -> Json:
    return record(members, minProperties=1, maxProperties=1, additionalProperties=False)


class _Writer:
    def __init__(self, schema: Schema) -> None:
        self.shapes, self._examples, self._root = Shapes(), Examples(schema), schema.root

    def datastore(self, resources: Sequence[Resource]) -> Json:
        tops = [one.node for one in resources if len(one.path) == 1 and not one.path[0].key]
        tops = [top for top in tops if top.kind is not Kind.OPERATION and not top.original]
        tops = list(dict.fromkeys([*(self._root / name for name in _WHOLE), *tops]))
        members = record({top.member: self.shapes.member(top) for top in tops})
        own = record({_DATA: members}, required=[_DATA])
        item: Json = {"description": "The datastore. One PATCH changes several modules at once."}
        for method in (each for each in methods_of(()) if each != "HEAD"):
            given = [self._root / name for name in (_WHOLE if method == "PUT" else [_CHAINS])]
            example = {_DATA: {top.member: self._examples.of(top) for top in given}}
            access = self._access(method, own, example, None, tops)
            item[method.lower()] = _operation(
                f"{_VERBS[method]} the datastore", "datastore", access
            )
        return item

    def path_item(self, resource: Resource) -> Json:
        node = resource.node
        variables = (
            {"name": name, "schema": of_type(leaf.type), "example": self._examples.value(leaf)}
            for name, leaf in resource.variables.items()
        )
        item: Json = {
            "description": prose(node.description),
            "parameters": [{"in": "path", "required": True, **each} for each in variables],
        }
        for method in resource.methods:
            if node.kind is Kind.OPERATION:
                verb, members = "Invoke", self._invocation(node)
            else:
                own = record({node.qualified: self.shapes.member(node)}, required=[node.qualified])
                is_written = method in ("PUT", "PATCH")
                example = {node.qualified: self._examples.of(node)} if is_written else {}
                verb, members = (
                    _VERBS[method],
                    self._access(method, own, example, node, node.children),
                )
            item[method.lower()] = _operation(f"{verb} {node.name}", resource.module, members)
        return item

    def _access(
        self,
        method: str,
        own: Json,
        example: Json,
        node: SchemaNode | None,
        children: Sequence[SchemaNode],
    ) -> Json:
        """`own` describes the message that carries the resource. The datastore has no node."""
        if method == "GET":
            found = {"description": "The data that the user may read.", **content(own)}
            return {"parameters": parameters(*PARAMETERS), "responses": {"200": found}}
        if method == "DELETE":
            return {"parameters": parameters("If-Match"), "responses": {"204": _DONE}}
        responses: Json
        body = content(own, example)
        if method == "POST":
            written = [child for child in children if child.config and not child.is_key]
            shape = _one_member({child.qualified: self.shapes.member(child) for child in written})
            body = content(shape, self._examples.new_child(written))
            responses = {"201": _CREATED}
        elif method == "PUT":
            written, responses = [node] if node else [], {"201": _CREATED, "204": _DONE}
        else:
            body["content"][protocol.PATCH_TYPE] = protocol.merging(example)
            status = {"description": "A YANG Patch is done.", **content(protocol.YANG_PATCH_STATUS)}
            written, responses = [], {"200": status, "204": _DONE}
        placement = PLACEMENT if any(one.user_ordered for one in written) else ()
        return {
            "parameters": parameters("If-Match", *placement),
            "requestBody": {"required": True, **body},
            "responses": responses,
        }

    def _invocation(self, node: SchemaNode) -> Json:
        operation: Json = {"responses": {"204": _DONE}}
        if node.children:
            name = f"{node.module.name}:input"
            given = record({name: self.shapes.inside(node)})
            example = {name: self._examples.inside(node)}
            operation["requestBody"] = content(given, None if node.name in _UNSAFE else example)
        if node.output and node.output.children:
            output = record({f"{node.module.name}:output": self.shapes.inside(node.output)})
            operation["responses"]["200"] = {"description": "The output.", **content(output)}
        return operation
