"""The rules and errors that reading XML and reading JSON have in common."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from operator import itemgetter
from typing import Any

from keyturn.engine.entries import Entries
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.paths import Key, Path, Step
from keyturn.engine.schema import LIST, SchemaNode
from keyturn.engine.tree import Node, keeps_order, leaf_list

_MOST_PARSED = 4096
_LONGEST_PARSED = 64


class ParsedValues(dict[tuple[SchemaNode, str | None], Any]):
    """Values by leaf and text. Lists repeat theirs, and then each is checked and kept once."""

    def keep(self, leaf: SchemaNode, text: str, value: Any) -> Any:
        if len(text) <= _LONGEST_PARSED and not leaf.secret:
            if len(self) >= _MOST_PARSED:
                self.clear()
            self[leaf, text] = value
        return value


def element_error(tag: Tag, message: str, name: str, *steps: Step) -> YangError:
    return YangError(tag, message, steps, info={"bad-element": name})


def unknown_child(parent: SchemaNode, name: str, hint: str | None = None) -> YangError:
    """Return the error for a name that the schema lacks. Inside a secret it may be part of one."""
    place = f"in {parent.name}" if parent.parent else "at the top level"
    names = ", ".join(dict.fromkeys(child.member for child in parent.children if child.config))
    hint = hint or (f"It may hold {names}." if names else "")
    if parent.secret:
        return YangError(Tag.UNKNOWN_ELEMENT, f"There is an unknown node {place}. {hint}")
    message = f"There is no {quote(name)} {place}. {hint}".strip()
    return element_error(Tag.UNKNOWN_ELEMENT, message, name[:256])


def read_only(schema: SchemaNode) -> YangError:
    message = f"{schema.name} is state, which cannot be configured. Leave it out."
    return element_error(Tag.INVALID_VALUE, message, schema.name, Step(schema))


def repeated(schema: SchemaNode, key: Key | None = None) -> YangError:
    message = f"This {schema.name} is given twice."
    return element_error(Tag.BAD_ELEMENT, message, schema.name, Step(schema, key))


def missing_key(schema: SchemaNode, leaf: SchemaNode) -> YangError:
    message = f"An entry of {schema.name} needs its key, {leaf.name}."
    return element_error(Tag.MISSING_ELEMENT, message, leaf.name, Step(schema))


def below(error: YangError, schema: SchemaNode, key: Key | None = None) -> YangError:
    """Put a step in front of an error's path, which grows as the error leaves the reader."""
    error.path = (Step(schema, key), *error.path)
    return error


@contextmanager
def under(path: Path) -> Iterator[None]:
    """Put a path in front of that of any error in the block."""
    try:
        yield
    except YangError as error:
        error.path = path + error.path
        raise


def check_cases(children: Any) -> None:
    """Refuse siblings from two cases of one choice (RFC 7950 8.3.1)."""
    for child in children:
        if child.rivals and not child.rivals.isdisjoint(children):
            other = next(rival for rival in children if rival in child.rivals)
            message = f"{child.name} and {other.name} exclude each other. Give only one."
            raise element_error(Tag.BAD_ELEMENT, message, other.name, Step(other))


def collect(schema: SchemaNode, items: list[Any]) -> Entries | tuple[Any, ...]:
    """Return the value of a list or leaf-list with these entries."""
    if schema.keys and len(items) > 1:
        with suppress(KeyError):  # The loop below names what is wrong.
            columns = [map(itemgetter(leaf), items) for leaf in schema.keys]
            keyed = dict(zip(zip(*columns, strict=True), items, strict=True))
            if len(keyed) == len(items):
                return Entries.of(keyed, ordered=keeps_order(schema))
    entries: dict[Key, Node] = {}
    for position, item in enumerate(items):
        if schema.kind is not LIST:
            key: Key = (item,) if schema.config else (position,)
        else:
            try:
                key = tuple([item[leaf] for leaf in schema.keys]) or (position,)
            except KeyError as absent:
                raise missing_key(schema, absent.args[0]) from None
        if key in entries:
            raise repeated(schema, key)
        entries[key] = item
    if schema.kind is LIST:
        return Entries.of(entries, ordered=keeps_order(schema))
    return leaf_list(schema, items)
