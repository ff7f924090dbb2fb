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
from keyturn.engine.codec.json_writer import json_to_keep
from keyturn.engine.diff import changed_children, changed_entries
from keyturn.engine.entries import Entries
from keyturn.engine.paths import Key
from keyturn.engine.schema import ANYDATA, CONTAINER, LEAF, LEAF_LIST, LIST, Schema, SchemaNode
from keyturn.engine.tree import NOTHING, AnyData, Node, key_of

Row = tuple[bytes, bytes | None]
"""A name and a body; no body deletes the row."""
_MOST_SHARED = 512


def _has_rows(schema: SchemaNode) -> bool:
    return schema.kind is LIST and not schema.user_ordered


@cache
def _ways_to_rows(schema: SchemaNode) -> tuple[SchemaNode, ...]:
    """Return the children that are lists of rows, or containers above one."""
    return tuple(
        child
        for child in schema.children
        if _has_rows(child) or (child.kind is CONTAINER and _ways_to_rows(child))
    )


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
        elif child.kind is LEAF:
            members[child.member] = child.type.to_json(value)
        elif whole or not _has_rows(child):
            members[child.member] = _encode(child, value, whole)
    return members


def _differs(old: Node, new: Node) -> bool:
    """Whether two versions of a node may differ, other than in entries that have rows.

    A secret rewritten with its own value does, as it must take as long to store as any other.
    """
    if old.keys() != new.keys():
        return True
    for child, value in new.items():
        if (before := old[child]) is value or _has_rows(child):
            continue
        if child.kind is not CONTAINER or _differs(before, value):
            return True
    return False


def changed_rows(old: Node, new: Node) -> Iterator[Row]:
    """Return the rows to write and delete to get from one tree to another."""
    rows: list[Row] = []
    for top, before, after in changed_children(old, new):
        if _has_rows(top):
            pass
        elif after is None:
            rows.append((json_to_keep([top.member]), None))
        elif before is None or top.kind is not CONTAINER or _differs(before, after):
            rows.append((json_to_keep([top.member]), json_to_keep(_encode(top, after, False))))
        if top.kind is CONTAINER or _has_rows(top):
            _add_entries(top, before, after, [top.member], rows)
    return iter(rows)


def _add_entries(schema: SchemaNode, old: Any, new: Any, name: list[Any], rows: list[Row]) -> None:
    """Add the changed rows of a list's entries, or of all those below a container."""
    ways = _ways_to_rows(schema)
    if schema.kind is CONTAINER:
        _add_below(ways, old or NOTHING, new or NOTHING, name, rows)
        return
    to_json = [leaf.type.to_json for leaf in schema.keys]
    for key, before, entry in changed_entries(old, new):
        its_name = [*name, [*map(call, to_json, key)]]
        if entry is None:
            rows.append((json_to_keep(its_name), None))
        elif before is None or _differs(before, entry):
            rows.append((json_to_keep(its_name), json_to_keep(_object(entry, False))))
        if ways:
            _add_below(ways, before or NOTHING, entry or NOTHING, its_name, rows)


def _add_below(
    ways: tuple[SchemaNode, ...], old: Node, new: Node, name: list[Any], rows: list[Row]
) -> None:
    for child in ways:
        if (before := old.get(child)) is not (after := new.get(child)):
            _add_entries(child, before, after, [*name, child.member], rows)


class _RowReader(JsonReader):
    """Entries tend to repeat their containers. Equal ones are checked once, and become one node."""

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        # One with a list is written to when the rows of its entries come.
        self._shared: dict[SchemaNode, dict[bytes, Node]] = {
            child: {}
            for parent in filter(_has_rows, schema.root.walk())
            for child in parent.children
            if child.kind is CONTAINER and not (child.has_list or child.has_secret or child.secret)
        }

    def value(self, schema: SchemaNode, given: Any) -> Any:
        if (known := self._shared.get(schema)) is None:
            return super().value(schema, given)
        if (node := known.get(text := json_to_keep(given))) is None:
            if len(known) >= _MOST_SHARED:
                known.clear()
            node = known[text] = super().value(schema, given)
        return node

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
        if _ways_to_rows(child):
            entries[name] = child, entry
    for node, child in lists:
        node[child] = Entries.of(node[child], ordered=False)
    return root
