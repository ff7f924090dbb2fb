"""Paths to data nodes, and their text as instance-identifiers (RFC 7950 9.13, RFC 7951 6.11)."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import quote as percent_encode

from keyturn.engine.schema import LEAF_LIST, LIST, BadValue, Module, Prefixes, Schema, SchemaNode

Key = tuple[Any, ...]
"""A list entry's key values in the order of its key statement, or a leaf-list entry's value."""


class Step(NamedTuple):
    schema: SchemaNode
    key: Key | None = None
    """None for other nodes than entries; on a list or leaf-list it means all of it."""


Path = tuple[Step, ...]

_NAME = r"(?:([A-Za-z_][\w.-]*):)?([A-Za-z_][\w.-]*)"
_STEP = re.compile(rf"/{_NAME}")
_PREDICATE = re.compile(
    rf"""\[\s*(?:(?:{_NAME}|\.)\s*=\s*('[^']*'|"[^"]*")|([1-9]\d{{0,8}}))\s*\]"""
)


def _literal(text: str) -> str:
    if "'" not in text:
        return f"'{text}'"
    if '"' not in text:
        return f'"{text}"'
    return "concat('" + text.replace("'", "', \"'\", '") + "')"


def _format(
    path: Path, name: Callable[[SchemaNode], str], text: Callable[[SchemaNode, Any], str]
) -> str:
    parts = []
    for schema, key in path:
        parts.append("/" + name(schema))
        if key is None:
            continue
        if schema.kind is LIST and not schema.keys:
            parts.append(f"[{key[0] + 1}]")
            continue
        for leaf, value in zip(schema.keys or (schema,), key, strict=True):
            shown = "(hidden)" if leaf.secret else text(leaf, value)
            parts.append(f"[{name(leaf) if schema.keys else '.'}={_literal(shown)}]")
    return "".join(parts) or "/"


def format_path(path: Path) -> str:
    """Return a path in JSON's form, such as `/module:top/list[name='a']/leaf`."""
    return _format(path, lambda node: node.member, lambda leaf, value: leaf.type.text(value))


def format_resource(path: Path) -> str:
    """Return a path as a RESTCONF resource identifier, such as `/module:top/list=a,1/leaf`."""
    parts = []
    for schema, key in path:
        leaves = zip(schema.keys or (schema,), key or (), strict=False)
        values = ",".join(percent_encode(leaf.type.text(value), safe="") for leaf, value in leaves)
        parts.append(f"/{schema.member}" if key is None else f"/{schema.member}={values}")
    return "".join(parts) or "/"


def format_xml_path(path: Path) -> tuple[str, dict[str, Module]]:
    """Return a path in XML's form, and the prefixes that must be declared around it."""
    used: dict[str, Module] = {}

    def name(node: SchemaNode) -> str:
        module = node.module
        prefix = module.prefix if used.get(module.prefix, module) is module else module.name
        used[prefix] = module
        return f"{prefix}:{node.name}"

    def text(leaf: SchemaNode, value: Any) -> str:
        shown, prefixes = leaf.type.to_xml(value)
        used.update(prefixes)
        return shown

    return _format(path, name, text), used


def parse_key(node: SchemaNode, text: str, prefixes: Prefixes) -> Key:
    """Return the key that predicates such as `[name='a'][id='1']` give. Raises BadValue."""
    key, end = _predicates(node, text.strip(), 0, prefixes)
    if key is None or end < len(text.strip()):
        raise BadValue(f"it must give each key of {node.name} as [name='value']")
    return key


def _predicates(node: SchemaNode, text: str, at: int, prefixes: Prefixes) -> tuple[Key | None, int]:
    values: dict[SchemaNode, Any] = {}
    while match := _PREDICATE.match(text, at):
        at = match.end()
        if match[4]:
            if node.kind is not LIST or node.keys:
                raise BadValue(f"an entry of {node.name} cannot be chosen by position")
            return (int(match[4]) - 1,), at
        leaves = node.keys if match[2] else (node,) if node.kind is LEAF_LIST else ()
        leaf = next((k for k in leaves if match[2] in (k.name, None)), None)
        if leaf is None or leaf in values:
            raise BadValue(f"a predicate on {node.name} must name each of its keys once")
        values[leaf] = leaf.type.parse(match[3][1:-1], prefixes)
    if not values:
        return None, at
    if len(values) < len(node.keys):
        raise BadValue(f"it must give every key of {node.name}")
    return tuple(values[leaf] for leaf in node.keys or (node,)), at


def parse_path(schema: Schema, text: str, prefixes: Prefixes | None = None) -> Path:
    """Return the path of an instance-identifier, in JSON's form by default. Raises BadValue.

    A list step without predicates has no key.
    """
    prefixes = prefixes or schema.json_prefixes()
    steps: list[Step] = []
    node, at = schema.root, 0
    while at < len(text) or not steps:
        match = _STEP.match(text, at)
        if match is None:
            raise BadValue("it must be a path such as /module:top/list[name='value']/leaf")
        module = prefixes(match[1]) if match[1] else node.module
        name = f"{module.name}:{match[2]}" if module else ""
        child = node.by_member.get(name) or node.operation(name)
        if child is None:
            raise BadValue(f"step {len(steps) + 1} of the path is not in the schema")
        key, at = _predicates(child, text, match.end(), prefixes)
        steps.append(Step(node := child, key))
    return tuple(steps)
