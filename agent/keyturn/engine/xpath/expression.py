"""A compiled expression."""

from __future__ import annotations

from keyturn.engine.errors import Tag, YangError
from keyturn.engine.schema import Module, Prefixes
from keyturn.engine.view import Cursor
from keyturn.engine.xpath.evaluation import Evaluation
from keyturn.engine.xpath.parser import parse
from keyturn.engine.xpath.syntax import XPathError
from keyturn.engine.xpath.values import to_boolean

FILTER_STEPS = 2_000_000
"""How much work a user's expression may take. The schema's own expressions have no limit."""


def _refusal(error: XPathError) -> YangError:
    clause = str(error)
    return YangError(Tag.INVALID_VALUE, f"{clause[0].upper()}{clause[1:]}.")


class XPath:
    """Raises YangError for an expression that is wrong or takes too long.

    `default` is the module of a schema's own expression; without it, a name with no prefix
    matches in any module.
    """

    def __init__(self, text: str, prefixes: Prefixes, default: Module | None = None) -> None:
        self.text = " ".join(text.split())
        self._prefixes = prefixes
        self._budget = None if default else FILTER_STEPS
        try:
            self.expression = parse(text, prefixes, default)
        except XPathError as error:
            raise _refusal(error) from None

    def _run(self, context: Cursor, budget: int | None = None) -> Evaluation:
        return Evaluation(context, self._prefixes, budget or self._budget)

    def select(self, context: Cursor) -> list[Cursor]:
        try:
            return self._run(context).nodes(self.expression, context)
        except XPathError as error:
            raise _refusal(error) from None

    def is_true(self, context: Cursor, budget: int | None = None) -> bool:
        try:
            return to_boolean(self._run(context, budget).value(self.expression, context))
        except XPathError as error:
            raise _refusal(error) from None
