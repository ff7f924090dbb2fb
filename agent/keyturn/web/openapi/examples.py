"""A body for each request, which the node takes as it stands.

The examples fit each other: one that names a chain or an interface names that of another example.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

from keyturn.engine import types
from keyturn.engine.schema import (
    ANYDATA,
    LEAF,
    LEAF_LIST,
    LIST,
    BadValue,
    LeafType,
    Schema,
    SchemaNode,
)
from keyturn.web.openapi.json_schema import Json
from keyturn.web.openapi.samples import SHOWN, TEXTS, values


def _ends(table: Any, node: SchemaNode) -> Iterator[Any]:
    """Yield what a table has for a node, by the end of its path."""
    path = "".join(f"/{each.name}" for each in node.lineage())
    return (value for end, value in table.items() if path.endswith(f"/{end}"))


class Examples:
    def __init__(self, schema: Schema) -> None:
        self._schema, self._samples = schema, values()

    def of(self, node: SchemaNode, is_second: bool = False) -> Any:
        """Return a node's JSON value. A second entry has other keys than the first."""
        if node.kind is LEAF:
            return self.value(node, is_second)
        if node.kind is LEAF_LIST:
            count = max(node.min_elements, 1)
            return list(islice(self._values(node, node.type), count))
        if node.kind is ANYDATA:
            return {}
        members = self.inside(node, is_second)
        return [members] if node.kind is LIST else members

    def inside(self, node: SchemaNode, is_second: bool = False) -> Json:
        for members in _ends(self._samples, node):
            return dict(members)
        needed = self._needed(node)
        shown = needed or [each for each in _writable(node) if _is_simple(each)][:1]
        return {each.member: self.of(each, is_second and each.is_key) for each in shown}

    def _needed(self, node: SchemaNode) -> list[SchemaNode]:
        named = next(_ends(SHOWN, node), ())
        found = [
            child
            for child in node.children
            if child.is_key or child.name in named or (not child.cases and self._is_needed(child))
        ]
        for choice in node.choices:
            if choice.mandatory and not choice.within and choice.members.isdisjoint(found):
                found += [each for each in node.children if each in choice.members][:1]
        return found

    def _is_needed(self, node: SchemaNode) -> bool:
        is_input = node.parent is not None and node.config == node.parent.config
        below = node.is_implicit and any(map(self._is_needed, node.children))
        return is_input and not node.whens and bool(node.mandatory or node.min_elements or below)

    def new_child(self, children: Sequence[SchemaNode]) -> Json | None:
        """Return a child to create, and if possible one that its parent's example lacks."""
        children = [each for each in children if each.kind is not LEAF or not each.mandatory]
        if not children:
            return None
        parent = children[0].parent
        present = self.inside(parent) if parent and parent.parent else {}

        def unfitness(child: SchemaNode) -> tuple[bool, ...]:
            refers = any(isinstance(key.type, types.LeafrefType) for key in child.keys)
            is_free = child.kind is LIST and not refers
            return not is_free, child.member in present, not _is_simple(child)

        child = min(children, key=unfitness)
        value = self.of(child, is_second=child.kind is LIST)
        if child.kind is LEAF_LIST and child.member in present:
            value = [self.value(child, is_second=True)]
        return {child.qualified: value}

    def value(self, leaf: SchemaNode, is_second: bool = False) -> Any:
        found = self._values(leaf, leaf.type)
        first = next(found, None)
        return next((each for each in found if each != first), first) if is_second else first

    def _values(self, leaf: SchemaNode, kind: LeafType) -> Iterator[Any]:
        yield from _ends(self._samples, leaf)
        if leaf.kind is LEAF and leaf.default is not None:
            yield kind.to_json(leaf.default)
        if isinstance(kind, types.LeafrefType):
            yield from self._values(kind.target, kind.target.type)
        for text in _candidates(kind):
            with suppress(BadValue):
                yield kind.to_json(kind.parse(text, self._schema.json_prefixes(leaf.module)))


def _writable(node: SchemaNode) -> list[SchemaNode]:
    return [each for each in node.children if each.config == node.config and not each.is_key]


def _is_simple(node: SchemaNode) -> bool:
    """Whether it can be set whatever else is configured."""
    is_leaf = node.kind in (LEAF, LEAF_LIST) and not isinstance(node.type, types.LeafrefType)
    return is_leaf and not (node.whens or node.musts)


def _candidates(kind: LeafType) -> Iterator[str]:
    match kind:
        case types.UnionType():
            for member in kind.members:
                yield from _candidates(member)
        case types.IntegerType() | types.DecimalType():
            lowest = kind.bounds.intervals[0][0]
            yield from map(str, (1, 2, 3, lowest, lowest + 1))
        case types.EnumerationType():
            yield from kind.values
        case types.BitsType():
            yield from kind.positions
        case types.IdentityrefType():
            yield from sorted(kind.allowed)
        case types.BinaryType():
            yield from ("AAAA" * count for count in range(1, 64))
        case _:
            yield from TEXTS
