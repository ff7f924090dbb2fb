"""Parses XPath 1.0."""

from keyturn.engine.errors import quote
from keyturn.engine.schema import Module, Prefixes
from keyturn.engine.xpath.lexer import Token, TokenKind, tokenize
from keyturn.engine.xpath.syntax import (
    ARITY,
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

MOST_CHARACTERS = 65536
MOST_OPERATORS = 200
MOST_NESTING = 32

_PRECEDENCE = {
    operator: level
    for level, group in enumerate(("or", "and", "= !=", "< <= > >=", "+ -", "* div mod", "", "|"))
    for operator in group.split()
}
_UNARY = 6
_NODE_TYPES = ("node", "text", "comment", "processing-instruction")
_ANYWHERE = LocationStep(Axis.DESCENDANT_OR_SELF)


def parse(text: str, prefixes: Prefixes, default: Module | None) -> Expression:
    """Return the syntax tree. A name without a prefix is in `default`, or in any module."""
    if len(text) > MOST_CHARACTERS:
        raise XPathError(f"the XPath is longer than {MOST_CHARACTERS} characters")
    parser = _Parser(tokenize(text), prefixes, default)
    expression = parser.expression()
    if parser.token.kind is not TokenKind.END:
        raise parser.surprise("an operator")
    return expression


class _Parser:
    def __init__(self, tokens: list[Token], prefixes: Prefixes, default: Module | None) -> None:
        self._tokens = iter(tokens)
        self._prefixes = prefixes
        self._default = default
        self._nesting = self._operators = 0
        self.token = next(self._tokens)

    def surprise(self, wanted: str) -> XPathError:
        return XPathError(f"the XPath needs {wanted} at position {self.token.start + 1}")

    def _take(self) -> Token:
        token, self.token = self.token, next(self._tokens, self.token)
        return token

    def _at(self, *symbols: str) -> bool:
        kind = self.token.kind
        return kind in (TokenKind.OPERATOR, TokenKind.PUNCTUATION) and self.token.text in symbols

    def _skip(self, symbol: str) -> bool:
        if found := self._at(symbol):
            self._take()
        return found

    def _expect(self, symbol: str) -> None:
        if not self._skip(symbol):
            raise self.surprise(f"'{symbol}'")

    def expression(self, level: int = 0) -> Expression:
        self._nesting += 1
        if self._nesting > MOST_NESTING:
            raise XPathError(f"the XPath nests deeper than {MOST_NESTING} levels")
        left = Binary("-", 0.0, self.expression(_UNARY)) if self._skip("-") else self._path()
        while self._at(*_PRECEDENCE) and _PRECEDENCE[self.token.text] >= level:
            self._operators += 1
            if self._operators > MOST_OPERATORS:
                raise XPathError(f"the XPath has more than {MOST_OPERATORS} operators")
            operator = self._take().text
            left = Binary(operator, left, self.expression(_PRECEDENCE[operator] + 1))
        self._nesting -= 1
        return left

    def _at_step(self) -> bool:
        kind = self.token.kind
        if kind is TokenKind.FUNCTION:
            return self.token.text in _NODE_TYPES
        return kind in (TokenKind.NAME, TokenKind.AXIS) or self._at(".", "..", "@")

    def _path(self) -> Expression:
        start: Expression | None = None
        steps = []
        if self._skip("/"):
            if not self._at_step():
                return Root()
            start, steps = Root(), [self._step()]
        elif self._at("//"):
            start = Root()
        elif self._at_step():
            steps = [self._step()]
        else:
            start = self._primary()
            if predicates := self._predicates():
                start = Filtered(start, predicates)
        while self._at("/", "//"):
            if self._take().text == "//":
                steps.append(_ANYWHERE)
            steps.append(self._step())
        return Location(start, tuple(steps)) if steps or start is None else start

    def _primary(self) -> Expression:
        kind = self.token.kind
        if kind is TokenKind.LITERAL:
            return self._take().text
        if kind is TokenKind.NUMBER:
            return float(self._take().text)
        if kind is TokenKind.FUNCTION:
            return self._call()
        if kind is TokenKind.VARIABLE:
            return Variable(self._take().text)
        if not self._skip("("):
            raise self.surprise("a path or a value")
        inner = self.expression()
        self._expect(")")
        return inner

    def _call(self) -> Call:
        name = self._take().text
        if name not in ARITY:
            raise XPathError(f"XPath has no function {quote(name)}")
        self._expect("(")
        arguments: list[Expression] = []
        while not self._skip(")"):
            if arguments:
                self._expect(",")
            arguments.append(self.expression())
        if not ARITY[name][0] <= len(arguments) <= ARITY[name][1]:
            raise XPathError(f"{name}() does not take {len(arguments)} arguments")
        return Call(name, tuple(arguments))

    def _predicates(self) -> tuple[Expression, ...]:
        predicates = []
        while self._skip("["):
            predicates.append(self.expression())
            self._expect("]")
        return tuple(predicates)

    def _step(self) -> LocationStep:
        if self._at(".", ".."):
            return LocationStep(Axis.SELF if self._take().text == "." else Axis.PARENT)
        axis = Axis.ATTRIBUTE if self._skip("@") else Axis.CHILD
        if self.token.kind is TokenKind.AXIS:
            if self.token.text not in list(Axis):
                raise self.surprise("an axis")
            axis = Axis(self._take().text)
            self._expect("::")
        if self.token.kind is TokenKind.FUNCTION and self.token.text in _NODE_TYPES:
            return self._node_type_step(axis)
        if self.token.kind is not TokenKind.NAME:
            raise self.surprise("a name")
        prefix, colon, name = self._take().text.rpartition(":")
        module = self._prefixes(prefix) if colon else None if name == "*" else self._default
        if colon and module is None:
            raise XPathError(f"the prefix {quote(prefix)} stands for no module of this server")
        return LocationStep(axis, module, name, self._predicates())

    def _node_type_step(self, axis: Axis) -> LocationStep:
        node_type = self._take().text
        self._expect("(")
        self._expect(")")
        if node_type == "node":
            return LocationStep(axis, predicates=self._predicates())
        if node_type == "text" and axis is Axis.CHILD:
            # A leaf stands for its own text: keep the context if it has text and no children.
            children = Location(None, (LocationStep(Axis.CHILD),))
            is_text = Binary("and", Call("not", (children,)), Call("string", ()))
            return LocationStep(Axis.SELF, predicates=(is_text, *self._predicates()))
        return LocationStep(Axis.ATTRIBUTE, predicates=self._predicates())  # Always empty.
