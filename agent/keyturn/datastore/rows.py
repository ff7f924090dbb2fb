"""How a tree is cut into rows, so that a commit writes only what it changed.

Each top-level node and each entry of a system-ordered list is a row: RFC 7951 JSON without the
entries that have rows of their own. A row's name is its path, as a JSON array of member names
and arrays of key values.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from operator import call
from typing import Any

import orjson

from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.diff import changed_children, changed_entries
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Key
from keyturn.engine.schema import ANYDATA, CONTAINER, LEAF, LEAF_LIST, LIST, Schema, SchemaNode
from keyturn.engine.tree import NOTHING, AnyData, Node, key_of

Row = tuple[bytes, bytes | None]
"""A name and a body; no body deletes the row."""


def _has_rows(schema: SchemaNode) -> bool:
    return schema.kind is LIST and not schema.user_ordered


@cache
def _leads_to_rows(schema: SchemaNode) -> bool:
    is_way = schema.kind is CONTAINER and any(map(_leads_to_rows, schema.children))
    return is_way or _has_rows(schema)


def _encode(schema: SchemaNode, value: Any, whole: bool) -> Any:
    kind = schema.kind
    if kind is LEAF:
        return schema.type.to_json(value)
    if kind is LEAF_LIST:
        return [schema.type.to_json(item) for item in value]
    if kind is ANYDATA:
        return {"json": value.json} if value.xml is None else {"xml": value.xml}
    if kind is LIST:
        return [_object(entry, whole=True) for entry in value.values()]
    return _object(value, whole)


def _object(node: Node, whole: bool) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for child, value in node.items():
        if type(value) is str:
            members[child.member] = value
        elif type(value) is Node:
            members[child.member] = _object(value, whole)
        elif whole or not _has_rows(child):
            members[child.member] = _encode(child, value, whole)
    return members


def changed_rows(old: Node, new: Node) -> Iterator[Row]:
    """Yield the rows to write and delete to get from one tree to another."""
    for top, before, after in changed_children(old, new):
        if not _has_rows(top):
            bodies = [None if v is None else _encode(top, v, False) for v in (before, after)]
            yield from _row([top.member], *bodies)
    yield from _entry_rows(old, new, [])


def _row(name: list[Any], before: Any, after: Any) -> Iterator[Row]:
    body = None if after is None else orjson.dumps(after)
    if before is None or body != orjson.dumps(before):
        yield orjson.dumps(name), body


def _entry_rows(old: Node, new: Node, above: list[Any]) -> Iterator[Row]:
    for child, before, after in changed_children(old, new):
        if not _leads_to_rows(child):
            continue
        if child.kind is CONTAINER:
            yield from _entry_rows(before or NOTHING, after or NOTHING, [*above, child.member])
            continue
        nested = any(map(_leads_to_rows, child.children))
        to_json = [leaf.type.to_json for leaf in child.keys]
        for key, old_entry, entry in changed_entries(before, after):
            name = [*above, child.member, [*map(call, to_json, key)]]
            if entry is None:
                yield orjson.dumps(name), None
            elif old_entry is None:
                yield orjson.dumps(name), orjson.dumps(_object(entry, False))
            else:
                yield from _row(name, _object(old_entry, False), _object(entry, False))
            if nested:
                yield from _entry_rows(old_entry or NOTHING, entry or NOTHING, name)


class _RowReader(JsonReader):
    def anydata(self, schema: SchemaNode, given: Any) -> AnyData:
        return AnyData(xml=given.get("xml"), json=given.get("json"))


def read_rows(schema: Schema, rows: Iterable[tuple[bytes, bytes]]) -> Node:
    """Return the tree of some rows, in which parents come first. Raises YangError, KeyError."""
    reader, root = _RowReader(schema), Node()
    entries: dict[bytes, tuple[SchemaNode, Node]] = {b"[]": (schema.root, root)}
    lists: list[tuple[Node, SchemaNode]] = []
    for name, body in rows:
        steps = orjson.loads(name)
        if len(steps) == 1:
            top = reader.child_of(schema.root, steps[0])
            given = orjson.loads(body)
            if top.kind is CONTAINER:  # Which stays, though empty until its entries come.
                root[top] = reader.value(top, given)
            else:
                root.update(reader.node(schema.root, {steps[0]: given}))
            continue
        start = len(steps) - 2
        while start and isinstance(steps[start - 1], str):
            start -= 1
        parent, node = entries[orjson.dumps(steps[:start])]
        for member in steps[start:-2]:
            parent = reader.child_of(parent, member)
            node = node.setdefault(parent, Node())
        child = reader.child_of(parent, steps[-2])
        if child not in node:
            lists.append((node, child))
        entry = reader.value(child, orjson.loads(body))
        group: dict[Key, Node] = node.setdefault(child, {})
        group[key_of(child, entry)] = entry
        if any(map(_leads_to_rows, child.children)):
            entries[name] = child, entry
    for node, child in lists:
        node[child] = Entries.of(node[child], ordered=False)
    return root
