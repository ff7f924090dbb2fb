"""Data trees to JSON."""

from __future__ import annotations

from typing import Any

import orjson
from lxml import etree

from keyturn.engine.codec.xml_reader import parse_xml, split_tag
from keyturn.engine.entries import KeptEntries
from keyturn.engine.schema import ANYDATA, CONTAINER, LEAF, LEAF_LIST, LIST, Schema, SchemaNode
from keyturn.engine.tree import Annotated, AnyData, Node, keeps_encoding


def json_to_keep(value: object) -> bytes:
    """orjson's own result lies in a buffer of at least 4 KiB, and up to twice its length."""
    return bytes(memoryview(orjson.dumps(value)))


class JsonWriter:
    """Returns values for `orjson.dumps`; they may hold fragments that are encoded already."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema

    def children(self, schema: SchemaNode, node: Node) -> dict[str, Any]:
        """Return the members for a node's children, each with its module's name."""
        members: dict[str, Any] = {}
        for child in (*schema.children, *schema.mirrors):
            if child in node:
                self._add(members, child.qualified, child, node[child])
        return members

    def member(self, schema: SchemaNode, value: Any) -> dict[str, Any]:
        """Return `{"module:name": ...}` for a container, a leaf, one entry or all entries."""
        members: dict[str, Any] = {}
        self._add(members, schema.qualified, schema, value)
        return members

    def object(self, schema: SchemaNode, node: Node) -> dict[str, Any]:
        """Return the object for a container or entry."""
        members: dict[str, Any] = {}
        for child in schema.children:
            value = node.get(child)
            if value is None:
                continue
            if child.kind is LEAF and type(value) is not Annotated:
                members[child.member] = value if type(value) is str else child.type.to_json(value)
            elif child.kind is CONTAINER and type(value) is Node:
                members[child.member] = self.object(child, value)
            else:
                self._add(members, child.member, child, value)
        return members

    def _add(self, members: dict[str, Any], name: str, schema: SchemaNode, value: Any) -> None:
        notes = {}
        while type(value) is Annotated:
            annotation, value = value.annotation, value.value
            notes[f"{annotation.module.name}:{annotation.name}"] = annotation.value
        kind = schema.kind
        if kind is LEAF or kind is ANYDATA:
            members[name] = schema.type.to_json(value) if kind is LEAF else self.anydata(value)
            if notes:
                members["@" + name] = notes
        elif kind is LEAF_LIST:
            items = value if type(value) is tuple else (value,)
            members[name] = [schema.type.to_json(item) for item in items]
            if notes:
                members["@" + name] = [notes] * len(items)
        elif type(value) is KeptEntries and not notes:
            if not hasattr(value, "json"):
                value.json = json_to_keep([self.object(schema, entry) for entry in value.values()])
            members[name] = orjson.Fragment(value.json)
        elif kind is LIST:
            entries = (value,) if type(value) is Node else value.values()
            if notes:
                members[name] = [{"@": notes} | self.object(schema, entry) for entry in entries]
            else:
                encode = self._remembered if keeps_encoding(schema) else self.object
                members[name] = [encode(schema, entry) for entry in entries]
        else:
            inner = self.object(schema, value)
            members[name] = {"@": notes} | inner if notes else inner

    def _remembered(self, schema: SchemaNode, entry: Node) -> Any:
        if not hasattr(entry, "json"):
            entry.json = json_to_keep(self.object(schema, entry))
        return orjson.Fragment(entry.json)

    def anydata(self, data: AnyData) -> Any:
        if data.tree is not None:
            return self.children(*data.tree)
        if data.xml is None:
            return data.json
        return self._opaque(parse_xml(f"<any>{data.xml}</any>".encode())) or {}

    def _opaque(self, element: etree._Element) -> Any:
        """Return the nearest JSON to XML for which there is no schema."""
        if not len(element):
            return element.text or ""
        groups: dict[str, list[Any]] = {}
        for child in element:
            namespace, name = split_tag(child.tag)
            module = self._schema.by_namespace.get(namespace)
            if module and namespace != split_tag(element.tag)[0]:
                name = f"{module.name}:{name}"
            groups.setdefault(name, []).append(self._opaque(child))
        return {name: items if len(items) > 1 else items[0] for name, items in groups.items()}
