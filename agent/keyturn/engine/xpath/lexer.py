"""Splits an expression into tokens, by the rules of XPath 1.0 section 3.7."""

import re
from enum import Enum, auto
from typing import NamedTuple

from keyturn.engine.xpath.syntax import XPathError


class TokenKind(Enum):
    NAME = auto()
    FUNCTION = auto()
    AXIS = auto()
    VARIABLE = auto()
    LITERAL = auto()
    NUMBER = auto()
    OPERATOR = auto()
    PUNCTUATION = auto()
    END = auto()


class Token(NamedTuple):
    kind: TokenKind
    text: str
    start: int
    end: int


_NAME = r"[^\W\d][\w.-]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<LITERAL>'[^']*'|"[^"]*")
      |(?P<NUMBER>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)
      |(?P<NAME>{_NAME}(?::(?:{_NAME}|\*))?|\*)
      |(?P<VARIABLE>\${_NAME})
      |(?P<OPERATOR>//|!=|<=|>=|[/|+=<>-])
      |(?P<PUNCTUATION>\.\.|::|[()\[\].@,])
      |(?P<END>\Z))""",
    re.VERBOSE,
)
_FOLLOWER = re.compile(r"\s*(\(|::)")


def tokenize(text: str) -> list[Token]:
    """Return the tokens, the last of which is END."""
    tokens: list[Token] = []
    at, after_operand = 0, False
    while not tokens or tokens[-1].kind is not TokenKind.END:
        match = _TOKEN.match(text, at)
        if match is None or match.lastgroup is None:
            raise XPathError(f"the XPath has a stray character after position {at}")
        kind, word, at = TokenKind[match.lastgroup], match[match.lastgroup], match.end()
        if kind is TokenKind.NAME and after_operand:
            kind = TokenKind.OPERATOR
        elif kind is TokenKind.NAME and (follower := _FOLLOWER.match(text, at)):
            kind = TokenKind.FUNCTION if follower[1] == "(" else TokenKind.AXIS
        after_operand = kind is not TokenKind.OPERATOR and word not in ("@", "::", "(", "[", ",")
        word = word[1:-1] if kind is TokenKind.LITERAL else word
        tokens.append(Token(kind, word, match.start(match.lastgroup), at))
    return tokens
