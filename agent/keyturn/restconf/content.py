"""The parsed body of a request, behind one interface for JSON and XML."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice
from typing import Any

from lxml import etree

from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.codec.reading import under
from keyturn.engine.codec.xml_reader import NETCONF, XmlReader, refuse_attribute, split_tag
from keyturn.engine.edit import step_into
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import ANYDATA, LEAF_LIST, LIST, Module, SchemaNode
from keyturn.engine.tree import Node
from keyturn.restconf.errors import HttpError
from keyturn.restconf.media import NAMESPACE


def _not_one() -> HttpError:
    return HttpError(400, "The body must hold exactly one node, or one entry of a list.")


def _forms(module: Module, name: str) -> str:
    in_xml = f'<{name} xmlns="{module.namespace}">'
    return f'exactly one {name}: {{"{module.name}:{name}": ...}} in JSON, or {in_xml} in XML'


class Content(ABC):
    """What is inside a JSON value or an XML element. The methods raise YangError."""

    @abstractmethod
    def members(self, module: Module) -> Iterator[tuple[str, Content]]:
        """Yield the children, for the envelopes around data. The module's have plain names."""

    @abstractmethod
    def text(self, name: str) -> str:
        """Return the value of an envelope's leaf."""

    @abstractmethod
    def node(self, schema: SchemaNode) -> Node:
        """Return the children, as data of a schema node."""

    @abstractmethod
    def datastore(self) -> Content | None:
        """Return the inside of the `data` node, if that is the only child."""

    @abstractmethod
    def _only_child(self, parent: SchemaNode) -> tuple[SchemaNode, Content]: ...

    @abstractmethod
    def _value(self, schema: SchemaNode) -> Any: ...

    def inside(self, module: Module, name: str) -> Content:
        """Return the inside of the only child, which must have this name."""
        members = list(islice(self.members(module), 2))
        if [its for its, _ in members] != [name]:
            raise HttpError(400, f"The body must be {_forms(module, name)}.", Tag.MALFORMED_MESSAGE)
        return members[0][1]

    def new_child(self, root: SchemaNode, parent: Path) -> tuple[Path, Any]:
        """Return the path and value of the one child that a POST creates."""
        with under(parent):
            schema, inner = self._only_child(parent[-1].schema if parent else root)
            value = inner._value(schema)
        return (*parent, step_into(schema, value)), value

    def resource(self, path: Path) -> Any:
        """Return the value of the only child, which is the one at a path. Keys may be left out."""
        target, key = path[-1]
        assert target.parent is not None
        wanted = f"As the path says, the body must be {_forms(target.module, target.name)}."
        try:
            schema, inner = self._only_child(target.parent)
        except YangError as error:
            if error.tag is Tag.UNKNOWN_ATTRIBUTE:
                error.path = path
                raise
            raise HttpError(400, wanted, error.tag, path) from None
        if schema is not target:
            raise HttpError(400, wanted, path=path)
        if schema.kind is LIST:
            with under(path):
                value: Any = inner.node(schema)
            for leaf, part in zip(schema.keys, key or (), strict=True):
                value.setdefault(leaf, part)
        else:
            with under(path[:-1]):
                value = inner._value(schema)
        if step_into(schema, value) != Step(target, key):
            message = f"The key of {schema.name} in the body differs from the one in the path."
            raise HttpError(400, message, path=path)
        return value


class JsonContent(Content):
    def __init__(self, reader: JsonReader, value: Any) -> None:
        self._reader = reader
        self._given = value

    def _object(self) -> dict[str, Any]:
        if not isinstance(self._given, dict):
            raise HttpError(400, "A JSON object was expected.", Tag.MALFORMED_MESSAGE)
        return self._given

    def members(self, module: Module) -> Iterator[tuple[str, Content]]:
        return (
            (name.removeprefix(f"{module.name}:"), JsonContent(self._reader, item))
            for name, value in self._object().items()
            for item in (value if isinstance(value, list) else [value])
        )

    def text(self, name: str) -> str:
        if type(self._given) not in (str, int):
            raise HttpError(400, f"{name} must be a JSON string.")
        return str(self._given)

    def node(self, schema: SchemaNode) -> Node:
        return self._reader.node(schema, self._given)

    def datastore(self) -> Content | None:
        members = self._object()
        if list(members) not in (["ietf-restconf:data"], ["data"]):
            return None
        return JsonContent(self._reader, *members.values())

    def _only_child(self, parent: SchemaNode) -> tuple[SchemaNode, Content]:
        if len(self._object()) != 1:
            raise _not_one()
        ((name, value),) = self._given.items()
        schema = self._reader.child_of(parent, name)
        if schema.kind in (LIST, LEAF_LIST) and isinstance(value, list):
            if len(value) != 1:
                raise _not_one()
            (value,) = value
        return schema, JsonContent(self._reader, value)

    def _value(self, schema: SchemaNode) -> Any:
        return self._reader.value(schema, self._given)


class XmlContent(Content):
    def __init__(self, reader: XmlReader, inside: etree._Element | list[etree._Element]) -> None:
        """`inside` is an element, or for a whole document a list of its root."""
        self._reader = reader
        self._inside = inside

    def members(self, module: Module) -> Iterator[tuple[str, Content]]:
        own = f"{{{module.namespace}}}"
        return (
            (str(child.tag).removeprefix(own), XmlContent(self._reader, child))
            for child in self._inside
        )

    def text(self, name: str) -> str:
        if isinstance(self._inside, list) or len(self._inside):
            raise HttpError(400, f"{name} must be text.")
        return (self._inside.text or "").strip()

    def node(self, schema: SchemaNode) -> Node:
        return self._reader.node(schema, self._inside)

    def datastore(self) -> Content | None:
        # NETCONF's wrappers too, so that what it reads and writes can be sent as it is.
        namespace, name = split_tag(self._inside[0].tag)
        if name in ("data", "config") and namespace in (NAMESPACE, NETCONF, ""):
            return XmlContent(self._reader, self._inside[0])
        return None

    def _only_child(self, parent: SchemaNode) -> tuple[SchemaNode, Content]:
        if len(self._inside) != 1:
            raise _not_one()
        element = self._inside[0]
        schema = self._reader.child_of(parent, element)
        for attribute in element.attrib if schema.kind is not ANYDATA else ():
            refuse_attribute(element, attribute)
        return schema, XmlContent(self._reader, element)

    def _value(self, schema: SchemaNode) -> Any:
        assert not isinstance(self._inside, list)
        return self._reader.value(schema, self._inside)
