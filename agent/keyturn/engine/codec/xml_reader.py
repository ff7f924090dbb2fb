"""XML to data trees."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from lxml import etree

from keyturn.engine.codec import reading
from keyturn.engine.codec.xml_shapes import Shapes
from keyturn.engine.codec.xml_writer import escape
from keyturn.engine.errors import Layer, Tag, YangError, bad_value, quote
from keyturn.engine.paths import Key, Step
from keyturn.engine.schema import (
    ANYDATA,
    CONTAINER,
    LEAF,
    LEAF_LIST,
    LIST,
    BadValue,
    Module,
    Prefixes,
    Schema,
    SchemaNode,
)
from keyturn.engine.tree import AnyData, Node
from keyturn.engine.types import XML_SPACE, StringType

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
MOST_ATTRIBUTES = 256
"""On one element, and again of namespaces in scope. lxml takes quadratic time over either."""
LONGEST_NAMESPACE = 1024
"""lxml copies it into the tag of each element."""
_LONG_DECLARATION = re.compile(rb"xmlns[^<]{%d}" % LONGEST_NAMESPACE)
_USUAL_START = re.compile(
    rb"""(<\?xml version=["']1.0["']( encoding=["']UTF-8["'])?\?>\s*)?<[a-z][a-z:]""", re.IGNORECASE
)
"""The root element, in UTF-8, with no room for a DTD before it."""
_MOST_REPEATED = 16 << 20
_HARMLESS_ATTRIBUTES = (
    "{http://www.w3.org/XML/1998/namespace}",
    "{http://www.w3.org/2001/XMLSchema-instance}",
)
# libxml2's own messages quote the document, which may be in the middle of a secret.
_SYNTAX_ERRORS = {
    "ENTITY": "an & must be written &amp;, and entities are not allowed",
    "NS_ERR": "a namespace prefix is not declared, or is declared wrongly",
    "TAG_NAME_MISMATCH": "an end tag does not match its start tag",
    "TAG_NOT_FINISHED": "it ends before all elements are closed",
    "NAME_REQUIRED": "a < or & in text must be written &lt; or &amp;",
    "DOCUMENT_EMPTY": "it does not start with an element",
    "DOCUMENT_END": "something follows the root element",
    "ENCODING": "it is not in the encoding that it declares, or else UTF-8",
    "INVALID_CHAR": "it holds a character that XML forbids",
    "RESOURCE_LIMIT": "it nests deeper than 256 levels, or one value is over 10 MB",
    "ATTRIBUTE": "an attribute is wrong",
}


class _Parsers(threading.local):
    """Making a parser takes as long as parsing a short request, and threads cannot share one."""

    def __init__(self) -> None:
        self.own = etree.XMLParser(
            resolve_entities=False, remove_comments=True, remove_pis=True, collect_ids=False
        )


_parsers = _Parsers()


def parse_xml(document: bytes) -> etree._Element:
    """Return the root element, without comments. A DTD is refused. Raises YangError."""
    parser = _parsers.own
    try:
        root = etree.fromstring(document.lstrip(), parser)
    except etree.XMLSyntaxError as error:
        kind = parser.error_log[0].type_name if len(parser.error_log) else "DOCUMENT_EMPTY"
        cause = next((c for part, c in _SYNTAX_ERRORS.items() if part in kind), "check its syntax")
        line, column = error.position
        message = f"The XML is not well-formed at line {line}, column {column}: {cause}."
        raise YangError(Tag.MALFORMED_MESSAGE, message, layer=Layer.RPC) from None
    is_utf_8 = bool(_USUAL_START.match(document))
    if is_utf_8 and len(document) < min(LONGEST_NAMESPACE, len(' a=""') * MOST_ATTRIBUTES):
        return root
    if not is_utf_8:
        facts = root.getroottree().docinfo
        if facts.doctype:
            message = "A document type declaration is not allowed."
            raise YangError(Tag.MALFORMED_MESSAGE, message, layer=Layer.RPC)
        is_utf_8 = (facts.encoding or "").upper() == "UTF-8" and b"\0" not in document[:64]
    if not is_utf_8 or document.count(b"=") > MOST_ATTRIBUTES or _LONG_DECLARATION.search(document):
        _check_attributes(root)
    return root


def _too_big(message: str) -> YangError:
    return YangError(Tag.TOO_BIG, message, layer=Layer.RPC)


def _check_attributes(root: etree._Element) -> None:
    in_scope = 0
    for _, declared in etree.iterwalk(root, events=("start-ns", "end-ns")):
        in_scope += 1 if declared else -1
        if in_scope > MOST_ATTRIBUTES:
            raise _too_big(f"An element may have {MOST_ATTRIBUTES} namespaces in scope.")
        if declared and max(map(len, declared)) > LONGEST_NAMESPACE:
            raise _too_big(f"A namespace or its prefix may have {LONGEST_NAMESPACE:,} characters.")
    if root.xpath(f"boolean(descendant-or-self::*/@*[{MOST_ATTRIBUTES + 1}])"):
        raise _too_big(f"An element may have {MOST_ATTRIBUTES} attributes.")


def _anydata(element: etree._Element) -> AnyData:
    """Each child is kept with every declaration that is in scope."""
    declarations = sum(len(prefix or "") + len(uri) + 10 for prefix, uri in element.nsmap.items())
    if len(element) * declarations > _MOST_REPEATED:
        raise _too_big("This anydata has too many children for the namespaces that it declares.")
    inner = (etree.tostring(child, encoding="unicode") for child in element)
    return AnyData(xml=escape(element.text or "") + "".join(inner))


def split_tag(tag: object) -> tuple[str, str]:
    """Return the namespace, empty for none, and the local name of an element or attribute."""
    namespace, _, name = str(tag).rpartition("}")
    return namespace[1:], name


def xml_prefixes(schema: Schema, element: etree._Element) -> Prefixes:
    """Return the prefixes in scope at an element.

    XML libraries drop a declaration that only text uses, so one that is missing stands for the
    one module with that prefix or name.
    """
    declared = element.nsmap

    def resolve(prefix: str | None) -> Module | None:
        if prefix in declared:
            return schema.by_namespace.get(declared[prefix])
        return schema.guess_module(prefix) if prefix else None

    return resolve


def _no_prefixes(prefix: str | None) -> None:
    return None


def _parser(schema: Schema, leaf: SchemaNode, element: etree._Element) -> Callable[[str], Any]:
    parse = leaf.type.parse
    prefixes = xml_prefixes(schema, element) if leaf.type.uses_prefixes else _no_prefixes
    if isinstance(leaf.type, StringType) and leaf.type.plain:
        is_plain = leaf.type.plain.fullmatch
        return lambda text: text if is_plain(text) else parse(text, prefixes)
    return lambda text: parse(text, prefixes)


def refuse_attribute(element: etree._Element, attribute: str) -> None:
    """Raise the error for an attribute, unless it is one that XML tools add by themselves."""
    if not attribute.startswith(_HARMLESS_ATTRIBUTES):
        name, owner = split_tag(attribute)[1], split_tag(element.tag)[1]
        raise YangError(
            Tag.UNKNOWN_ATTRIBUTE,
            f"The attribute {quote(name)} means nothing on {owner} here.",
            info={"bad-attribute": name, "bad-element": owner},
        )


class XmlReader:
    """Reads elements as data. Raises YangError, with a path that starts below what was given.

    Types, keys and choices are checked here, and the other constraints by validation. What one
    reader returns may share nodes, so use a new one for each request.
    """

    def __init__(self, schema: Schema, *, state: bool = False) -> None:
        self.schema = schema
        self._state = state
        self._parsed = reading.ParsedValues()
        self._shapes: dict[SchemaNode, Shapes] = {}

    def child_of(self, parent: SchemaNode, element: etree._Element) -> SchemaNode:
        """Return the child of a schema node that an element stands for."""
        child = parent.by_tag.get(element.tag) or self._misplaced(parent, element)  # type: ignore[arg-type]
        if parent.config and not child.config and not self._state:
            raise reading.read_only(child)
        return child

    def _misplaced(self, parent: SchemaNode, element: etree._Element) -> SchemaNode:
        namespace, name = split_tag(element.tag)
        namesake = next((child for child in parent.children if child.name == name), None)
        if namesake and not parent.config and namespace in ("", NETCONF):
            return namesake  # Clients leave the namespace off the parameters of operations.
        hint = f'Did you mean <{name} xmlns="{namesake.module.namespace}">?' if namesake else None
        error = reading.unknown_child(parent, name, hint)
        if namespace and namespace not in self.schema.by_namespace and not parent.secret:
            message = f"No module here has the namespace {quote(namespace)}. {hint or ''}".strip()
            info = {**error.info, "bad-namespace": namespace[:256]}
            raise YangError(Tag.UNKNOWN_NAMESPACE, message, info=info)
        raise error

    def value(self, schema: SchemaNode, element: etree._Element) -> Any:
        """Return the value of one element: a container, an entry, a leaf or anydata."""
        if schema.kind is LEAF or schema.kind is LEAF_LIST:
            return self._leaf(schema, element)
        if schema.kind is ANYDATA:
            return _anydata(element)
        try:
            node = self.node(schema, element)
        except YangError as error:
            raise reading.below(error, schema, self._key_if_valid(schema, element)) from None
        for leaf in schema.keys:
            if leaf not in node:
                raise reading.missing_key(schema, leaf)
        return node

    def _entry(self, schema: SchemaNode, element: etree._Element) -> Node:
        """Return the value of a list entry that may be one of many."""
        if (shapes := self._shapes.get(schema)) is None:
            if element.getnext() is None:
                entry: Node = self.value(schema, element)
                return entry
            shapes = self._shapes[schema] = Shapes(schema, partial(_parser, self.schema))
        return shapes.entry(element, self.value)

    def _leaf(self, schema: SchemaNode, element: etree._Element) -> Any:
        kind, text = schema.type, element.text or ""
        try:
            if len(element):
                raise BadValue("it must be text, with < written &lt;")
            if kind.uses_prefixes:
                return kind.parse(text, xml_prefixes(self.schema, element))
            return self._parsed.keep(schema, text, kind.parse(text, _no_prefixes))
        except BadValue as error:
            raise bad_value(schema, text, error, (Step(schema),)) from None

    def key(self, schema: SchemaNode, element: etree._Element) -> Key | None:
        """Return the key of an entry without reading the rest; None for other nodes."""
        if schema.kind is LEAF_LIST:
            return (self._leaf(schema, element),)
        values = []
        for leaf in schema.keys:
            if (found := element.find(leaf.tag)) is None:
                raise reading.missing_key(schema, leaf)
            try:
                values.append(self._leaf(leaf, found))
            except YangError as error:
                raise reading.below(error, schema) from None
        return tuple(values) or None

    def _key_if_valid(self, schema: SchemaNode, element: etree._Element) -> Key | None:
        try:
            return self.key(schema, element)
        except YangError:
            return None

    def node(self, schema: SchemaNode, elements: etree._Element | list[etree._Element]) -> Node:
        """Return a node whose children are an element's children, or some elements."""
        node = Node()
        groups: dict[SchemaNode, list[Any]] = {}
        by_tag, parsed = schema.by_tag, self._parsed
        stray = None if isinstance(elements, list) else elements.text
        for element in elements:
            child = by_tag.get(element.tag)  # type: ignore[arg-type]
            if child is None or not child.config:
                child = self.child_of(schema, element)
            kind = child.kind
            if (attributes := element.keys()) and kind is not ANYDATA:
                for attribute in attributes:
                    refuse_attribute(element, attribute)
            if kind is LEAF:
                if (value := parsed.get((child, element.text))) is None or len(element):
                    value = self._leaf(child, element)
            elif kind is LIST:
                value = self._entry(child, element)
            else:
                value = self.value(child, element)
            if kind is LIST or kind is LEAF_LIST:
                groups.setdefault(child, []).append(value)
            elif child in node:
                raise reading.repeated(child)
            elif kind is not CONTAINER or value or child.presence:
                node[child] = value
            if (tail := element.tail) and tail.strip(XML_SPACE):
                stray = tail
        if stray and stray.strip(XML_SPACE):
            message = f"{schema.name or 'The data'} holds elements, not text."
            raise reading.element_error(Tag.BAD_ELEMENT, message, schema.name)
        for child, items in groups.items():
            node[child] = reading.collect(child, items)
        if schema.choices and len(node) > 1:
            reading.check_cases(node)
        return node
