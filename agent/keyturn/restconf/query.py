"""Query parameters (RFC 8040 4.8)."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Collection, Mapping
from typing import TypeAlias

from keyturn.engine.content import Fields
from keyturn.engine.errors import quote
from keyturn.engine.schema import SchemaNode
from keyturn.restconf.api_path import child_named, unquote
from keyturn.restconf.errors import HttpError

_Chosen: TypeAlias = dict[SchemaNode, "_Chosen | None"]
_FIELDS_SYNTAX = "fields must be written like a;b/c;d(e;f)."


def parse_query(query: bytes, allowed: Collection[str]) -> dict[str, str]:
    """Return the parameters, decoded. Raises HttpError."""
    parameters: dict[str, str] = {}
    for pair in filter(None, query.decode("latin-1").lstrip("?").split("&")):
        encoded, _, value = pair.partition("=")
        name = unquote(encoded)
        if name not in allowed:
            takes = f"only {', '.join(allowed)}" if allowed else "none"
            raise HttpError(400, f"{quote(name)} is no parameter here. This request takes {takes}.")
        if name in parameters:
            raise HttpError(400, f"The parameter {name} is given twice.")
        if name == "filter":  # Libraries write a space so. Elsewhere it is a time's offset.
            value = value.replace("+", " ")
        # A point with a bare = was pasted from a path, and its keys are encoded only once.
        parameters[name] = value if name == "point" and "=" in value else unquote(value)
    return parameters


def one_of(parameters: Mapping[str, str], name: str, values: Collection[str]) -> str | None:
    value = parameters.get(name)
    if value is not None and value not in values:
        raise HttpError(400, f"{name} must be one of {', '.join(values)}, not {quote(value)}.")
    return value


def parse_depth(text: str | None) -> int | None:
    if text is None or text == "unbounded":
        return None
    if not re.fullmatch(r"[0-9]{1,5}", text) or not 1 <= int(text) <= 65535:
        raise HttpError(400, f"depth must be 1..65535 or unbounded, not {quote(text)}.")
    return int(text)


def parse_fields(target: SchemaNode, text: str) -> Fields:
    tokens = deque(re.findall(r"[();/]|[^();/]+", text))
    chosen: _Chosen = {}
    _read_list(target, tokens, chosen)
    if tokens:
        raise HttpError(400, _FIELDS_SYNTAX)
    return chosen


def _take(tokens: deque[str], token: str) -> bool:
    return bool(tokens and tokens[0] == token and tokens.popleft())


def _read_list(parent: SchemaNode, tokens: deque[str], chosen: _Chosen) -> None:
    _read_path(parent, tokens, chosen)
    while _take(tokens, ";"):
        _read_path(parent, tokens, chosen)


def _read_path(parent: SchemaNode, tokens: deque[str], chosen: _Chosen) -> None:
    if not tokens or tokens[0] in "();/":
        raise HttpError(400, _FIELDS_SYNTAX)
    child = child_named(parent, tokens.popleft(), 400)
    # Where all of a child is chosen already, what follows is read and thrown away.
    below = chosen.setdefault(child, {})
    if _take(tokens, "/"):
        _read_path(child, tokens, {} if below is None else below)
    elif _take(tokens, "("):
        _read_list(child, tokens, {} if below is None else below)
        if not _take(tokens, ")"):
            raise HttpError(400, _FIELDS_SYNTAX)
    else:
        chosen[child] = None
