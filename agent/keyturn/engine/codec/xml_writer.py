"""Data trees to XML."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from keyturn.engine.entries import KeptEntries
from keyturn.engine.schema import (
    ANYDATA,
    LEAF,
    LEAF_LIST,
    LIST,
    Identity,
    Module,
    Schema,
    SchemaNode,
)
from keyturn.engine.tree import Annotated, Annotation, AnyData, Node, keeps_encoding


def escape(text: str) -> str:
    """Return text as XML content. A raw carriage return would come back as a line feed."""
    if "&" in text or "<" in text or ">" in text or "\r" in text:
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        return text.replace("\r", "&#13;")
    return text


def attribute(name: str, value: str) -> str:
    """Return ` name="value"`."""
    text = escape(value).replace('"', "&quot;").replace("\n", "&#10;").replace("\t", "&#9;")
    return f' {name}="{text}"'


def declarations(prefixes: Mapping[str, Module]) -> str:
    return "".join(attribute(f"xmlns:{p}", module.namespace) for p, module in prefixes.items())


class _Form(NamedTuple):
    """What is the same for every instance of a node."""

    node: SchemaNode
    start: str
    """The start tag without its `>`."""
    end: str
    text: Callable[[Any], str] | None
    """Set for a leaf whose values need no prefixes."""


@cache
def _form(node: SchemaNode, outermost: bool) -> _Form:
    own = outermost or node.parent is None or node.parent.module is not node.module
    start = f"<{node.name}{attribute('xmlns', node.module.namespace) if own else ''}"
    simple = node.kind is LEAF and not node.type.uses_prefixes
    return _Form(node, start, f"</{node.name}>", node.type.text if simple else None)


@cache
def _forms(parent: SchemaNode, outermost: bool) -> tuple[_Form, ...]:
    return tuple(_form(child, outermost) for child in (*parent.children, *parent.mirrors))


def _annotation(annotation: Annotation) -> str:
    module, value = annotation.module, annotation.value
    text = f"{module.prefix}:{value.name}" if isinstance(value, Identity) else str(value).lower()
    return declarations({module.prefix: module}) + attribute(
        f"{module.prefix}:{annotation.name}", text
    )


class XmlWriter:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema

    def children(self, schema: SchemaNode, node: Node) -> str:
        """Return the elements for a node's children, each with its namespace declared."""
        out: list[str] = []
        self._children(_forms(schema, True), node, out)
        return "".join(out)

    def element(self, schema: SchemaNode, value: Any) -> str:
        """Return the element for a container, a leaf or one entry, or those for all entries."""
        out: list[str] = []
        self._elements(_form(schema, True), value, out)
        return "".join(out)

    def _children(self, forms: tuple[_Form, ...], node: Node, out: list[str]) -> None:
        for form in forms:
            value = node.get(form[0])
            if value is None:
                continue
            _, start, end, text = form
            if text is not None and type(value) is not Annotated:
                out.append(f"{start}>{escape(text(value))}{end}")
            elif type(value) is KeptEntries:
                if not hasattr(value, "xml"):
                    inner: list[str] = []
                    self._elements(form, value, inner)
                    value.xml = "".join(inner)
                out.append(value.xml)
            else:
                self._elements(form, value, out)

    def _elements(self, form: _Form, value: Any, out: list[str]) -> None:
        schema, start, end, _ = form
        if type(value) is Annotated:
            outer, value = value.annotation, value.value
            start += _annotation(outer)
            if type(value) is Annotated:
                inner, value = value.annotation, value.value
                start += "" if inner.name == outer.name else _annotation(inner)
        kind = schema.kind
        if kind is LEAF or kind is LEAF_LIST:
            for item in value if type(value) is tuple else (value,):
                text, prefixes = schema.type.to_xml(item)
                out.append(f"{start}{declarations(prefixes)}>{escape(text)}{end}")
            return
        if kind is ANYDATA:
            out.append(f"{start}>{self._anydata(value)}{end}")
            return
        forms, start = _forms(schema, False), start + ">"
        cached = kind is LIST and keeps_encoding(schema)
        for node in (value,) if type(value) is Node else value.values():
            out.append(start)
            if cached:
                out.append(getattr(node, "xml", None) or self._remember(forms, node))
            else:
                self._children(forms, node, out)
            out.append(end)

    def _remember(self, forms: tuple[_Form, ...], node: Node) -> str:
        inner: list[str] = []
        self._children(forms, node, inner)
        node.xml = "".join(inner)
        return node.xml

    def _anydata(self, data: AnyData) -> str:
        if data.tree is not None:
            return self.children(*data.tree)
        return self._opaque(data.json) if data.xml is None else data.xml

    def _opaque(self, value: Any) -> str:
        """Return the nearest XML to JSON for which there is no schema."""
        if isinstance(value, list):
            return " ".join(map(self._opaque, value))
        if not isinstance(value, dict):
            shown = "" if value is None else str(value)
            return shown.lower() if isinstance(value, bool) else escape(shown)
        out = []
        for member, content in value.items():
            prefix, colon, name = member.rpartition(":")
            module = self._schema.modules.get(prefix)
            xmlns = attribute("xmlns", module.namespace if module else prefix) if colon else ""
            for item in content if isinstance(content, list) else [content]:
                out.append(f"<{name}{xmlns}>{self._opaque(item)}</{name}>")
        return "".join(out)
