"""Subtree filters (RFC 6241 section 6)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from lxml import etree

from keyturn.engine.codec.xml_reader import NETCONF, split_tag, xml_prefixes
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.schema import LEAF, LEAF_LIST, BadValue, Prefixes, Schema, SchemaNode
from keyturn.engine.types import XML_SPACE
from keyturn.engine.view import Cursor, View

SUBTREE_STEPS = 2_000_000
SUBTREE_NODES = 50_000
"""Each takes a kilobyte while the filter is in use."""
_PROTOCOL_NAMESPACES = (
    "",
    NETCONF,
    "urn:ietf:params:xml:ns:netconf:notification:1.0",
    "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda",
)


@dataclass(frozen=True)
class FilterNode:
    """A selection node, a content match node (with `text`) or a containment node."""

    name: str
    namespace: str | None
    """None matches any."""
    text: str | None = field(default=None, repr=False)
    prefixes: Prefixes = lambda prefix: None
    children: tuple[FilterNode, ...] = ()


def _check_size(nodes: Iterator[object]) -> None:
    if any(True for _ in islice(nodes, SUBTREE_NODES, None)):
        raise YangError(Tag.TOO_BIG, f"A filter may have {SUBTREE_NODES:,} nodes. Split it.")


def read_filter(schema: Schema, parent: etree._Element) -> tuple[FilterNode, ...]:
    """Return the filter that the children of an element, such as `<filter>`, make up."""
    _check_size(parent.iterdescendants("*"))
    return _from_xml(schema, parent)


def _from_xml(schema: Schema, parent: etree._Element) -> tuple[FilterNode, ...]:
    nodes = []
    for element in parent.iterchildren("*"):
        # An attribute match expression selects nothing here, as data has no attributes.
        namespace, name = ("", "") if element.attrib else split_tag(element.tag)
        children = _from_xml(schema, element)
        text = element.text or ""
        nodes.append(
            FilterNode(
                name,
                # Clients often write a filter without a namespace inside an operation with one.
                None if namespace in _PROTOCOL_NAMESPACES else namespace,
                text if not children and text.strip(XML_SPACE) else None,
                xml_prefixes(schema, element),
                children,
            )
        )
    return tuple(nodes)


def read_json_filter(schema: Schema, members: dict[str, Any]) -> tuple[FilterNode, ...]:
    """Return the filter that an object makes up, in which `{}` or `[null]` selects a node."""
    _check_size(_json_nodes(members))
    return _from_json(schema, members, None)


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) and value else [value]


def _json_nodes(members: dict[str, Any]) -> Iterator[object]:
    for value in members.values():
        for item in _items(value):
            yield item
            if isinstance(item, dict):
                yield from _json_nodes(item)


def _from_json(
    schema: Schema, members: dict[str, Any], namespace: str | None
) -> tuple[FilterNode, ...]:
    nodes = []
    for member, value in members.items():
        prefix, colon, name = member.rpartition(":")
        module = schema.modules.get(prefix)
        own = (module.namespace if module else prefix) if colon else namespace
        for item in _items(value):
            if isinstance(item, dict):
                nodes.append(FilterNode(name, own, children=_from_json(schema, item, own)))
            elif item is None or item == [] or item == "":
                nodes.append(FilterNode(name, own))
            else:
                text = str(item).lower() if isinstance(item, bool) else str(item)
                nodes.append(FilterNode(name, own, text, schema.json_prefixes()))
    return tuple(nodes)


class _Budget:
    """Each part of a filter may be tried on each entry, so a long one can cost its square."""

    def __init__(self, steps: int) -> None:
        self._left = steps

    def spend(self, cursors: list[Cursor], each: int = 1) -> list[Cursor]:
        self._left -= each * len(cursors)
        if self._left < 0:
            message = "The filter takes too many steps. Name entries by their keys, or split it."
            raise YangError(Tag.RESOURCE_DENIED, message)
        return cursors


def select_subtree(
    view: View, nodes: Sequence[FilterNode], steps: int = SUBTREE_STEPS
) -> Iterator[Cursor]:
    """Yield the nodes that a filter selects. An empty filter selects nothing. Raises YangError."""
    root, budget = view.root, _Budget(steps)
    for node in nodes:
        yield from _within(root, [node], budget) if node.text is None else _matches(root, node)


def _named(parent: SchemaNode, node: FilterNode) -> list[SchemaNode]:
    if node.namespace is None:
        return [child for child in (*parent.children, *parent.mirrors) if child.name == node.name]
    child = parent.by_tag.get(f"{{{node.namespace}}}{node.name}")
    return [child] if child else []


def _values(leaf: SchemaNode, node: FilterNode) -> list[Any]:
    """Return the values that a content match stands for: as written, and without outer space."""
    values = []
    for text in dict.fromkeys((node.text or "", (node.text or "").strip(XML_SPACE))):
        try:
            values.append(leaf.type.parse(text, node.prefixes))
        except BadValue:
            continue
    return list(dict.fromkeys(values))


def _matches(parent: Cursor, node: FilterNode) -> list[Cursor]:
    return [
        cursor
        for leaf in _named(parent.schema, node)
        if leaf.kind in (LEAF, LEAF_LIST)
        for cursor in parent.select(leaf)
        if cursor.value in _values(leaf, node)
    ]


def _candidates(parent: Cursor, schema: SchemaNode, node: FilterNode) -> list[Cursor]:
    """Return a child's instances, going straight to the entry if the filter gives its keys."""
    keys: list[tuple[Any, ...]] = [()]
    for leaf in schema.keys:
        given = [c for c in node.children if c.text is not None and leaf in _named(schema, c)]
        if not given:
            return parent.select(schema)
        keys = [(*key, value) for key in keys for value in _values(leaf, given[0])]
    return [cursor for key in keys for cursor in parent.select(schema, key or None)]


def _within(parent: Cursor, nodes: Sequence[FilterNode], budget: _Budget) -> Iterator[Cursor]:
    matched: list[Cursor] = []
    for node in nodes:
        if node.text is not None:
            if not (found := _matches(parent, node)):
                return
            matched += found
    others = [node for node in nodes if node.text is None]
    if not others:
        yield parent
        return
    yield from matched
    for node in others:
        for schema in _named(parent.schema, node):
            if not node.children:
                yield from budget.spend(parent.select(schema))
            elif schema.children:
                for cursor in budget.spend(_candidates(parent, schema, node), len(node.children)):
                    yield from _within(cursor, node.children, budget)
