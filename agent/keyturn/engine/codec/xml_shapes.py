"""Reads the entries of a long list by their likeness to one that has been read in full.

Entries tend to differ only in their leaves' texts. The rest of an entry as lxml writes it, with
every namespace in scope, is its shape, and settles all that the reader checks but the values.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import groupby
from typing import Any

from lxml import etree

from keyturn.engine.codec.reading import collect
from keyturn.engine.errors import YangError
from keyturn.engine.schema import ANYDATA, CONTAINER, LEAF, LEAF_LIST, LIST, BadValue, SchemaNode
from keyturn.engine.tree import Node
from keyturn.engine.types import XML_SPACE

_TEXT = re.compile(r">([ \t\n]*+[^<]++)</")
"""Blank text is part of the shape, as it may be only layout."""
_LONGEST_ENTRY = 32_768
_MOST_SHARED = 512
_CREDIT = 4 * _LONGEST_ENTRY
"""In characters. An entry of a known shape earns its length, and any other costs `_MISS` times
that. Once all is spent, the entries have proved too varied to be worth comparing."""
_MISS = 4
_ROOM = 4 * _LONGEST_ENTRY
"""The characters of all the shapes that are kept."""
_BASE, _PER_TEXT = 1024, 256
"""An entry longer than these allow is mostly namespaces, which are written again for each."""

Parser = Callable[[SchemaNode, etree._Element], Callable[[str], Any]]
"""Returns what turns a text into a leaf's value, under the namespaces of an element."""
_Texts = tuple[str, ...]
_Read = Callable[[Any], Any]
_Part = tuple[SchemaNode, _Read, int | slice]
"""A child, what makes its value, and which of its parent's texts that takes."""


class _Unfit(Exception):
    """The entry holds anydata, or a list whose entries stand apart."""


def _node(parts: list[_Part], texts: _Texts) -> Node:
    node = Node()
    for child, read, place in parts:
        node[child] = read(texts[place])
    return node


def _list(schema: SchemaNode, parts: list[_Part], texts: _Texts) -> Any:
    return collect(schema, [read(texts[place]) for _, read, place in parts])


def _same(value: Any, texts: _Texts) -> Any:
    return value


class Shapes:
    """The shapes of one list's entries in one document. Equal containers become one node."""

    def __init__(self, schema: SchemaNode, parser: Parser) -> None:
        self._schema = schema
        self._parser = parser
        self._known: dict[str, _Read] = {}
        self._credit, self._room = _CREDIT, _ROOM

    def entry(
        self, element: etree._Element, in_full: Callable[[SchemaNode, etree._Element], Node]
    ) -> Node:
        """Return what `in_full` would, which is left to check new shapes and to raise errors."""
        if self._credit <= 0:
            return in_full(self._schema, element)
        written = etree.tostring(element, encoding=str, with_tail=False)
        if len(written) > _LONGEST_ENTRY or "&" in written:  # That starts an escape.
            self._credit -= len(written)
            return in_full(self._schema, element)
        pieces = _TEXT.split(written)
        shape, texts = "\0".join(pieces[::2]), tuple(pieces[1::2])
        if read := self._known.get(shape):
            self._credit += len(written)
        else:
            self._credit -= _MISS * len(written)
            checked = in_full(self._schema, element)
            if len(shape) > min(self._room, _BASE + _PER_TEXT * len(texts)):
                return checked
            try:
                read, count = self._reader(self._schema, element)
            except _Unfit:
                return checked
            if count != len(texts):
                return checked
            self._known[shape] = read
            self._room -= len(shape)
        try:
            entry: Node = read(texts)
        except (BadValue, YangError):
            entry = in_full(self._schema, element)
        return entry

    def _reader(self, schema: SchemaNode, element: etree._Element) -> tuple[partial[Node], int]:
        """Return what makes a container or entry from its texts, and how many those are."""
        parts: list[_Part] = []
        count, seen = 0, set()
        for tag, run in groupby(element, lambda inner: inner.tag):
            child = schema.by_tag.get(tag)
            if child is None or child.kind is ANYDATA or child in seen:
                raise _Unfit
            seen.add(child)
            if child.kind is LIST or child.kind is LEAF_LIST:
                items, size = self._parts(child, list(run), 0)
                parts.append((child, partial(_list, child, items), slice(count, count + size)))
            else:
                items, size = self._parts(child, list(run), count)
                if schema.kind is LIST and not (child.secret or child.has_secret):
                    items = [(child, lru_cache(_MOST_SHARED)(read), at) for _, read, at in items]
                parts += items
            count += size
        return partial(_node, parts), count

    def _parts(
        self, schema: SchemaNode, elements: list[etree._Element], start: int
    ) -> tuple[list[_Part], int]:
        """Return a part for each instance of a node, and how many texts they take."""
        parts: list[_Part] = []
        at = start
        for element in elements:
            if schema.kind is LEAF or schema.kind is LEAF_LIST:
                parse, text = self._parser(schema, element), element.text or ""
                if text.strip(XML_SPACE):
                    parts.append((schema, parse, at))
                    at += 1
                else:
                    parts.append((schema, partial(_same, parse(text)), slice(0)))
                continue
            read, size = self._reader(schema, element)
            if size or schema.kind is not CONTAINER or schema.presence or read(()):
                parts.append((schema, read, slice(at, at + size)))
            at += size
        return parts, at - start
