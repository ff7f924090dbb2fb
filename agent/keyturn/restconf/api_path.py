"""Data resource identifiers (RFC 8040 3.5.3)."""

import urllib.parse

from keyturn.engine.errors import parse_value, quote
from keyturn.engine.paths import Key, Path, Step
from keyturn.engine.schema import LEAF_LIST, LIST, Kind, Schema, SchemaNode
from keyturn.restconf.errors import HttpError


def unquote(text: str) -> str:
    try:
        return urllib.parse.unquote(text, errors="strict")
    except UnicodeDecodeError:
        raise HttpError(400, "Percent-encoded text in the URI must be UTF-8.") from None


def child_named(parent: SchemaNode, name: str, status: int = 404) -> SchemaNode:
    """Return the data node that an api-identifier names. Raises HttpError."""
    child = parent.by_member.get(name)
    if child is None:
        names = ", ".join(node.member for node in parent.children)
        place = f"in {parent.name}" if parent.parent else "at the top level"
        # What follows a secret's name in a URI may be the secret.
        subject = "such node" if parent.secret else quote(name)
        hint = f" It has {names}." if names else ""
        raise HttpError(status, f"The schema has no {subject} {place}.{hint}")
    if parent.parent is None and ":" not in name:
        raise HttpError(400, f"A top-level node needs its module's name: write {child.member}.")
    return child


def parse_api_path(schema: Schema, text: str, base: Path = ()) -> Path:
    """Return the path that some segments name below a base. Raises YangError.

    The last step may be an action, or a list or leaf-list with no key.
    """
    path = base
    text = text.removeprefix("/").removesuffix("/")
    for segment in text.split("/") if text else ():
        if is_whole_list(path):
            name = path[-1].schema.name
            raise HttpError(400, f"The path must choose one entry of {name}, as {name}=KEY.")
        parent = path[-1].schema if path else schema.root
        if parent.kind is Kind.OPERATION:
            raise HttpError(404, f"There are no resources below the action {parent.name}.")
        encoded, equals, keys = segment.partition("=")
        name = unquote(encoded)
        node = parent.operation(name) if path else None
        if node is None or node.kind is not Kind.OPERATION:
            node = child_named(parent, name)
        path = (*path, Step(node, _key(schema, node, keys, path) if equals else None))
    return path


def _key(schema: Schema, node: SchemaNode, text: str, parent: Path) -> Key:
    leaves = (node,) if node.kind is LEAF_LIST else node.keys
    if not leaves:
        raise HttpError(400, f"{node.name} has no keys, so no = may follow it.")
    values = text.split(",")
    if len(values) != len(leaves):
        form = ",".join(leaf.name.upper() for leaf in leaves)
        message = f"Write {node.name}={form}, with any comma inside a value as %2C."
        raise HttpError(400, message)
    return tuple(
        parse_value(leaf, unquote(value), schema.json_prefixes(leaf.module), (*parent, Step(node)))
        for leaf, value in zip(leaves, values, strict=True)
    )


def is_whole_list(path: Path) -> bool:
    return bool(path) and path[-1].key is None and path[-1].schema.kind in (LIST, LEAF_LIST)


def is_configuration(path: Path) -> bool:
    # A mirror is state, though the nodes below it are those of the configuration.
    return not path or (path[0].schema.config and path[-1].schema.config)


def format_api_path(path: Path) -> str:
    """Return a path's segments, each with its slash."""
    segments = []
    for node, key in path:
        values = zip(node.keys or (node,), key or (), strict=False)
        texts = (urllib.parse.quote(leaf.type.text(value), safe="") for leaf, value in values)
        segments.append(f"/{node.member}={','.join(texts)}" if key else f"/{node.member}")
    return "".join(segments)
