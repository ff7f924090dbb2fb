"""Reading pyang's statements: arguments, prefixes and if-feature."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from pyang import syntax

from keyturn.engine.errors import SchemaError, YangError
from keyturn.engine.schema import Features, Module, Prefixes, PrefixTable
from keyturn.engine.xpath.expression import XPath

Statement: TypeAlias = Any


def argument(statement: Statement, keyword: str) -> str | None:
    found = statement.search_one(keyword)
    return None if found is None else str(found.arg)


def module_named_by(statement: Statement, prefix: str | None) -> str | None:
    """Return the module that a prefix means in the file where a statement was written."""
    source = statement.i_orig_module
    if prefix is None or prefix == source.i_prefix:
        return str(source.i_modulename)
    return str(source.i_prefixes[prefix][0]) if prefix in source.i_prefixes else None


def qualified(statement: Statement, reference: str) -> str:
    """Return `module:name` for a reference such as `prefix:name`."""
    prefix, _, name = reference.rpartition(":")
    return f"{module_named_by(statement, prefix or None)}:{name}"


class Context:
    """The loaded modules, and which of their features are on."""

    def __init__(self, sources: Mapping[str, Statement], features: Features) -> None:
        self.sources = sources
        self.features = features
        self.modules: dict[str, Module] = {}

    def prefixes(self, statement: Statement) -> Prefixes:
        """Return a statement's prefixes, in a function that keeps none of pyang's memory."""
        known = (None, statement.i_orig_module.i_prefix, *statement.i_orig_module.i_prefixes)
        return PrefixTable(
            {p: self.modules.get(module_named_by(statement, p) or "") for p in known}
        )

    def xpath(self, statement: Statement, default: Module) -> XPath:
        try:
            return XPath(statement.arg, self.prefixes(statement), default)
        except YangError as error:
            raise SchemaError(f"{statement.pos}: {error.message}") from None

    def has_feature(self, module: str, name: str) -> bool:
        wanted = self.features.get(module, ())
        return (wanted is None or name in wanted) and self.is_enabled(
            self.sources[module].i_features[name]
        )

    def is_enabled(self, statement: Statement) -> bool:
        """Whether all of a statement's if-feature statements hold."""
        return all(
            self._holds(condition, syntax.parse_if_feature_expr(condition.arg))
            for condition in statement.search("if-feature")
        )

    def _holds(self, condition: Statement, expression: Any) -> bool:
        if isinstance(expression, str):
            return self.has_feature(*qualified(condition, expression).split(":"))
        operator, left, right = expression
        if operator == "not":
            return not self._holds(condition, left)
        results = (self._holds(condition, left), self._holds(condition, right))
        return all(results) if operator == "and" else any(results)
