"""The paths of data rules: instance-identifiers whose keys may be left out."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from keyturn.engine.errors import quote
from keyturn.engine.schema import LEAF_LIST, BadValue, Kind, Schema, SchemaNode

_NAME = r"(?:[A-Za-z_][\w.-]*:)?[A-Za-z_][\w.-]*"
_STEP = re.compile(rf"\s*/\s*({_NAME}|\*\Z)")
_PREDICATE = re.compile(rf"""\s*\[\s*({_NAME}|\.)\s*=\s*('[^']*'|"[^"]*"|\$USER|[0-9]+)\s*\]""")
_NO_VALUE = object()


@dataclass(frozen=True)
class PatternStep:
    schema: SchemaNode | None
    """None is any child."""
    values: tuple[tuple[int, Any], ...] = ()
    """Places in an entry's key, and the values that must stand there."""


Pattern = tuple[PatternStep, ...]


def parse_pattern(schema: Schema, text: str, user: str) -> Pattern:
    """Return the steps of a path in JSON's form, with `$USER` filled in. Raises BadValue."""
    steps: list[PatternStep] = []
    node, at = schema.root, 0
    while at < len(text) and text != "/":
        step = _STEP.match(text, at)
        if step is None:
            raise BadValue("it must be a path such as /module:top/list[name='value']/leaf")
        if step[1] == "*":
            return (*steps, PatternStep(None))
        node, at = _child(node, step[1]), step.end()
        values = []
        while predicate := _PREDICATE.match(text, at):
            values.append(_value(schema, node, predicate[1], predicate[2], user))
            at = predicate.end()
        steps.append(PatternStep(node, tuple(values)))
    return tuple(steps)


def _child(parent: SchemaNode, name: str) -> SchemaNode:
    child = (
        parent.by_member.get(f"{parent.module.name}:{name}")
        or parent.by_member.get(name)
        or parent.operation(name)
    )
    if child is None:
        raise BadValue(f"{parent.location} has no child {quote(name)}")
    if child.original and not child.is_defined:
        raise BadValue(f"the rules for {child.original.location} govern {child.name}")
    if parent.parent is None and child.kind in (Kind.OPERATION, Kind.NOTIFICATION):
        raise BadValue(f"a rule names {child.name} with rpc-name or notification-name")
    return child


def _value(schema: Schema, node: SchemaNode, name: str, literal: str, user: str) -> tuple[int, Any]:
    leaves = (node,) if node.kind is LEAF_LIST else node.keys
    named = node if name == "." else _child(node, name)
    if named not in leaves:
        raise BadValue(f"{quote(name)} is not a key of {node.name}")
    text = user if literal == "$USER" else literal if literal.isdigit() else literal[1:-1]
    try:
        value = named.type.parse(text, schema.json_prefixes(named.module))
    except BadValue as error:
        if literal != "$USER":
            raise BadValue(f"the value for {named.name} is wrong: {error.reason}") from None
        value = _NO_VALUE
    return leaves.index(named), value
