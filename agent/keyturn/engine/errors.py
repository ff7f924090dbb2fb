"""The one error type of the agent, which each protocol renders in its own way."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from keyturn.engine.paths import Path, format_path
from keyturn.engine.schema import BadValue, Prefixes, SchemaNode

_LONGEST_QUOTE = 80


class Tag(StrEnum):
    """The error-tags of RFC 6241, appendix A."""

    IN_USE = "in-use"
    INVALID_VALUE = "invalid-value"
    TOO_BIG = "too-big"
    MISSING_ATTRIBUTE = "missing-attribute"
    BAD_ATTRIBUTE = "bad-attribute"
    UNKNOWN_ATTRIBUTE = "unknown-attribute"
    MISSING_ELEMENT = "missing-element"
    BAD_ELEMENT = "bad-element"
    UNKNOWN_ELEMENT = "unknown-element"
    UNKNOWN_NAMESPACE = "unknown-namespace"
    ACCESS_DENIED = "access-denied"
    LOCK_DENIED = "lock-denied"
    RESOURCE_DENIED = "resource-denied"
    ROLLBACK_FAILED = "rollback-failed"
    DATA_EXISTS = "data-exists"
    DATA_MISSING = "data-missing"
    OPERATION_NOT_SUPPORTED = "operation-not-supported"
    OPERATION_FAILED = "operation-failed"
    MALFORMED_MESSAGE = "malformed-message"


class Layer(StrEnum):
    """The error-type of RFC 6241, section 4.3."""

    TRANSPORT = "transport"
    RPC = "rpc"
    PROTOCOL = "protocol"
    APPLICATION = "application"


class YangError(Exception):
    """A refused request. `message` is a sentence for a person, and never holds a secret.

    `info` is the content of error-info, by the element names of RFC 6241 and RFC 7950:
    bad-element, bad-attribute, bad-namespace, session-id, missing-choice, non-unique.
    """

    def __init__(
        self,
        tag: Tag,
        message: str,
        path: Path = (),
        *,
        app_tag: str | None = None,
        info: Mapping[str, str | Path] | None = None,
        layer: Layer = Layer.APPLICATION,
    ) -> None:
        super().__init__(message)
        self.tag = tag
        self.message = message
        self.path = path
        self.app_tag = app_tag
        self.info = info or {}
        self.layer = layer
        self.edit: int | None = None
        """Which of a request's edits failed, counted from 0, if one of them did."""

    def bare(self) -> YangError:
        """Drop the frames, which hold the parsed request and are often in a cycle with us."""
        self.__traceback__ = self.__context__ = None
        return self

    def __str__(self) -> str:
        return f"{format_path(self.path)}: {self.message}" if self.path else self.message


class SchemaError(Exception):
    """A YANG module cannot be found or compiled."""


def quote(text: object) -> str:
    """Return a user's text for a message: quoted, short, and with control characters escaped."""
    shown = str(text)
    return repr(shown if len(shown) <= _LONGEST_QUOTE else shown[:_LONGEST_QUOTE] + "...")


def bad_value(leaf: SchemaNode, shown: object, error: BadValue, path: Path = ()) -> YangError:
    """Return the error for a value that a leaf's type forbids. A secret is not repeated."""
    subject = "The value" if leaf.secret or leaf.has_secret else quote(shown)
    message = f"{subject} is not valid for {leaf.name}: {error.reason.rstrip('.')}."
    return YangError(Tag.INVALID_VALUE, message, path, app_tag=error.app_tag)


def parse_value(leaf: SchemaNode, text: str, prefixes: Prefixes, path: Path = ()) -> Any:
    """Return the value that a text has for a leaf or leaf-list. Raises YangError."""
    try:
        return leaf.type.parse(text, prefixes)
    except BadValue as error:
        raise bad_value(leaf, text, error, path) from None
