"""The types whose values are paths, and so are spelt differently in XML and in JSON."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from keyturn.engine.paths import Path, format_path, format_xml_path, parse_path
from keyturn.engine.schema import LEAF_LIST, LIST, BadValue, LeafType, Module, Prefixes, Schema
from keyturn.engine.types import XML_SPACE
from keyturn.engine.xpath.lexer import Token, TokenKind, tokenize
from keyturn.engine.xpath.parser import parse
from keyturn.engine.xpath.syntax import XPathError


class InstanceIdentifier(str):
    """A path, which as a string is its JSON form."""

    path: Path

    @classmethod
    def of(cls, path: Path) -> InstanceIdentifier:
        value = cls(format_path(path))
        value.path = path
        return value


@dataclass(eq=False)
class InstanceIdentifierType(LeafType):
    schema: Schema
    require_instance: bool
    name = "instance-identifier"
    uses_prefixes = True

    def parse(self, text: str, prefixes: Prefixes) -> InstanceIdentifier:
        path = parse_path(self.schema, text.strip(XML_SPACE), prefixes)
        for node, key in path:
            if key is None and node.kind in (LIST, LEAF_LIST):
                raise BadValue(f"it must say which entry of {node.name} it means")
        return InstanceIdentifier.of(path)

    def to_xml(self, value: Any) -> tuple[str, dict[str, Module]]:
        return format_xml_path(value.path)

    def holds(self, value: Any) -> bool:
        return isinstance(value, InstanceIdentifier)


@dataclass(eq=False)
class XPathType(LeafType):
    """An expression, kept in JSON's form: a name has its module's name where that changes."""

    schema: Schema
    name = "string"
    uses_prefixes = True

    def parse(self, text: str, prefixes: Prefixes) -> str:
        text = text.strip(XML_SPACE)
        try:
            parse(text, prefixes, None)
        except XPathError as error:
            raise BadValue(str(error)) from None
        return self._respell(text, prefixes, every_name=False)[0]

    def to_xml(self, value: Any) -> tuple[str, dict[str, Module]]:
        return self._respell(value, self.schema.json_prefixes(), every_name=True)

    def holds(self, value: Any) -> bool:
        return type(value) is str

    def _respell(
        self, text: str, prefixes: Prefixes, *, every_name: bool
    ) -> tuple[str, dict[str, Module]]:
        pieces, used, done = [], {}, 0
        for token, module, inherited in _named_modules(text, prefixes):
            used[module.name] = module
            if token.kind is TokenKind.LITERAL:
                quote = text[token.start]
                spelt = f"{quote}{module.name}:{token.text.partition(':')[2]}{quote}"
            else:
                local = token.text.rpartition(":")[2]
                bare = module is inherited and not every_name and local != "*"
                spelt = local if bare else f"{module.name}:{local}"
            pieces += [text[done : token.start], spelt]
            done = token.end
        return "".join(pieces) + text[done:], used


def _named_modules(text: str, prefixes: Prefixes) -> Iterator[tuple[Token, Module, Module | None]]:
    """Yield each token that lies in a module, that module, and the one it would inherit."""
    enclosing: list[Module | None] = [None]
    current: Module | None = None
    after_step = False
    for token in tokenize(text):
        prefix, colon, _ = token.text.partition(":")
        if token.kind is TokenKind.NAME and token.text != "*":
            module = prefixes(prefix) if colon else current
            if module:
                yield token, module, current
            current = module
        elif token.kind is TokenKind.LITERAL:
            module = prefixes(prefix) if colon and prefix else None
            if module and prefix != module.name and token.text.count(":") == 1:
                yield token, module, None
        elif token.text == "[":
            enclosing.append(current)
        elif token.text == "]":
            current = enclosing.pop()
        elif token.text in ("/", "//"):
            current = current if after_step else None
        elif token.kind is TokenKind.OPERATOR or token.text == ",":
            current = enclosing[-1]
        after_step = token.kind is TokenKind.NAME or token.text in ("]", ")", ".", "..")
