"""Reads the `<config>` of an edit-config (RFC 6241 7.2, RFC 7950 7.8.6) as a list of edits."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import Any

from lxml import etree

from keyturn.engine.codec import reading
from keyturn.engine.codec.xml_reader import (
    NETCONF,
    XmlReader,
    refuse_attribute,
    split_tag,
    xml_prefixes,
)
from keyturn.engine.edit import Edit, Insert, Operation, Where
from keyturn.engine.errors import Layer, Tag, YangError, quote
from keyturn.engine.paths import Path, Step, parse_key
from keyturn.engine.schema import ANYDATA, CONTAINER, LEAF_LIST, LIST, BadValue, Schema, SchemaNode

_YANG = "urn:ietf:params:xml:ns:yang:1"
_DEFAULTS = "urn:ietf:params:xml:ns:netconf:default:1.0"
_ATTRIBUTES = {
    spelling: name
    for namespace, names in ((NETCONF, ["operation"]), (_YANG, ["insert", "key", "value"]))
    for name in names
    for spelling in (name, f"{{{namespace}}}{name}")
} | {f"{{{_DEFAULTS}}}default": "default"}
_WITH_ATTRIBUTES = etree.XPath("descendant::*/@*/..")
_FEW_ELEMENTS = 64
_OPERATIONS = ("merge", "replace", "create", "delete", "remove")
_TAKES_AWAY = (Operation.DELETE, Operation.REMOVE)


def read_edits(
    schema: Schema, config: etree._Element, default: Operation = Operation.MERGE
) -> list[Edit]:
    """Return the edits that an element's children stand for. Raises YangError."""
    marked = _marked(config)
    if not marked and default is not Operation.NONE:
        return [Edit((), default, XmlReader(schema).node(schema.root, config))]
    return _EditReader(schema, config, marked).interior(schema.root, config, (), default, None)


def _marked(config: etree._Element) -> list[Any]:
    """Return the elements that have attributes. XPath is slow to start, and quick from then."""
    first = list(islice(config.iterdescendants(), _FEW_ELEMENTS))
    if len(first) < _FEW_ELEMENTS:
        return list(filter(etree._Element.keys, first))
    return list(_WITH_ATTRIBUTES(config))


def _bad_attribute(name: str, element: etree._Element, message: str, path: Path) -> YangError:
    info = {"bad-attribute": name, "bad-element": split_tag(element.tag)[1]}
    return YangError(Tag.BAD_ATTRIBUTE, message, path, info=info, layer=Layer.PROTOCOL)


class _EditReader:
    """Elements with no attribute in or under them are read as plain data, which is fast."""

    def __init__(self, schema: Schema, config: etree._Element, marked: list[Any]) -> None:
        self._reader = XmlReader(schema)
        self._marked: set[etree._Element] = set()
        for element in marked:
            while element is not config and element not in self._marked:
                self._marked.add(element)
                element = element.getparent()

    def interior(
        self,
        schema: SchemaNode,
        element: etree._Element,
        path: Path,
        operation: Operation,
        insert: Insert | None,
    ) -> list[Edit]:
        with reading.under(path):
            children = [(self._reader.child_of(schema, child), child) for child in element]
            apart = {
                child
                for child, its in children
                if not child.is_key and (its in self._marked or operation is Operation.NONE)
            }
            for child, its in children:
                if child.is_key and its in self._marked:
                    self._unmark_key(its)
            plain = [its for child, its in children if child not in apart]
            node = self._reader.node(schema, plain if apart else element)
        inherited = Operation.MERGE if operation is Operation.CREATE else operation
        first: list[Edit] = []
        later: list[Edit] = []
        keep: list[Step] = []
        written = dict.fromkeys(node)
        for child, its in children:
            if child in apart:
                step, edits = self._child(child, its, path, inherited)
                keep.append(step)
                writes = any(_writes(edit) for edit in edits)
                if writes:
                    written[child] = None
                # Writing one case removes the others, so what deletes from those must go first.
                early = child.rivals and not writes and operation is Operation.MERGE
                (first if early else later).extend(edits)
        with reading.under(path):
            reading.check_cases(written)
        return [*first, Edit(path, operation, node, insert, tuple(keep)), *later]

    def _unmark_key(self, element: etree._Element) -> None:
        """Let a key carry an operation that writes, as some tools make it do."""
        for attribute in list(element.attrib):
            is_operation = _ATTRIBUTES.get(attribute) == "operation"
            if is_operation and element.attrib.pop(attribute) in _TAKES_AWAY:
                message = "A key cannot be deleted by itself. Put the operation on its entry."
                raise _bad_attribute("operation", element, message, ())

    def _child(
        self, schema: SchemaNode, element: etree._Element, parent: Path, inherited: Operation
    ) -> tuple[Step, list[Edit]]:
        with reading.under(parent):
            step = Step(schema, self._reader.key(schema, element))
            attributes = {}
            for name, text in element.items():
                if name in _ATTRIBUTES:
                    attributes[_ATTRIBUTES[name]] = text
                elif schema.kind is not ANYDATA:
                    refuse_attribute(element, name)
        path = (*parent, step)
        operation = self._operation(element, attributes, path) or inherited
        if operation in _TAKES_AWAY:
            return step, [Edit(path, operation)]
        insert = self._insert(element, attributes, path)
        if insert is None and inherited is Operation.REPLACE and schema.user_ordered:
            insert = Insert(Where.LAST)
        if schema.kind in (CONTAINER, LIST):
            return step, self.interior(schema, element, path, operation, insert)
        if operation is Operation.NONE and insert is None:
            return step, []
        with reading.under(parent):
            edit = Edit(path, operation, self._reader.value(schema, element), insert)
        if attributes.get("default") in ("true", "1"):
            # RFC 6243 4.5.2: the node goes back to its default, which the value must be.
            defaults = schema.default if schema.kind is LEAF_LIST else [schema.default]
            if edit.value not in (defaults or ()):
                message = f"{schema.name} is marked as default, but that is not its default."
                raise YangError(Tag.INVALID_VALUE, message, path)
            edit = replace(edit, operation=Operation.REMOVE)
        return step, [edit]

    def _operation(
        self, element: etree._Element, attributes: dict[str, str], path: Path
    ) -> Operation | None:
        name = attributes.get("operation")
        if name is not None and name not in _OPERATIONS:
            message = f"{quote(name)} is no operation. Use {', '.join(_OPERATIONS)}."
            raise _bad_attribute("operation", element, message, path)
        return Operation(name) if name else None

    def _insert(
        self, element: etree._Element, attributes: dict[str, str], path: Path
    ) -> Insert | None:
        if (where := attributes.get("insert")) is None:
            return None
        if where not in list(Where):
            message = f"insert must be first, last, before or after, not {quote(where)}."
            raise _bad_attribute("insert", element, message, path)
        schema = path[-1].schema
        if where in (Where.FIRST, Where.LAST) or not schema.user_ordered:
            return Insert(Where(where))
        name = "key" if schema.kind is LIST else "value"
        if name not in attributes:
            message = f'insert="{where}" needs the attribute {name}.'
            info = {"bad-attribute": name, "bad-element": schema.name}
            raise YangError(Tag.MISSING_ATTRIBUTE, message, path, info=info, layer=Layer.PROTOCOL)
        prefixes = xml_prefixes(self._reader.schema, element)
        try:
            if schema.kind is LIST:
                return Insert(Where(where), parse_key(schema, attributes[name], prefixes))
            return Insert(Where(where), (schema.type.parse(attributes[name], prefixes),))
        except BadValue as error:
            message = f"The attribute {name} is wrong: {error.reason}."
            raise _bad_attribute(name, element, message, path) from None


def _writes(edit: Edit) -> bool:
    if edit.operation in (*_TAKES_AWAY, Operation.NONE):
        return False
    return bool(edit.value) or not edit.path[-1].schema.is_implicit
