"""Compiles type statements, following typedefs down to a built-in type."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

from keyturn.engine import types
from keyturn.engine.common_types import CANONICAL_FORMS, PLAIN_FORMS, XPATH_TYPEDEF
from keyturn.engine.compiler.statements import Context, Statement, argument, qualified
from keyturn.engine.errors import SchemaError
from keyturn.engine.path_types import InstanceIdentifierType, XPathType
from keyturn.engine.patterns import compile_pattern
from keyturn.engine.schema import LEAF, LEAF_LIST, BadValue, LeafType, Schema, SchemaNode
from keyturn.engine.xpath.dependencies import Reach
from keyturn.engine.xpath.syntax import Location

_INTEGER_TYPE = re.compile(r"(u?)int(8|16|32|64)")
_OTHER_RADIX = re.compile(r"([+-]?)0(x[0-9a-fA-F]+|[0-7]+)")


class MissingTarget(SchemaError):
    """A leafref leads nowhere, perhaps because one of `modules` is only imported."""

    def __init__(self, message: str, modules: set[str]) -> None:
        super().__init__(message)
        self.modules = modules


def _derivation(statement: Statement) -> list[Statement]:
    """Return a type statement and those of the typedefs that it derives from."""
    chain = [statement]
    while typedef := getattr(chain[-1], "i_typedef", None):
        chain.append(typedef.search_one("type"))
    return chain


def _all(chain: list[Statement], keyword: str) -> list[Statement]:
    return [found for statement in chain for found in statement.search(keyword)]


def _narrowest(chain: list[Statement], keyword: str) -> list[Statement]:
    return next((found for statement in chain if (found := statement.search(keyword))), [])


def _bounds(chain: list[Statement], keyword: str, low: Any, high: Any) -> types.Bounds:
    bounds = types.Bounds(((low, high),))
    for statement in reversed(_all(chain, keyword)):
        named = {"min": bounds.intervals[0][0], "max": bounds.intervals[-1][1]}
        intervals = []
        for part in statement.arg.split("|"):
            ends = [end.strip() for end in part.split("..")]
            numbers = [named[end] if end in named else type(low)(Decimal(end)) for end in ends]
            intervals.append((numbers[0], numbers[-1]))
        bounds = types.Bounds(
            tuple(intervals),
            argument(statement, "error-message"),
            argument(statement, "error-app-tag"),
        )
    return bounds


def _length(chain: list[Statement]) -> types.Bounds | None:
    return _bounds(chain, "length", 0, 2**64 - 1) if _all(chain, "length") else None


def _pattern(statement: Statement) -> types.Pattern:
    try:
        compile_pattern(statement.arg)
    except ValueError as error:
        raise SchemaError(f"{statement.pos}: the pattern is wrong: {error}") from None
    return types.Pattern(
        statement.arg,
        argument(statement, "modifier") == "invert-match",
        argument(statement, "error-message"),
        argument(statement, "error-app-tag"),
    )


class TypeCompiler:
    """Gives each leaf its type and default, once all nodes exist for leafrefs to point at."""

    def __init__(
        self,
        context: Context,
        schema: Schema,
        leaves: dict[SchemaNode, Statement],
        spellings: Mapping[str, str],
    ) -> None:
        self._context = context
        self._schema = schema
        self._pending = leaves
        self._identities = schema.identities | {
            other: schema.identities[name]
            for other, name in spellings.items()
            if name in schema.identities
        }

    def run(self) -> None:
        while self._pending:
            self._finish(next(iter(self._pending)))

    def _finish(self, leaf: SchemaNode) -> None:
        statement = self._pending.pop(leaf)
        leaf.type = self._compile(statement.search_one("type"), leaf)
        defaults = statement.search("default")
        if leaf.is_key or leaf.mandatory or leaf.min_elements:
            return
        for derived in _derivation(statement.search_one("type"))[:-1]:
            defaults = defaults or derived.i_typedef.search("default")
        values = tuple(self._default(leaf, default) for default in defaults)
        if values:
            leaf.default = values if leaf.kind is LEAF_LIST else values[0]

    def _default(self, leaf: SchemaNode, statement: Statement) -> Any:
        text = statement.arg
        if isinstance(leaf.type, types.IntegerType) and (match := _OTHER_RADIX.fullmatch(text)):
            text = match[1] + str(int(match[2].lstrip("x"), 16 if "x" in text else 8))
        try:
            return leaf.type.parse(text, self._context.prefixes(statement))
        except BadValue as error:
            raise SchemaError(f"{statement.pos}: the default is wrong: {error.reason}") from None

    def _compile(self, statement: Statement, leaf: SchemaNode) -> LeafType:
        chain = _derivation(statement)
        name = chain[-1].arg
        if match := _INTEGER_TYPE.fullmatch(name):
            span = 2 ** int(match[2])
            low = 0 if match[1] else -span // 2
            return types.IntegerType(name, _bounds(chain, "range", low, low + span - 1))
        required = next((s.arg == "true" for s in _all(chain, "require-instance")), True)
        builders: dict[str, Callable[[], LeafType]] = {
            "binary": lambda: types.BinaryType(_length(chain)),
            "bits": lambda: types.BitsType(self._numbered(chain, "bit", "position")),
            "boolean": types.BooleanType,
            "decimal64": lambda: self._decimal(chain),
            "empty": types.EmptyType,
            "enumeration": lambda: types.EnumerationType(self._numbered(chain, "enum", "value")),
            "identityref": lambda: self._identityref(chain),
            "instance-identifier": lambda: InstanceIdentifierType(self._schema, required),
            "leafref": lambda: self._leafref(_all(chain, "path")[0], leaf, required),
            "string": lambda: self._string(chain),
            "union": lambda: types.UnionType([self._compile(m, leaf) for m in _all(chain, "type")]),
        }
        return builders[name]()

    def _string(self, chain: list[Statement]) -> LeafType:
        typedefs = [
            f"{derived.i_typedef.i_orig_module.i_modulename}:{derived.i_typedef.arg}"
            for derived in chain[:-1]
        ]
        if XPATH_TYPEDEF in typedefs:
            return XPathType(self._schema)
        canonical = next((CANONICAL_FORMS[t] for t in typedefs if t in CANONICAL_FORMS), None)
        patterns = tuple(map(_pattern, _all(chain, "pattern")))
        length = _length(chain)
        is_restricted = length or _all(chain[:-1], "pattern")
        plain = PLAIN_FORMS.get(typedefs[-1]) if typedefs and not is_restricted else None
        return types.StringType(length, patterns, canonical, plain)

    def _decimal(self, chain: list[Statement]) -> LeafType:
        digits = int(_all(chain, "fraction-digits")[0].arg)
        low, high = (Decimal(end).scaleb(-digits) for end in (-(2**63), 2**63 - 1))
        return types.DecimalType(digits, _bounds(chain, "range", low, high))

    def _numbered(self, chain: list[Statement], keyword: str, numbering: str) -> dict[str, int]:
        numbers: dict[str, int] = {}
        following = 0
        for item in chain[-1].search(keyword):
            numbers[item.arg] = number = int(argument(item, numbering) or following)
            following = max(following, number + 1) if len(numbers) > 1 else number + 1
        off = {item.arg for item in _all(chain, keyword) if not self._context.is_enabled(item)}
        return {i.arg: numbers[i.arg] for i in _narrowest(chain, keyword) if i.arg not in off}

    def _identityref(self, chain: list[Statement]) -> LeafType:
        bases = {qualified(base, base.arg) for base in _all(chain, "base")}
        return types.IdentityrefType(
            {name: one for name, one in self._identities.items() if bases <= one.ancestors}
        )

    def _leafref(self, statement: Statement, leaf: SchemaNode, required: bool) -> LeafType:
        path = self._context.xpath(statement, leaf.module)
        found = Reach(leaf).follow(path.expression, {leaf})
        target = next((node for node in found if node.kind in (LEAF, LEAF_LIST)), None)
        if target in self._pending:
            self._finish(target)
        if target is None or not hasattr(target, "type"):
            assert isinstance(path.expression, Location)
            modules = {step.module.name for step in path.expression.steps if step.module}
            # State that refers to what a deviation or a feature took away can have no value.
            if not leaf.config and modules <= self._context.features.keys():
                return types.StringType()
            raise MissingTarget(
                f"{statement.pos}: {leaf.location} refers to {path.text}, which this server lacks",
                modules,
            )
        return types.LeafrefType(path, target, required)
