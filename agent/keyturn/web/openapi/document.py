"""The OpenAPI 3.1 document."""

from collections.abc import Sequence
from importlib.metadata import version

from keyturn.engine.schema import Kind, SchemaNode
from keyturn.restconf.editing import PLACEMENT
from keyturn.restconf.retrieval import PARAMETERS
from keyturn.restconf.targets import DATA, methods_of
from keyturn.web.openapi import protocol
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
_DONE = {"description": "Done."}
_CREATED = {"description": "Created."}


def document(resources: Sequence[Resource]) -> Json:
    shapes = Shapes()
    paths = {DATA: _datastore(shapes, resources)}
    paths |= {resource.uri: _path_item(shapes, resource) for resource in resources}
    return {
        "openapi": "3.1.0",
        "info": {"title": "keyturn", "version": version("keyturn"), "description": ABOUT},
        "servers": [{"url": "/"}],
        "security": [{"password": []}, {"certificate": []}],
        "tags": [{"name": name} for name in sorted({resource.module for resource in resources})],
        "paths": paths,
        "components": protocol.components(shapes.components),
    }


def _datastore(shapes: Shapes, resources: Sequence[Resource]) -> Json:
    tops = [one.node for one in resources if len(one.path) == 1 and not one.path[0].key]
    tops = [top for top in tops if top.kind is not Kind.OPERATION and not top.original]
    members = record({top.member: shapes.member(top) for top in tops})
    own = content(record({"ietf-restconf:data": members}, required=["ietf-restconf:data"]))
    return {
        "description": "The datastore. One PATCH here changes several modules at once.",
        **{
            method.lower(): _operation(
                f"{_VERBS[method]} the datastore",
                "datastore",
                _access(shapes, method, own, None, tops),
            )
            for method in methods_of(())
            if method != "HEAD"
        },
    }


def _operation(summary: str, tag: str, members: Json) -> Json:
    members["responses"]["default"] = protocol.REFUSAL
    return {"tags": [tag], "summary": summary, **members}


def _path_item(shapes: Shapes, resource: Resource) -> Json:
    node = resource.node
    item: Json = {
        "description": prose(node.description),
        "parameters": [
            {"name": name, "in": "path", "required": True, "schema": of_type(leaf.type)}
            for name, leaf in resource.variables.items()
        ],
    }
    for method in resource.methods:
        if node.kind is Kind.OPERATION:
            verb, members = "Invoke", _invocation(shapes, node)
        else:
            own = content(record({node.qualified: shapes.member(node)}, required=[node.qualified]))
            verb, members = _VERBS[method], _access(shapes, method, own, node, node.children)
        item[method.lower()] = _operation(f"{verb} {node.name}", resource.module, members)
    return item


def _one_member(members: Json) -> Json:
    return record(members, minProperties=1, maxProperties=1, additionalProperties=False)


def _access(
    shapes: Shapes, method: str, own: Json, node: SchemaNode | None, children: Sequence[SchemaNode]
) -> Json:
    """`own` is the message that carries the resource. The datastore has no node."""
    if method == "GET":
        found = {"description": "The data that the user may read.", **own}
        return {"parameters": parameters(*PARAMETERS), "responses": {"200": found}}
    if method == "DELETE":
        return {"parameters": parameters("If-Match"), "responses": {"204": _DONE}}
    responses: Json
    if method == "POST":
        written = [child for child in children if child.config and not child.is_key]
        body = content(_one_member({child.qualified: shapes.member(child) for child in written}))
        responses = {"201": _CREATED}
    elif method == "PUT":
        body, written, responses = own, [node] if node else [], {"201": _CREATED, "204": _DONE}
    else:
        body = {"content": own["content"] | {protocol.PATCH_TYPE: {"schema": protocol.YANG_PATCH}}}
        status = {"description": "A YANG Patch is done.", **content(protocol.YANG_PATCH_STATUS)}
        written, responses = [], {"200": status, "204": _DONE}
    placement = PLACEMENT if any(one.user_ordered for one in written) else ()
    return {
        "parameters": parameters("If-Match", *placement),
        "requestBody": {"required": True, **body},
        "responses": responses,
    }


def _invocation(shapes: Shapes, node: SchemaNode) -> Json:
    operation: Json = {"responses": {"204": _DONE}}
    if node.children:
        given = record({f"{node.module.name}:input": shapes.inside(node)})
        operation["requestBody"] = content(given)
    if node.output and node.output.children:
        output = record({f"{node.module.name}:output": shapes.inside(node.output)})
        operation["responses"]["200"] = {"description": "The output.", **content(output)}
    return operation
