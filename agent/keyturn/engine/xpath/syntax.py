"""The syntax tree of an XPath 1.0 expression."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from keyturn.engine.schema import Module, SchemaNode


class XPathError(Exception):
    """An expression is wrong. The message is a clause that does not repeat its literals."""


class Axis(StrEnum):
    ANCESTOR = "ancestor"
    ANCESTOR_OR_SELF = "ancestor-or-self"
    ATTRIBUTE = "attribute"
    CHILD = "child"
    DESCENDANT = "descendant"
    DESCENDANT_OR_SELF = "descendant-or-self"
    FOLLOWING = "following"
    FOLLOWING_SIBLING = "following-sibling"
    NAMESPACE = "namespace"
    PARENT = "parent"
    PRECEDING = "preceding"
    PRECEDING_SIBLING = "preceding-sibling"
    SELF = "self"


@dataclass(frozen=True)
class LocationStep:
    axis: Axis
    module: Module | None = None
    """None matches any module."""
    name: str | None = None
    """None matches any node, the root included; `*` any but the root."""
    predicates: tuple[Expression, ...] = ()

    def accepts(self, node: SchemaNode) -> bool:
        if self.name is None:
            return True
        if self.module is not None and self.module is not node.module:
            return False
        return self.name == node.name or (self.name == "*" and node.parent is not None)


@dataclass(frozen=True)
class Root:
    pass


@dataclass(frozen=True)
class Location:
    start: Expression | None
    """None is the context node."""
    steps: tuple[LocationStep, ...]


@dataclass(frozen=True)
class Filtered:
    nodes: Expression
    predicates: tuple[Expression, ...]


@dataclass(frozen=True)
class Binary:
    operator: str
    left: Expression
    right: Expression


@dataclass(frozen=True)
class Call:
    name: str
    arguments: tuple[Expression, ...]


@dataclass(frozen=True)
class Variable:
    """A stored expression may name one, for whoever reads it; evaluation binds none."""

    name: str


Expression = Root | Location | Filtered | Binary | Call | Variable | str | float

# The least and most arguments of each function of XPath 1.0 and of RFC 7950 section 10.
ARITY: dict[str, tuple[int, int]] = {
    **dict.fromkeys(("last", "position", "true", "false", "current"), (0, 0)),
    **dict.fromkeys(("local-name", "namespace-uri", "name", "string", "number"), (0, 1)),
    **dict.fromkeys(("string-length", "normalize-space"), (0, 1)),
    **dict.fromkeys(("count", "id", "boolean", "not", "lang", "sum", "floor", "ceiling"), (1, 1)),
    **dict.fromkeys(("round", "deref", "enum-value"), (1, 1)),
    **dict.fromkeys(("starts-with", "contains", "substring-before", "substring-after"), (2, 2)),
    **dict.fromkeys(("re-match", "derived-from", "derived-from-or-self", "bit-is-set"), (2, 2)),
    "substring": (2, 3),
    "translate": (3, 3),
    "concat": (2, 100),
}
