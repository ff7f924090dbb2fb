"""Which schema nodes an expression can read, so that validation skips what an edit left alone."""

from __future__ import annotations

from dataclasses import dataclass, field

from keyturn.engine.schema import SchemaNode
from keyturn.engine.xpath.syntax import (
    Axis,
    Binary,
    Call,
    Expression,
    Filtered,
    Location,
    LocationStep,
    Root,
)

_IGNORE_CONTENT = ("count", "not", "boolean", "and", "or", "|")
_WITHOUT_CONTEXT = ("current", "position", "last", "true", "false")


@dataclass
class Reach:
    """Follows an expression over the schema instead of over data."""

    current: SchemaNode
    visited: set[SchemaNode] = field(default_factory=set)

    @property
    def _root(self) -> SchemaNode:
        node = self.current
        while node.parent:
            node = node.parent
        return node

    def follow(self, expression: Expression, nodes: set[SchemaNode]) -> set[SchemaNode]:
        """Return the nodes that an expression can select, and add all it passes to `visited`."""
        self.visited |= nodes
        match expression:
            case Root():
                nodes = {self._root}
            case Location(start, steps):
                nodes = nodes if start is None else self.follow(start, nodes)
                for step in steps:
                    nodes = self._step(step, nodes)
            case Filtered(inner, predicates):
                nodes = self.follow(inner, nodes)
                for predicate in predicates:
                    self.follow(predicate, nodes)
            case Call("current"):
                nodes = {self.current}
            case Call("deref"):
                nodes = set(self._root.walk())
            case Call(name, arguments) if name not in _WITHOUT_CONTEXT:
                self._operands(name, arguments or (Location(None, ()),), nodes)
                nodes = set()
            case Binary(name, left, right):
                operands = self._operands(name, (left, right), nodes)
                nodes = operands if name == "|" else set()
            case _:
                nodes = set()
        self.visited |= nodes
        return nodes

    def _operands(
        self, name: str, operands: tuple[Expression, ...], nodes: set[SchemaNode]
    ) -> set[SchemaNode]:
        found = {node for operand in operands for node in self.follow(operand, nodes)}
        if name not in _IGNORE_CONTENT:
            self.visited.update(below for node in found for below in node.walk())
        return found

    def _step(self, step: LocationStep, nodes: set[SchemaNode]) -> set[SchemaNode]:
        if step.axis is Axis.CHILD:
            found = {c for node in nodes for c in (*node.children, *node.operations)}
        elif step.axis is Axis.PARENT:
            found = {node.parent for node in nodes if node.parent}
        elif step.axis is Axis.SELF:
            found = nodes
        else:
            found = set(self._root.walk())
            self.visited |= found
        found = {node for node in found if step.accepts(node)}
        self.visited |= found
        for predicate in step.predicates:
            self.follow(predicate, found)
        return found
