"""The messages of YANG Patch (RFC 8072)."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import orjson
from fastapi import Response

from keyturn.engine.codec.xml_writer import escape
from keyturn.engine.edit import Edit, Insert, Operation, Where
from keyturn.engine.errors import Tag, YangError, quote
from keyturn.engine.paths import Path
from keyturn.engine.schema import Module, Schema
from keyturn.restconf.api_path import is_configuration, is_whole_list, parse_api_path
from keyturn.restconf.content import Content
from keyturn.restconf.errors import HttpError, errors_json, errors_xml, status_of
from keyturn.restconf.media import JSON, Encoding, data_type
from keyturn.restconf.messages import reply
from keyturn.restconf.placement import insertion

MODULE = "ietf-yang-patch"
MOST_EDITS = 100_000
OPERATIONS = {
    "create": Operation.CREATE,
    "delete": Operation.DELETE,
    "insert": Operation.CREATE,
    "merge": Operation.MERGE,
    "move": Operation.NONE,
    "replace": Operation.REPLACE,
    "remove": Operation.REMOVE,
}
_WITH_VALUE = ("create", "insert", "merge", "replace")
_EDIT_MEMBERS = ("edit-id", "operation", "target", "point", "where", "value")


@dataclass(frozen=True)
class Patch:
    id: str
    edit_ids: list[str]
    edits: list[Edit]
    error: YangError | None
    """Why the edit after those in `edits` could not be read."""


class _Members:
    """The children of one of the patch's own nodes."""

    def __init__(
        self, owner: str, members: Iterable[tuple[str, Content]], known: Collection[str]
    ) -> None:
        self._owner = owner
        self.by_name: dict[str, Content] = {}
        for name, content in members:
            if name not in known:
                message = f"{quote(name)} does not belong in {owner}."
                raise HttpError(400, message, Tag.UNKNOWN_ELEMENT)
            if self.by_name.setdefault(name, content) is not content:
                raise HttpError(400, f"{name} is given twice in {owner}.", Tag.BAD_ELEMENT)

    def content(self, name: str) -> Content:
        if name not in self.by_name:
            raise HttpError(400, f"{name} is missing from {self._owner}.", Tag.MISSING_ELEMENT)
        return self.by_name[name]

    def text(self, name: str) -> str:
        text = self.content(name).text(name)
        if not text.isprintable():
            raise HttpError(400, f"{name} must be printable text on one line.")
        return text

    def optional(self, name: str) -> str | None:
        return self.text(name) if name in self.by_name else None


def read_patch(schema: Schema, base: Path, body: Content) -> Patch:
    """Return a patch of the resource at a path. Raises YangError if its frame is wrong."""
    module = schema.modules[MODULE]
    patch = body.inside(module, "yang-patch")
    others = (member for member in patch.members(module) if member[0] != "edit")
    head = _Members("the patch", others, ("patch-id", "comment"))
    patch_id = head.text("patch-id")
    entries: dict[str, _Members] = {}
    for content in (content for name, content in patch.members(module) if name == "edit"):
        if len(entries) == MOST_EDITS:
            raise HttpError(413, f"A patch may have at most {MOST_EDITS:,} edits.", Tag.TOO_BIG)
        entry = _Members("an edit", content.members(module), _EDIT_MEMBERS)
        if entries.setdefault(edit_id := entry.text("edit-id"), entry) is not entry:
            raise HttpError(400, f"Two edits have the id {quote(edit_id)}.", Tag.BAD_ELEMENT)
    edits: list[Edit] = []
    for entry in entries.values():
        try:
            edits.append(_edit(schema, base, entry))
        except YangError as error:
            error.edit = len(edits)
            return Patch(patch_id, list(entries), edits, error)
    return Patch(patch_id, list(entries), edits, None)


def _edit(schema: Schema, base: Path, entry: _Members) -> Edit:
    name = entry.text("operation")
    if name not in OPERATIONS:
        raise HttpError(400, f"{quote(name)} is no operation. Use {', '.join(OPERATIONS)}.")
    path = parse_api_path(schema, entry.text("target"), base)
    if not path or is_whole_list(path) or not is_configuration(path):
        message = "The target must be one configuration node, or one entry of a list."
        raise HttpError(400, message, path=path)
    where, point = entry.optional("where"), entry.optional("point")
    insert: Insert | None = None
    if name in ("insert", "move"):
        beside = None if point is None else parse_api_path(schema, point, base)
        insert = insertion(path, where or Where.LAST, beside)
    elif where or point:
        raise HttpError(400, "Only insert and move take where and point.")
    if name not in _WITH_VALUE and "value" in entry.by_name:
        raise HttpError(400, f"{name} takes no value.")
    value = entry.content("value").resource(path) if name in _WITH_VALUE else None
    return Edit(path, OPERATIONS[name], value, insert)


def patch_status(
    module: Module, patch: Patch, encoding: Encoding, error: YangError | None = None
) -> Response:
    """Return the reply. An error's `edit` counts among the patch's edits."""
    members: dict[str, Any]
    if error is None:
        members, content = {"ok": [None]}, "<ok/>"
    else:
        members, content = {"errors": errors_json(error)}, f"<errors>{errors_xml(error)}</errors>"
        if error.edit is not None:
            edit_id = patch.edit_ids[error.edit]
            members = {"edit-status": {"edit": [{"edit-id": edit_id, **members}]}}
            content = f"<edit><edit-id>{escape(edit_id)}</edit-id>{content}</edit>"
            content = f"<edit-status>{content}</edit-status>"
    if encoding is JSON:
        body = orjson.dumps({f"{MODULE}:yang-patch-status": {"patch-id": patch.id, **members}})
    else:
        body = (
            f'<yang-patch-status xmlns="{module.namespace}">'
            f"<patch-id>{escape(patch.id)}</patch-id>{content}</yang-patch-status>"
        ).encode()
    return reply(status_of(error) if error else 200, body, data_type(encoding))
