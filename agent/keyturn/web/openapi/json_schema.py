"""JSON Schema for YANG data in the encoding of RFC 7951."""

import html
import re
from collections.abc import Collection
from typing import Any

from keyturn.engine import types
from keyturn.engine.schema import ANYDATA, LEAF, LEAF_LIST, LIST, Choice, Kind, LeafType, SchemaNode

Json = dict[str, Any]

COMPONENTS = "#/components/schemas/"


def prose(description: str) -> str:
    """Return a description without the line breaks of its module's layout, as CommonMark."""
    description = re.sub(r"([\\`*\[\]])", r"\\\1", html.escape(description, quote=False))
    return "\n\n".join(" ".join(part.split()) for part in description.split("\n\n"))


def array(items: Json, **more: Any) -> Json:
    return {"type": "array", "items": items, **more}


def record(properties: Json, **more: Any) -> Json:
    return {"type": "object", "properties": properties, **more}


def _span(bounds: types.Bounds, lowest: str, highest: str) -> Json:
    return {lowest: bounds.intervals[0][0], highest: bounds.intervals[-1][1]}


def of_type(leaf_type: LeafType) -> Json:
    match leaf_type:
        case types.UnionType(members=[only]):
            return of_type(only)
        case types.UnionType():
            return {"anyOf": [of_type(member) for member in leaf_type.members]}
        case types.IntegerType() if leaf_type.name.endswith("64"):
            return {"type": "string", "format": leaf_type.name, "pattern": "^-?[0-9]+$"}
        case types.IntegerType():
            return {"type": "integer", **_span(leaf_type.bounds, "minimum", "maximum")}
        case types.BooleanType():
            return {"type": "boolean"}
        case types.EmptyType():
            return array({"type": "null"}, minItems=1, maxItems=1)
        case types.EnumerationType():
            return {"type": "string", "enum": list(leaf_type.values)}
        case types.IdentityrefType() if leaf_type.allowed:
            return {"type": "string", "enum": sorted(set(map(str, leaf_type.allowed.values())))}
        case types.BinaryType():
            return {"type": "string", "contentEncoding": "base64"}
        case types.StringType():
            length = _span(leaf_type.length, "minLength", "maxLength") if leaf_type.length else {}
            # YANG's patterns are XML Schema's, which JSON Schema's validators would misread.
            patterns = [pattern.source for pattern in leaf_type.patterns if not pattern.inverted]
            return {"type": "string", **length, **({"x-patterns": patterns} if patterns else {})}
    return {"type": "string", "format": leaf_type.name}


class Shapes:
    """Describes nodes, and collects in `components` the objects that it refers to."""

    def __init__(self) -> None:
        self.components: Json = {}

    def member(self, node: SchemaNode) -> Json:
        """Return the schema of the JSON member for a node."""
        shape: Json
        if node.kind is LEAF:
            shape = of_type(node.type)
            if node.default is not None:
                shape["default"] = node.type.to_json(node.default)
        elif node.kind is LEAF_LIST:
            shape = array(of_type(node.type))
        elif node.kind is ANYDATA:
            shape = {}
        else:
            shape = array(self._reference(node)) if node.kind is LIST else self._reference(node)
        if node.description:
            shape["description"] = prose(node.description)
        if not node.config and _in_datastore(node):
            shape["readOnly"] = True
        return shape

    def inside(self, node: SchemaNode) -> Json:
        """Return the schema of the object for a container, an entry, or an rpc's parameters."""
        shape = record(
            {child.member: self.member(child) for child in node.children},
            patternProperties={"^@": {}},
            additionalProperties=False,
        )
        if choices := [_one_case(choice, node) for choice in node.choices if choice.members]:
            shape |= choices[0] if len(choices) == 1 else {"allOf": choices}
        return shape | {"required": [key.member for key in node.keys]} if node.keys else shape

    def _reference(self, node: SchemaNode) -> Json:
        if not _in_datastore(node):  # Input and output may have the same names.
            return self.inside(node)
        name = ".".join(step.member for step in node.lineage()).replace(":", "_")
        if name not in self.components:
            self.components[name] = self.inside(node)
        return {"$ref": COMPONENTS + name}


def _in_datastore(node: SchemaNode) -> bool:
    return all(step.kind is not Kind.OPERATION for step in node.lineage())


def _one_case(choice: Choice, parent: SchemaNode) -> Json:
    def any_of(nodes: Collection[SchemaNode]) -> Json:
        return {"anyOf": [{"required": [one.member]} for one in parent.children if one in nodes]}

    within = (case for child in parent.children for case in child.cases if case.choice is choice)
    cases = [{"title": case.name, **any_of(case.members)} for case in dict.fromkeys(within)]
    return {"oneOf": [*cases, {"title": f"no {choice.name}", "not": any_of(choice.members)}]}
