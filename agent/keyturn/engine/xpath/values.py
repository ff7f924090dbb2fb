"""XPath's four kinds of value, and the conversions between them."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import TypeAlias

from keyturn.engine.schema import LEAF, LEAF_LIST
from keyturn.engine.tree import NOTHING
from keyturn.engine.view import Cursor

Value: TypeAlias = "list[Cursor] | str | float | bool"

_NUMBER = re.compile(r"\s*-?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)\s*")


def is_leaf(node: Cursor) -> bool:
    """Whether a node has a value. The stand-in that a when statement starts from has none."""
    return node.schema.kind in (LEAF, LEAF_LIST) and node.value is not NOTHING


def number_from(text: str) -> float:
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def text_from(value: str | float | bool) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return str(int(value)) if value == int(value) else f"{Decimal(repr(value)):f}"


def to_boolean(value: Value) -> bool:
    return bool(value) and not (isinstance(value, float) and math.isnan(value))


def arithmetic(operator: str, left: float, right: float) -> float:
    if operator == "+":
        return left + right
    if operator == "-":
        return left - right
    if operator == "*":
        return left * right
    if operator == "mod":
        return math.fmod(left, right) if right and math.isfinite(left) else math.nan
    return left / right if right else left * math.copysign(math.inf, right)
