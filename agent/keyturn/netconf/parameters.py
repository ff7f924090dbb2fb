"""The parameters of the protocol's own operations, read as leniently as real clients need."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import Any

from lxml import etree

from keyturn.datastore.locks import Name
from keyturn.engine.codec.xml_reader import (
    NETCONF,
    XmlReader,
    refuse_attribute,
    split_tag,
    xml_prefixes,
)
from keyturn.engine.errors import Layer, Tag, YangError, quote
from keyturn.engine.schema import Schema, SchemaNode
from keyturn.engine.subtree import read_filter
from keyturn.engine.xpath.expression import XPath
from keyturn.operations.events import NOTIFICATION_NAMESPACE
from keyturn.operations.reads import Filter

NMDA = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"
MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
_WITH_DEFAULTS = "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults"
_PROTOCOL_NAMESPACES = ("", NETCONF, NMDA, MONITORING, NOTIFICATION_NAMESPACE, _WITH_DEFAULTS)
_REPEATABLE = ("origin-filter", "negated-origin-filter")
_FILTER_ATTRIBUTES = ("type", "select")
_CONVENTIONAL = (Name.RUNNING, Name.CANDIDATE, Name.STARTUP)


def refusal(tag: Tag, message: str, element: str) -> YangError:
    return YangError(tag, message, info={"bad-element": element[:256]}, layer=Layer.PROTOCOL)


def refuse_attributes(element: etree._Element, allowed: Collection[str] = ()) -> None:
    """An attribute that is ignored, such as `operation` on `<config>`, would mislead its sender."""
    for attribute in element.attrib:
        if split_tag(attribute)[1] not in allowed:
            refuse_attribute(element, attribute)


@cache
def _names(operation: SchemaNode) -> dict[str, None]:
    return dict.fromkeys(child.name for child in operation.children)


@cache
def _places(operation: SchemaNode, name: str) -> dict[str, None]:
    return dict.fromkeys([*_CONVENTIONAL, *_names(operation / name)])


def _name_of(element: etree._Element) -> str:
    """Return a protocol element's name, or the whole tag of any other.

    A saved reply, whose root is `<data>`, may stand for a `<config>`.
    """
    namespace, name = split_tag(element.tag)
    if namespace not in _PROTOCOL_NAMESPACES:
        return str(element.tag)
    return "config" if name == "data" else name


class Parameters:
    """The children of one element, by name. Every method may raise YangError."""

    def __init__(
        self,
        schema: Schema,
        element: etree._Element,
        allowed: Collection[str],
        node: SchemaNode | None = None,
    ) -> None:
        self.schema = schema
        self._node = node
        self._element = element
        self._given: dict[str, list[etree._Element]] = {}
        refuse_attributes(element)
        for child in element:
            name = _name_of(child)
            if name == "url":
                message = "This server does not have the :url capability. Send the data inline."
                raise YangError(Tag.OPERATION_NOT_SUPPORTED, message, layer=Layer.PROTOCOL)
            if name not in allowed:
                raise self._unknown(child, allowed)
            if name in self._given and name not in _REPEATABLE:
                raise refusal(Tag.BAD_ELEMENT, f"{name} is given twice.", name)
            refuse_attributes(child, _FILTER_ATTRIBUTES if name == "filter" else ())
            self._given.setdefault(name, []).append(child)

    @property
    def _owner(self) -> str:
        return split_tag(self._element.tag)[1]

    @classmethod
    def of(cls, schema: Schema, operation: SchemaNode, element: etree._Element) -> Parameters:
        return cls(schema, element, _names(operation), operation)

    def _unknown(self, child: etree._Element, allowed: Collection[str]) -> YangError:
        namespace, name = split_tag(child.tag)
        if name in allowed:
            message = f"{name} is in the wrong namespace, {quote(namespace)}."
            info = {"bad-element": name, "bad-namespace": namespace[:256]}
            return YangError(Tag.UNKNOWN_NAMESPACE, message, info=info, layer=Layer.PROTOCOL)
        takes = ", ".join(allowed) or "no parameters"
        message = f"There is no {quote(name)} in {self._owner}, which takes {takes}."
        return refusal(Tag.UNKNOWN_ELEMENT, message, name)

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def element(self, name: str) -> etree._Element:
        if name not in self._given:
            raise refusal(Tag.MISSING_ELEMENT, f"{self._owner} needs {name}.", name)
        return self._given[name][0]

    def text(self, name: str) -> str:
        return (self.element(name).text or "").strip()

    def values(self, name: str) -> list[Any]:
        """Return each value given for a leaf or leaf-list of the operation's input."""
        assert self._node is not None
        reader = XmlReader(self.schema)
        try:
            return [reader.value(self._node / name, given) for given in self._given.get(name, ())]
        except YangError as error:
            raise refusal(error.tag, error.message, name) from None

    def value(self, name: str, default: Any = None) -> Any:
        return self.values(name)[0] if name in self._given else default

    def check_exclusive(self, one: str, other: str) -> None:
        if one in self and other in self:
            raise refusal(Tag.BAD_ELEMENT, f"Give either {one} or {other}, not both.", other)

    def config(self) -> etree._Element:
        """Return the parent of the top-level nodes, inside whatever wrappers tools have added."""
        config = self.element("config")
        while len(config) == 1 and _name_of(config[0]) == "config":
            refuse_attributes(config := config[0])
        return config

    def place(self, name: str) -> Parameters:
        """Return the content of `source` or `target`, which is exactly one element."""
        assert self._node is not None
        place = Parameters(self.schema, self.element(name), _places(self._node, name))
        if len(place._given) != 1:
            tag = Tag.BAD_ELEMENT if place._given else Tag.MISSING_ELEMENT
            raise refusal(tag, f"{name} must hold one datastore, such as <running/>.", name)
        return place

    def datastore(self) -> Name:
        """Return the datastore that is named by an element, or by an identity (RFC 8526)."""
        for name in _CONVENTIONAL:
            if name in self._given:
                return name
        element = self.element("datastore")
        prefix, _, local = self.text("datastore").rpartition(":")
        module = xml_prefixes(self.schema, element)(prefix) if prefix else None
        if local not in list(Name) or (
            prefix and not (module and module.name == "ietf-datastores")
        ):
            message = f"This server has no datastore {quote(self.text('datastore'))}."
            raise refusal(Tag.INVALID_VALUE, message, "datastore")
        return Name(local)

    def filter(self) -> Filter:
        """Return what `<filter>` selects (RFC 6241 6.1, 8.9)."""
        if "filter" not in self:
            return None
        element = self.element("filter")
        attributes = {split_tag(name)[1]: value for name, value in element.items()}
        kind = attributes.get("type", "xpath" if "select" in attributes else "subtree")
        if kind == "subtree":
            return read_filter(self.schema, element)
        if kind != "xpath":
            message = f"A filter's type is subtree or xpath, not {quote(kind)}."
            info = {"bad-attribute": "type", "bad-element": "filter"}
            raise YangError(Tag.BAD_ATTRIBUTE, message, info=info, layer=Layer.PROTOCOL)
        if "select" not in attributes:
            message = "An XPath filter needs the attribute select."
            info = {"bad-attribute": "select", "bad-element": "filter"}
            raise YangError(Tag.MISSING_ATTRIBUTE, message, info=info, layer=Layer.PROTOCOL)
        return XPath(attributes["select"], xml_prefixes(self.schema, element))
