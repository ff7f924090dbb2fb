"""The axes of XPath over a view, and document order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from keyturn.engine.paths import Key, Path
from keyturn.engine.schema import SchemaNode
from keyturn.engine.view import Cursor
from keyturn.engine.xpath.syntax import Axis

REVERSE = (Axis.ANCESTOR, Axis.ANCESTOR_OR_SELF, Axis.PRECEDING, Axis.PRECEDING_SIBLING)


def along(axis: Axis, node: Cursor) -> Iterator[Cursor]:
    """Yield the nodes on an axis, nearest first."""
    if axis in (Axis.SELF, Axis.ANCESTOR_OR_SELF, Axis.DESCENDANT_OR_SELF):
        yield node
    if axis is Axis.CHILD:
        yield from node.children()
    elif axis in (Axis.DESCENDANT, Axis.DESCENDANT_OR_SELF):
        for child in node.children():
            yield from along(Axis.DESCENDANT_OR_SELF, child)
    elif node.parent is None:
        return
    elif axis is Axis.PARENT:
        yield node.parent
    elif axis in (Axis.ANCESTOR, Axis.ANCESTOR_OR_SELF):
        yield from along(Axis.ANCESTOR_OR_SELF, node.parent)
    elif axis in (Axis.FOLLOWING_SIBLING, Axis.PRECEDING_SIBLING):
        siblings = list(node.parent.children())
        ordered = iter(siblings if axis is Axis.FOLLOWING_SIBLING else reversed(siblings))
        if any(other.schema is node.schema and other.key == node.key for other in ordered):
            yield from ordered
    elif axis in (Axis.FOLLOWING, Axis.PRECEDING):
        forward = axis is Axis.FOLLOWING
        for sibling in along(Axis.FOLLOWING_SIBLING if forward else Axis.PRECEDING_SIBLING, node):
            inside = along(Axis.DESCENDANT_OR_SELF, sibling)
            yield from inside if forward else reversed(list(inside))
        yield from along(axis, node.parent)


class DocumentOrder:
    """Sorts nodes, remembering the places of the entries of each list that it has met."""

    def __init__(self) -> None:
        self._places: dict[tuple[Path, SchemaNode], dict[Key | None, int]] = {}

    def unique(self, nodes: Iterable[Cursor]) -> list[Cursor]:
        by_path = {node.path: node for node in nodes}
        if len(by_path) < 2:
            return list(by_path.values())
        return [by_path[path] for path in sorted(by_path, key=lambda p: self._of(by_path[p], p))]

    def _of(self, node: Cursor, path: Path) -> tuple[int, ...]:
        parent, schema = node.parent, node.schema
        if parent is None:
            return ()
        entry = 0
        if node.key is not None:
            if (places := self._places.get((path[:-1], schema))) is None:
                places = {other.key: place for place, other in enumerate(parent.select(schema))}
                self._places[path[:-1], schema] = places
            entry = places.get(node.key, 0)
        siblings = parent.schema.children
        return (
            *self._of(parent, path[:-1]),
            siblings.index(schema) if schema in siblings else -1,
            entry,
        )
