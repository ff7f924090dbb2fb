"""Reads the entries of a long list by their likeness to one that has been read in full.

Entries tend to differ only in their leaves' texts. The rest of an entry as lxml writes it, with
every namespace in scope, is its shape, and settles all that the reader checks but the values.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from lxml import etree

from keyturn.engine.schema import CONTAINER, LEAF, SchemaNode
from keyturn.engine.tree import Node
from keyturn.engine.types import XML_SPACE, BadValue

_TEXT = re.compile(r">([ \t\n]*+[^<]++)</")
"""Blank text is part of the shape, as it may be only layout."""
_LONGEST_ENTRY = 8192
_MOST_SHAPES = 256
_MOST_SHARED = 512
_CREDIT, _UNFIT = 128, 32
"""Each entry of a known shape earns 1, each new shape costs 1, and each unfit entry `_UNFIT`."""

Parser = Callable[[SchemaNode, etree._Element], Callable[[str], Any]]
"""Returns what turns a text into a leaf's value, under the namespaces of an element."""
_Part = tuple[SchemaNode, Callable[[Any], Any], int | slice]
"""A child, what makes its value, and which of its parent's texts that takes."""


class _Unfit(Exception):
    """The entry holds a list, a leaf-list or anydata."""


def _filled(parts: list[_Part], texts: tuple[str, ...]) -> Node:
    node = Node()
    for child, read, place in parts:
        node[child] = read(texts[place])
    return node


def _same(value: Any, texts: tuple[str, ...]) -> Any:
    return value


class Shapes:
    """The shapes of one list's entries in one document. Equal containers become one node."""

    def __init__(self, schema: SchemaNode, parser: Parser) -> None:
        self._schema = schema
        self._parser = parser
        self._known: dict[str, list[_Part]] = {}
        self._credit = _CREDIT

    def entry(
        self, element: etree._Element, in_full: Callable[[SchemaNode, etree._Element], Node]
    ) -> Node:
        """Return what `in_full` would, which is left to read new shapes and to raise errors."""
        if self._credit <= 0:
            return in_full(self._schema, element)
        written = etree.tostring(element, encoding=str, with_tail=False)
        if len(written) > _LONGEST_ENTRY:
            self._credit -= _UNFIT
        elif "&" not in written:  # Or the texts would have to be unescaped.
            pieces = _TEXT.split(written)
            shape, texts = "\0".join(pieces[::2]), tuple(pieces[1::2])
            if (parts := self._known.get(shape)) is None:
                return self._learn(shape, texts, element, in_full(self._schema, element))
            self._credit += 1
            try:
                return _filled(parts, texts)
            except BadValue:
                pass
        return in_full(self._schema, element)

    def _learn(
        self, shape: str, texts: tuple[str, ...], element: etree._Element, entry: Node
    ) -> Node:
        try:
            parts, count = self._parts(self._schema, element, entry)
        except _Unfit:
            self._credit -= _UNFIT
            return entry
        self._credit -= 1
        if count != len(texts) or len(self._known) == _MOST_SHAPES:
            return entry
        self._known[shape] = parts
        return _filled(parts, texts)

    def _parts(
        self, schema: SchemaNode, element: etree._Element, node: Node
    ) -> tuple[list[_Part], int]:
        """Return how to make a node from its texts, and how many of them there are."""
        parts: list[_Part] = []
        count = 0
        for inner in element:
            child = schema.by_tag.get(inner.tag)  # type: ignore[arg-type]
            if child is None or child.kind not in (CONTAINER, LEAF):
                raise _Unfit
            if child not in node:
                continue
            read: Callable[[Any], Any]
            place: int | slice
            if child.kind is CONTAINER:
                its_parts, its_count = self._parts(child, inner, node[child])
                read, place = partial(_filled, its_parts), slice(count, count + its_count)
                count += its_count
            elif (inner.text or "").strip(XML_SPACE):
                read, place = self._parser(child, inner), count
                count += 1
            else:
                read, place = partial(_same, node[child]), slice(0)
            if schema is self._schema and not (child.secret or child.has_secret):
                read = lru_cache(_MOST_SHARED)(read)
            parts.append((child, read, place))
        return parts, count
