"""JSON to data trees."""

from __future__ import annotations

import json
import re
from typing import Any, NoReturn

from keyturn.engine.codec import reading
from keyturn.engine.errors import Layer, Tag, YangError, bad_value, quote
from keyturn.engine.paths import Key, Step
from keyturn.engine.schema import (
    ANYDATA,
    CONTAINER,
    LEAF,
    LEAF_LIST,
    LIST,
    BadValue,
    Module,
    Prefixes,
    Schema,
    SchemaNode,
)
from keyturn.engine.tree import AnyData, Node
from keyturn.engine.types import StringType

MOST_ANYDATA_LEVELS = 100
_MEMBER = re.compile(r"(?:[A-Za-z_][\w.-]*:)?[A-Za-z_][\w.-]*", re.ASCII)


def _malformed(cause: str) -> YangError:
    return YangError(Tag.MALFORMED_MESSAGE, f"The JSON is not valid{cause}.", layer=Layer.RPC)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen = set()
        for name, _ in pairs:
            if name in seen:
                raise _malformed(f": an object has the member {quote(name)} twice")
            seen.add(name)
    return members


def _constant(name: str) -> NoReturn:
    raise _malformed(f": it has no {name}")


def parse_json(document: bytes) -> Any:
    """Return a document's value. Raises YangError.

    This is the standard library's parser because it alone can report a repeated member, of which
    one value would be lost.
    """
    try:
        return json.loads(document, object_pairs_hook=_object, parse_constant=_constant)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting").lower()
        raise _malformed(f" at line {error.lineno}, column {error.colno}: {cause}") from None
    except UnicodeDecodeError:
        raise _malformed(": it is not UTF-8") from None
    except RecursionError:
        raise _malformed(": it nests too deeply") from None
    except ValueError:
        raise _malformed(": a number has too many digits") from None


class JsonReader:
    """Reads parsed JSON as data. Raises YangError, with a path that starts below what was given.

    Types, keys and choices are checked here, and the other constraints by validation.
    """

    def __init__(self, schema: Schema, *, state: bool = False) -> None:
        self.schema = schema
        self._state = state
        self._parsed = reading.ParsedValues()
        self._prefixes: dict[Module, Prefixes] = {
            module: schema.json_prefixes(module) for module in schema.modules.values()
        }

    def child_of(self, parent: SchemaNode, member: str) -> SchemaNode:
        """Return the child of a schema node that a member stands for."""
        child = parent.by_member.get(member)
        if child is None:
            if member.startswith("@"):
                message = "Annotations cannot be written. Leave out the members that start with @."
                raise YangError(Tag.UNKNOWN_ATTRIBUTE, message, info={"bad-attribute": "@"})
            namesake = parent.by_member.get(member.rpartition(":")[2])
            hint = f"Did you mean {namesake.qualified}?" if namesake else None
            raise reading.unknown_child(parent, member, hint)
        if parent.config and not child.config and not self._state:
            raise reading.read_only(child)
        return child

    def value(self, schema: SchemaNode, given: Any) -> Any:
        """Return the value of one container, entry, leaf or anydata."""
        if schema.kind is LEAF or schema.kind is LEAF_LIST:
            return self._leaf(schema, given)
        if schema.kind is ANYDATA:
            return self.anydata(schema, given)
        try:
            node = self.node(schema, given)
        except YangError as error:
            raise reading.below(error, schema, self._key_if_valid(schema, given)) from None
        for leaf in schema.keys:
            if leaf not in node:
                raise reading.missing_key(schema, leaf)
        return node

    def anydata(self, schema: SchemaNode, given: Any) -> AnyData:
        try:
            _check_opaque(given, MOST_ANYDATA_LEVELS)
        except BadValue as error:
            raise bad_value(schema, "...", error, (Step(schema),)) from None
        return AnyData(json=given)

    def _leaf(self, schema: SchemaNode, given: Any) -> Any:
        is_text = type(given) is str
        if is_text and (value := self._parsed.get((schema, given))) is not None:
            return value
        try:
            value = schema.type.from_json(given, self._prefixes[schema.module])
            return self._parsed.keep(schema, given, value) if is_text else value
        except BadValue as error:
            # An object or array in the wrong place may have a secret inside.
            shown = "..." if isinstance(given, dict | list) else given
            text = shown if isinstance(shown, str) else json.dumps(shown)
            raise bad_value(schema, text, error, (Step(schema),)) from None

    def _key_if_valid(self, schema: SchemaNode, given: Any) -> Key | None:
        try:
            texts = [given.get(leaf.name, given.get(leaf.qualified)) for leaf in schema.keys]
            return tuple(map(self._leaf, schema.keys, texts)) or None
        except (YangError, AttributeError):
            return None

    def node(self, schema: SchemaNode, members: Any) -> Node:
        """Return a node whose children are an object's members."""
        if not isinstance(members, dict):
            message = f"{schema.name or 'The data'} must be a JSON object."
            raise reading.element_error(Tag.INVALID_VALUE, message, schema.name)
        node = Node()
        by_member = schema.by_member
        for member, given in members.items():
            child = by_member.get(member)
            if child is None or not child.config:
                child = self.child_of(schema, member)
            if child in node:
                raise reading.repeated(child)
            kind = child.kind
            if kind is LEAF:
                node[child] = self._leaf(child, given)
            elif kind is LIST or kind is LEAF_LIST:
                if items := self.entries(child, given):
                    node[child] = reading.collect(child, items)
            elif (value := self.value(child, given)) or kind is not CONTAINER or child.presence:
                node[child] = value
        if schema.choices and len(node) > 1:
            reading.check_cases(node)
        return node

    def entries(self, schema: SchemaNode, given: Any) -> list[Any]:
        """Return the entries of a list or leaf-list. A list's single entry needs no array."""
        if not isinstance(given, list):
            if schema.kind is not LIST or not isinstance(given, dict):
                message = f"{schema.name} must be a JSON array."
                raise reading.element_error(Tag.INVALID_VALUE, message, schema.name, Step(schema))
            given = [given]
        return [self.value(schema, item) for item in given]


def _check_opaque(value: Any, levels: int) -> None:
    """Refuse anydata that could not be written out again, in either encoding."""
    if levels == 0:
        raise BadValue(f"it nests deeper than {MOST_ANYDATA_LEVELS} levels")
    if isinstance(value, dict):
        if not all(_MEMBER.fullmatch(member) for member in value):
            raise BadValue("each member's name must be a YANG identifier")
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            _check_opaque(item, levels - 1)
    elif isinstance(value, str):
        StringType().parse(value, lambda prefix: None)
    elif isinstance(value, int | float) and not -(2**63) <= value < 2**64:
        raise BadValue("a number in it is beyond 64 bits")
