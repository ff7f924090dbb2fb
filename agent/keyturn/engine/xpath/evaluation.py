"""Evaluates a syntax tree over a view."""

from __future__ import annotations

import operator
from collections.abc import Callable
from math import inf
from typing import Any

from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Key, Path
from keyturn.engine.schema import BadValue, Identity, Prefixes, SchemaNode
from keyturn.engine.view import Cursor
from keyturn.engine.xpath import functions
from keyturn.engine.xpath.axes import REVERSE, DocumentOrder, along
from keyturn.engine.xpath.syntax import (
    Axis,
    Binary,
    Call,
    Expression,
    Filtered,
    Location,
    LocationStep,
    Root,
    Variable,
    XPathError,
)
from keyturn.engine.xpath.values import (
    Value,
    arithmetic,
    is_leaf,
    number_from,
    text_from,
    to_boolean,
)

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_CHARACTERS_PER_STEP = 256
FIRST_STEPS = 50_000
STEPS_PER_ENTRY = 300


def _ignores_context(expression: Expression | None) -> bool:
    if isinstance(expression, Location):
        return _ignores_context(expression.start)
    return isinstance(expression, str | float | Root) or expression == Call("current", ())


class Evaluation:
    """One evaluation, which may take `most` steps if there is such a limit.

    It earns them by reaching list entries for the first time, so that one that goes round and
    round over little data is soon stopped.
    """

    def __init__(self, current: Cursor, prefixes: Prefixes, most: int | None) -> None:
        self._current = current
        self._prefixes = prefixes
        self._most = most or inf
        self._budget = min(most, FIRST_STEPS) if most else inf
        self._spent = 0
        self._reached: set[Path] = set()
        self._order = DocumentOrder()

    def _spend(self, steps: int) -> None:
        self._spent += steps
        if self._spent > self._budget:
            message = f"The XPath takes more than {self._budget:,} steps. Make it more specific."
            raise YangError(Tag.RESOURCE_DENIED, message)

    def _earn(self, node: Cursor) -> None:
        if node.key and self._budget < self._most and (path := node.path) not in self._reached:
            self._reached.add(path)
            self._budget = min(self._budget + STEPS_PER_ENTRY, self._most)

    def text(self, value: Value) -> str:
        if not isinstance(value, list):
            text = text_from(value)
        elif not value:
            return ""
        elif is_leaf(value[0]):
            text = value[0].schema.type.text(value[0].value)
        else:
            self._earn(value[0])
            text = "".join(self.text([child]) for child in value[0].children())
        self._spend(1 + len(text) // _CHARACTERS_PER_STEP)
        return text

    def number(self, value: Value) -> float:
        return float(value) if isinstance(value, float | bool) else number_from(self.text(value))

    def identity(self, text: str) -> str:
        """Return `module:name` for an identity written with the expression's prefixes."""
        prefix, colon, name = text.rpartition(":")
        module = self._prefixes(prefix if colon else None)
        return f"{module.name}:{name}" if module else text

    def nested(self, expression: Expression, current: Cursor) -> list[Cursor]:
        """Evaluate another expression, with its own current(), on this one's budget."""
        outer, self._current = self._current, current
        try:
            return self.nodes(expression, current)
        finally:
            self._current = outer

    def nodes(
        self, expression: Expression, node: Cursor, position: int = 1, size: int = 1
    ) -> list[Cursor]:
        value = self.value(expression, node, position, size)
        if not isinstance(value, list):
            raise XPathError("the XPath gives a value where nodes are needed")
        return value

    def value(
        self, expression: Expression, node: Cursor, position: int = 1, size: int = 1
    ) -> Value:
        self._spend(1)
        match expression:
            case Location(start, steps):
                nodes = [node] if start is None else self.nodes(start, node, position, size)
                for step in steps:
                    nodes = self._step(step, nodes)
                return nodes
            case Binary():
                return self._binary(expression, node, position, size)
            case Call("current"):
                return [self._current]
            case Call("position" | "last" as name):
                return float(position if name == "position" else size)
            case Call("true" | "false" as name):
                return name == "true"
            case Call(name, arguments):
                values = [self.value(argument, node, position, size) for argument in arguments]
                return functions.call(self, name, values or [[node]])
            case Filtered(inner, predicates):
                return self._filter(self.nodes(inner, node, position, size), predicates)
            case Variable():
                raise XPathError("the XPath names a variable, and none is defined")
            case Root():
                while node.parent:
                    node = node.parent
                return [node]
        return expression

    def _binary(self, expression: Binary, node: Cursor, position: int, size: int) -> Value:
        symbol = expression.operator
        if symbol == "|":
            sides = (expression.left, expression.right)
            both = [found for side in sides for found in self.nodes(side, node, position, size)]
            self._spend(len(both))
            return self._order.unique(both)
        left = self.value(expression.left, node, position, size)
        if symbol in ("and", "or") and to_boolean(left) is (symbol == "or"):
            return symbol == "or"
        right = self.value(expression.right, node, position, size)
        if symbol in ("and", "or"):
            return to_boolean(right)
        if symbol in _COMPARISONS:
            return self._compare(symbol, left, right)
        return arithmetic(symbol, self.number(left), self.number(right))

    def _compare(self, symbol: str, left: Value, right: Value) -> bool:
        compare, equality = _COMPARISONS[symbol], symbol in ("=", "!=")
        kinds = {type(left), type(right)}
        if bool in kinds and (equality or list in kinds):
            return compare(to_boolean(left), to_boolean(right))
        numeric = float in kinds or not equality
        lefts, rights = self._atoms(left, right, numeric), self._atoms(right, left, numeric)
        if symbol == "=" and not numeric:
            return not lefts.isdisjoint(rights)
        self._spend(len(lefts) * len(rights))
        return any(compare(a, b) for a in lefts for b in rights)

    def _atoms(self, value: Value, other: Value, numeric: bool) -> set[str | float]:
        items: list[Value] = [[node] for node in value] if isinstance(value, list) else [value]
        if numeric:
            return {self.number(item) for item in items}
        if isinstance(value, str) and isinstance(other, list) and other and is_leaf(other[0]):
            return {self._canonical(other[0], value)}
        return {self.text(item) for item in items}

    def _canonical(self, leaf: Cursor, text: str) -> str:
        """Spell a literal as the leaf that it is compared with would: any prefix, any zone."""
        if isinstance(leaf.value, Identity):
            qualified = self.identity(text)
            return leaf.value if qualified == leaf.value.name else qualified
        try:
            return leaf.schema.type.text(leaf.schema.type.parse(text, self._prefixes))
        except BadValue:
            return text

    def _step(self, step: LocationStep, nodes: list[Cursor]) -> list[Cursor]:
        found: list[Cursor] = []
        for node in nodes:
            if step.axis is Axis.CHILD:
                reached = self._children(step, node)
            else:
                reached = []
                for other in along(step.axis, node):
                    self._earn(other)
                    self._spend(1)
                    if step.accepts(other.schema):
                        reached.append(other)
            if step.predicates:
                reached = self._filter(reached, step.predicates)
            found += reversed(reached) if step.axis in REVERSE else reached
        if len(nodes) < 2 or len(found) < 2 or step.axis is Axis.SELF:
            return found
        if step.axis is Axis.CHILD and all(node.schema is nodes[0].schema for node in nodes):
            return found
        self._spend(len(found))
        return self._order.unique(found)

    def _children(self, step: LocationStep, node: Cursor) -> list[Cursor]:
        found = []
        for schema in node.schema.children:
            if step.accepts(schema):
                found += node.select(schema, self._key(step, schema, node))
        for mirror in node.schema.mirrors:
            if (mirror.is_defined or step.name == mirror.name) and step.accepts(mirror):
                found += node.select(mirror)
        # The operation or notification being checked is part of the tree (RFC 7950 6.4.1).
        if node.schema.operations:
            found += [
                above
                for above in along(Axis.ANCESTOR_OR_SELF, self._current)
                if above.schema in node.schema.operations and step.accepts(above.schema)
            ]
        for child in found:
            self._earn(child)
        self._spend(1 + len(found))
        return found

    def _key(self, step: LocationStep, schema: SchemaNode, node: Cursor) -> Key | None:
        """Return the one key that a step's first predicates allow, to spare a search."""
        given: dict[SchemaNode, Any] = {}
        for predicate in step.predicates[: len(schema.keys)]:
            match predicate:
                case Binary("=", Location(None, (LocationStep(Axis.CHILD) as name,)), other) if (
                    _ignores_context(other) and name.name not in (None, "*")
                ):
                    leaf = next((key for key in schema.keys if name.accepts(key)), None)
                    value = self.value(other, node)
                    if leaf is None or (isinstance(value, list) and len(value) != 1):
                        return None
                    if isinstance(value, float) and not leaf.type.name.startswith(("int", "uint")):
                        return None
                    try:
                        given[leaf] = leaf.type.parse(self.text(value), self._prefixes)
                    except BadValue:
                        return None
        return (
            tuple(given[key] for key in schema.keys) if len(given) == len(schema.keys) > 0 else None
        )

    def _filter(self, nodes: list[Cursor], predicates: tuple[Expression, ...]) -> list[Cursor]:
        for predicate in predicates:
            kept = []
            for position, node in enumerate(nodes, 1):
                value = self.value(predicate, node, position, len(nodes))
                if value == position if isinstance(value, float) else to_boolean(value):
                    kept.append(node)
            nodes = kept
        return nodes
