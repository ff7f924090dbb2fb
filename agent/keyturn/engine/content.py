"""Turns what a reader selected in a view into a plain tree, ready to encode."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from keyturn.engine.entries import Entries
from keyturn.engine.paths import Key
from keyturn.engine.schema import CONTAINER, LEAF_LIST, LIST, Kind, SchemaNode
from keyturn.engine.tree import Annotated, Node
from keyturn.engine.view import OPEN, Cursor, Defaults, Gate, View

Fields: TypeAlias = Mapping[SchemaNode, "Fields | None"]
"""The children to keep, each with its own choice of children, or None for all of it."""

_UNLIMITED = 1 << 30
_INTERIOR = (CONTAINER, LIST, Kind.ROOT)


def content(cursor: Cursor, depth: int | None = None, fields: Fields | None = None) -> Any:
    """Return a cursor's value as its view shows it, or None where the view shows nothing of it.

    Depth 1 is the node alone; list entries always keep their keys. Nodes that `fields` names,
    and their ancestors, all have depth 1 (RFC 8040 4.8.2).
    """
    if cursor.schema.kind not in _INTERIOR:
        return _marked(cursor.view, cursor.value, cursor.by_default)
    levels = _UNLIMITED if depth is None else depth
    if fields is None and _is_plain(cursor.view, cursor.schema, cursor.gate, levels):
        return cursor.value if cursor.value or not cursor.schema.is_implicit else None
    return _interior(cursor, levels, fields)


def _marked(view: View, value: Any, by_default: bool) -> Any:
    return Annotated(value, view.default_mark) if by_default and view.default_mark else value


def _is_plain(view: View, schema: SchemaNode, gate: Gate, levels: int) -> bool:
    """Whether a stored node can be passed on as it is, with any encoding cached on it."""
    if levels < _UNLIMITED // 2 or (gate is not OPEN and gate.hides_below(schema)):
        return False
    if (schema.config or schema.original) and (
        not view.config or (schema.has_state and view.state is not None)
    ):
        return False
    if schema.has_secret and not view.secrets:
        return False
    return not schema.has_default or view.defaults is Defaults.EXPLICIT


def _interior(cursor: Cursor, levels: int, fields: Fields | None) -> Node | None:
    state = cursor.view.state
    cache = state.caches.get(cursor.schema) if state else None
    if cache and fields is None and levels > _UNLIMITED // 2:
        return cache(cursor, lambda: _computed(cursor, levels, None))
    return _computed(cursor, levels, fields)


def _computed(cursor: Cursor, levels: int, fields: Fields | None) -> Node | None:
    schema, view, gate = cursor.schema, cursor.view, cursor.gate
    node = Node(zip(schema.keys, cursor.key or (), strict=False))
    if levels <= 1 and fields is None:
        return node if _shows_something(cursor) else None
    for child in schema.children:
        if child.is_key or (fields is not None and child not in fields):
            continue
        value, by_default = cursor.lookup(child)
        if value is None:
            continue
        kind = child.kind
        below, wanted = (levels - 1, None) if fields is None else (levels, fields[child])
        if kind is LIST:
            value = _entries(cursor, child, value, below, wanted)
        elif kind is LEAF_LIST:
            shown = tuple(item for item in value if gate.enter(child, (item,)))
            value = _marked(view, shown, by_default) if shown else None
        elif (inner := gate if gate is OPEN else gate.enter(child, None)) is None:
            continue
        elif kind is not CONTAINER:
            value = _marked(view, value, by_default) if by_default else value
        elif wanted is not None or not _is_plain(view, child, inner, below):
            value = _interior(Cursor(view, cursor, child, None, value, inner), below, wanted)
        elif by_default:
            continue
        if value is not None:
            node[child] = value
    for mirror in schema.mirrors:
        if mirror.is_defined if fields is None else mirror in fields:
            below, wanted = (levels - 1, None) if fields is None else (levels, fields[mirror])
            mirrored = [content(one, below, wanted) for one in cursor.select(mirror)]
            node.update((mirror, value) for value in mirrored if value)
    optional = schema.is_implicit or (schema.config and not view.config and schema.parent)
    return None if optional and len(node) == len(schema.keys) else node


def _shows_something(cursor: Cursor) -> bool:
    schema = cursor.schema
    if not schema.is_implicit and (cursor.view.config or not schema.config or not schema.parent):
        return True
    return any(
        _shows_something(child) if child.schema.kind in _INTERIOR else not child.schema.is_key
        for child in cursor.children()
    )


def _entries(
    parent: Cursor, schema: SchemaNode, entries: Entries, levels: int, fields: Fields | None
) -> Entries | None:
    view, gate = parent.view, parent.gate
    view.spend(len(entries))
    plain = fields is None and _is_plain(view, schema, OPEN, levels)
    if plain and not gate.hides_below(parent.schema):
        return entries
    shown: dict[Key, Node] = {}
    for key, entry in entries.items():
        if (inner := gate.enter(schema, key)) is None:
            continue
        if plain and not inner.hides_below(schema):
            shown[key] = entry
        elif found := _interior(Cursor(view, parent, schema, key, entry, inner), levels, fields):
            shown[key] = found
    return Entries.of(shown, ordered=True) if shown else None


class _Branch:
    """The selected parts of one node."""

    __slots__ = ("cursor", "parts", "whole")

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.whole = False
        self.parts: dict[tuple[SchemaNode, Key | None], _Branch] = {}

    def reach(self, cursor: Cursor) -> _Branch:
        if cursor.parent is None:
            return self
        parts = self.reach(cursor.parent).parts
        place = (cursor.schema, cursor.key)
        return parts.get(place) or parts.setdefault(place, _Branch(cursor))

    def value(self, depth: int | None) -> Any:
        cursor = self.cursor
        if self.whole:
            return content(cursor, depth)
        children: dict[SchemaNode, Any] = {}
        for (schema, key), part in self.parts.items():
            value = part.value(depth)
            if value is None:
                continue
            if key is None:
                children[schema] = value
            else:
                children.setdefault(schema, {})[key] = value
        if not children:
            return None
        node = Node(zip(cursor.schema.keys, cursor.key or (), strict=False))
        for schema, value in children.items():
            if schema.kind is LIST:
                value = Entries.of(_in_order(cursor, schema, value), ordered=True)
            elif schema.kind is LEAF_LIST:
                items = tuple(key[0] for key in _in_order(cursor, schema, value))
                value = _marked(cursor.view, items, cursor.lookup(schema)[1])
            node[schema] = value
        return node


def _in_order(parent: Cursor, schema: SchemaNode, found: dict[Key, Any]) -> dict[Key, Any]:
    if not schema.user_ordered or len(found) < 2:
        return found
    stored = parent.lookup(schema)[0]
    keys = stored if schema.kind is LIST else [(item,) for item in stored]
    return {key: found[key] for key in keys if key in found}


def assemble(view: View, selected: Iterable[Cursor], depth: int | None = None) -> Node:
    """Return a tree of the selected nodes, with their ancestors and those ancestors' keys."""
    top = _Branch(view.root)
    for cursor in selected:
        top.reach(cursor).whole = True
    # The root is no level: selecting it selects each top-level node.
    tree: Node | None = top.value(depth + 1 if depth and top.whole else depth)
    return tree or Node()
