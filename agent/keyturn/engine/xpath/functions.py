"""The function library of XPath 1.0 section 4 and RFC 7950 section 10."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

from keyturn.engine.path_types import InstanceIdentifier
from keyturn.engine.patterns import compile_with_libxml2
from keyturn.engine.schema import Identity
from keyturn.engine.types import EnumerationType, LeafrefType
from keyturn.engine.view import Cursor
from keyturn.engine.xpath.syntax import Expression, XPathError
from keyturn.engine.xpath.values import Value, is_leaf, to_boolean


class Evaluator(Protocol):
    """What a function may ask of the evaluation that calls it."""

    def text(self, value: Value) -> str: ...

    def number(self, value: Value) -> float: ...

    def identity(self, text: str) -> str: ...

    def nested(self, expression: Expression, context: Cursor) -> list[Cursor]: ...


def _round(number: float) -> float:
    return float(math.floor(number + 0.5)) if math.isfinite(number) else number


def _substring(text: str, start: float, length: float | None = None) -> str:
    first = _round(start)
    end = math.inf if length is None else first + _round(length)
    return "".join(char for place, char in enumerate(text, 1) if first <= place < end)


def _translate(text: str, old: str, new: str) -> str:
    table = {ord(char): new[place : place + 1] for place, char in reversed(list(enumerate(old)))}
    return text.translate(table)


def _re_match(text: str, pattern: str) -> bool:
    try:
        return bool(compile_with_libxml2(pattern)(text))
    except ValueError:
        raise XPathError("re-match() needs an XML Schema regular expression") from None


_ON_STRINGS: dict[str, Callable[..., Value]] = {
    "string": str,
    "concat": lambda *parts: "".join(parts),
    "starts-with": str.startswith,
    "contains": lambda text, part: part in text,
    "substring-before": lambda text, part: text[: max(text.find(part), 0)],
    "substring-after": lambda text, part: text.partition(part)[2] if part else text,
    "string-length": lambda text: float(len(text)),
    "normalize-space": lambda text: " ".join(text.split()),
    "translate": _translate,
    "re-match": _re_match,
    "lang": lambda language: False,
    "id": lambda identifier: [],
}
_ON_NUMBERS: dict[str, Callable[[float], float]] = {
    "number": float,
    "floor": lambda number: float(math.floor(number)) if math.isfinite(number) else number,
    "ceiling": lambda number: float(math.ceil(number)) if math.isfinite(number) else number,
    "round": _round,
}
_NAMES: dict[str, Callable[[Cursor], str]] = {
    "local-name": lambda node: node.schema.name,
    "name": lambda node: node.schema.qualified,
    "namespace-uri": lambda node: node.schema.module.namespace,
}


def call(run: Evaluator, name: str, arguments: list[Value]) -> Value:
    """Apply a function that has at least one argument."""
    first = arguments[0]
    if name in _ON_STRINGS:
        return _ON_STRINGS[name](*map(run.text, arguments))
    if name in _ON_NUMBERS:
        return _ON_NUMBERS[name](run.number(first))
    if name in ("boolean", "not"):
        return to_boolean(first) is (name == "boolean")
    if name == "substring":
        return _substring(run.text(first), *map(run.number, arguments[1:]))
    if not isinstance(first, list):
        raise XPathError(f"{name}() needs a node-set")
    if name == "count":
        return float(len(first))
    if name == "sum":
        return sum((run.number([node]) for node in first), 0.0)
    if name in _NAMES:
        return _NAMES[name](first[0]) if first and first[0].parent else ""
    leaves = [node for node in first if is_leaf(node)]
    if name == "deref":
        return _deref(run, leaves[0]) if leaves else []
    if name == "enum-value":
        member = leaves[0].schema.type.member_for(leaves[0].value) if leaves else None
        if isinstance(member, EnumerationType):
            return float(member.values[leaves[0].value])
        return math.nan
    wanted = run.text(arguments[1])
    if name == "bit-is-set":
        return bool(leaves) and wanted in run.text(leaves).split()
    base = run.identity(wanted)
    return any(
        base in node.value.ancestors or (name == "derived-from-or-self" and node.value == base)
        for node in leaves
        if isinstance(node.value, Identity)
    )


def _deref(run: Evaluator, leaf: Cursor) -> list[Cursor]:
    if isinstance(leaf.value, InstanceIdentifier):
        return leaf.view.find(leaf.value.path)
    if isinstance(leaf.schema.type, LeafrefType):
        targets = run.nested(leaf.schema.type.path.expression, leaf)
        return [target for target in targets if target.value == leaf.value]
    return []
