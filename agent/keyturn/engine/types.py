"""YANG's built-in types (RFC 7950 section 9) and their JSON forms (RFC 7951 section 6).

Values are plain and canonical: int, Decimal, bool, bytes, str (also for enumerations and bits),
`Identity`, `InstanceIdentifier` and `EMPTY`.
"""

from __future__ import annotations

import base64
import binascii
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from difflib import SequenceMatcher
from enum import Enum
from functools import cached_property
from typing import Any

from keyturn.engine.patterns import Matcher, compile_pattern
from keyturn.engine.schema import (
    BadValue,
    Identity,
    LeafType,
    Module,
    Prefixes,
    SchemaExpression,
    SchemaNode,
)

XML_SPACE = " \t\r\n"
_INTEGER = re.compile(r"([+-]?)0*([0-9]{1,20})")
_DECIMAL = re.compile(r"[+-]?0*[0-9]{1,20}(?:\.([0-9]+?)0*)?")
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_LISTED, _NEAREST, _LONGEST_COMPARED = 24, 6, 64


class Empty(Enum):
    """The value of a leaf of type empty."""

    EMPTY = "empty"


EMPTY = Empty.EMPTY


@dataclass(frozen=True)
class Bounds:
    """A range or length statement."""

    intervals: tuple[tuple[int | Decimal, int | Decimal], ...]
    message: str | None = None
    app_tag: str | None = None

    def check(self, number: int | Decimal, subject: str) -> None:
        for low, high in self.intervals:
            if low <= number <= high:
                return
        allowed = " or ".join(str(a) if a == b else f"{a}..{b}" for a, b in self.intervals)
        raise BadValue(self.message or f"{subject} must be {allowed}", self.app_tag)


@dataclass(frozen=True)
class Pattern:
    source: str
    inverted: bool = False
    message: str | None = None
    app_tag: str | None = None

    @cached_property
    def matches(self) -> Matcher:
        return compile_pattern(self.source)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Pattern, (self.source, self.inverted, self.message, self.app_tag)


def _one_of(names: Iterable[str], given: str = "") -> str:
    """List the choices. Of a great many, list those that are most like what was given."""
    listed = list(names)
    if len(listed) <= _MOST_LISTED:
        return ", ".join(listed)
    wanted = given[:_LONGEST_COMPARED].rpartition(":")[2].lower()

    def unlikeness(name: str) -> float:
        return -SequenceMatcher(None, wanted, name.rpartition(":")[2].lower()).ratio()

    nearest = ", ".join(sorted(listed, key=unlikeness)[:_NEAREST])
    return f"{len(listed)} choices, of which the nearest are {nearest}"


@dataclass(eq=False)
class IntegerType(LeafType):
    name: str
    bounds: Bounds

    def parse(self, text: str, prefixes: Prefixes) -> int:
        match = _INTEGER.fullmatch(text.strip(XML_SPACE))
        if match is None:
            raise BadValue(f"it must be a whole number in decimal digits ({self.name})")
        value = int(match[1] + match[2])
        self.bounds.check(value, "it")
        return value

    def from_json(self, value: object, prefixes: Prefixes) -> int:
        if type(value) is int:
            self.bounds.check(value, "it")
            return value
        if isinstance(value, str) and self.name.endswith("64"):
            return self.parse(value, prefixes)
        form = "a string of digits" if self.name.endswith("64") else "a JSON number, without quotes"
        raise BadValue(f"it must be a whole number ({self.name}), written as {form}")

    def to_json(self, value: Any) -> object:
        return str(value) if self.name.endswith("64") else value


@dataclass(eq=False)
class DecimalType(LeafType):
    fraction_digits: int
    bounds: Bounds
    name = "decimal64"

    def parse(self, text: str, prefixes: Prefixes) -> Decimal:
        match = _DECIMAL.fullmatch(text.strip(XML_SPACE)[:256])
        if match is None or len(match[1] or "") > self.fraction_digits or len(text) > 256:
            raise BadValue(f"it must be a number with at most {self.fraction_digits} decimals")
        value = Decimal(match[0])
        self.bounds.check(value, "it")
        return value

    def from_json(self, value: object, prefixes: Prefixes) -> Any:
        return super().from_json(str(value) if type(value) in (int, float) else value, prefixes)

    def text(self, value: Any) -> str:
        digits = f"{value or 0:.{self.fraction_digits}f}".rstrip("0")
        return digits + "0" if digits.endswith(".") else digits


@dataclass(eq=False)
class StringType(LeafType):
    length: Bounds | None = None
    patterns: tuple[Pattern, ...] = ()
    canonical: Callable[[str], str] | None = None
    """Checks and normalises a well-known derived type beyond what its patterns can say."""
    plain: re.Pattern[str] | None = None
    """Matches only texts that pass every check and are canonical, and most of those."""
    name = "string"

    def parse(self, text: str, prefixes: Prefixes) -> str:
        if self.plain and self.plain.fullmatch(text):
            return text
        if _NOT_TEXT.search(text):
            raise BadValue("it holds a control character, which YANG strings cannot")
        if self.canonical:
            text = text.strip(XML_SPACE)
            value = self.canonical(text)
        else:
            value = text
        if self.length:
            self.length.check(len(text), "its length")
        for pattern in self.patterns:
            if bool(pattern.matches(text)) is pattern.inverted:
                verb = "must not" if pattern.inverted else "must"
                reason = pattern.message or f"it {verb} match the pattern {pattern.source}"
                raise BadValue(reason, pattern.app_tag)
        return value


class BooleanType(LeafType):
    name = "boolean"

    def parse(self, text: str, prefixes: Prefixes) -> bool:
        word = text.strip(XML_SPACE)
        if word not in ("true", "false"):
            raise BadValue("it must be true or false")
        return word == "true"

    def from_json(self, value: object, prefixes: Prefixes) -> bool:
        if not isinstance(value, bool):
            raise BadValue("it must be true or false, without quotes")
        return value

    def text(self, value: Any) -> str:
        return "true" if value else "false"

    def to_json(self, value: Any) -> object:
        return value


class EmptyType(LeafType):
    name = "empty"

    def parse(self, text: str, prefixes: Prefixes) -> Empty:
        if text.strip(XML_SPACE):
            raise BadValue("it takes no value: write an empty element")
        return EMPTY

    def from_json(self, value: object, prefixes: Prefixes) -> Empty:
        if value != [None]:
            raise BadValue("it takes no value: write [null]")
        return EMPTY

    def text(self, value: Any) -> str:
        return ""

    def to_json(self, value: Any) -> object:
        return [None]


@dataclass(eq=False)
class EnumerationType(LeafType):
    values: dict[str, int]
    name = "enumeration"

    def parse(self, text: str, prefixes: Prefixes) -> str:
        word = text.strip(XML_SPACE)
        if word not in self.values:
            raise BadValue(f"it must be one of {_one_of(self.values, word)}")
        return word


@dataclass(eq=False)
class BitsType(LeafType):
    positions: dict[str, int]
    name = "bits"

    def parse(self, text: str, prefixes: Prefixes) -> str:
        words = text.split()
        if len(set(words)) < len(words) or not self.positions.keys() >= set(words):
            raise BadValue(f"it must name, once each, some of {_one_of(self.positions, text)}")
        return " ".join(sorted(words, key=self.positions.__getitem__))


@dataclass(eq=False)
class BinaryType(LeafType):
    length: Bounds | None = None
    name = "binary"

    def parse(self, text: str, prefixes: Prefixes) -> bytes:
        try:
            value = base64.b64decode("".join(text.split()), validate=True)
        except (binascii.Error, ValueError):
            raise BadValue("it must be base64") from None
        if self.length:
            self.length.check(len(value), "its length in octets")
        return value

    def text(self, value: Any) -> str:
        return base64.b64encode(value).decode()


@dataclass(eq=False)
class IdentityrefType(LeafType):
    allowed: dict[str, Identity]
    """By `module:name`, other spellings included."""
    name = "identityref"
    uses_prefixes = True

    def parse(self, text: str, prefixes: Prefixes) -> Identity:
        prefix, colon, name = text.strip(XML_SPACE).rpartition(":")
        module = prefixes(prefix if colon else None)
        if module and (found := self.allowed.get(f"{module.name}:{name}")):
            return found
        if colon and module is None:
            raise BadValue("its prefix is not declared, or names no single module of this server")
        named = {one for key, one in self.allowed.items() if key.partition(":")[2] == name}
        if len(named) == 1 and not colon:
            return named.pop()
        choices = sorted(named or set(self.allowed.values()))
        raise BadValue(f"it must be one of {_one_of(choices, name)}")

    def to_xml(self, value: Any) -> tuple[str, dict[str, Module]]:
        return f"{value.module.prefix}:{value.name}", {value.module.prefix: value.module}

    def holds(self, value: Any) -> bool:
        return isinstance(value, Identity) and value in self.allowed


@dataclass(eq=False)
class UnionType(LeafType):
    members: Sequence[LeafType]
    name = "union"

    def __post_init__(self) -> None:
        self.uses_prefixes = any(member.uses_prefixes for member in self.members)

    def _first(self, attempt: Callable[[LeafType], Any]) -> Any:
        reasons = []
        for member in self.members:
            try:
                return attempt(member)
            except BadValue as error:
                reasons.append(error.reason)
        raise BadValue("; or ".join(dict.fromkeys(reasons)))

    def parse(self, text: str, prefixes: Prefixes) -> Any:
        return self._first(lambda member: member.parse(text, prefixes))

    def from_json(self, value: object, prefixes: Prefixes) -> Any:
        return self._first(lambda member: member.from_json(value, prefixes))

    def member_for(self, value: Any) -> LeafType:
        member = next((m for m in self.members if m.holds(value)), self.members[-1])
        return member.member_for(value)

    def holds(self, value: Any) -> bool:
        return any(member.holds(value) for member in self.members)

    def text(self, value: Any) -> str:
        return value if type(value) is str else self.member_for(value).text(value)

    def to_json(self, value: Any) -> object:
        return value if type(value) is str else self.member_for(value).to_json(value)

    def to_xml(self, value: Any) -> tuple[str, dict[str, Module]]:
        return (value, {}) if type(value) is str else self.member_for(value).to_xml(value)


class LeafrefType(UnionType):
    """Reads and writes as the leaf that it refers to; validation checks that the leaf exists."""

    name = "leafref"

    def __init__(self, path: SchemaExpression, target: SchemaNode, require_instance: bool) -> None:
        super().__init__([target.type])
        self.path = path
        self.target = target
        self.require_instance = require_instance

    def _first(self, attempt: Callable[[LeafType], Any]) -> Any:
        return attempt(self.target.type)

    def member_for(self, value: Any) -> LeafType:
        return self.target.type.member_for(value)
