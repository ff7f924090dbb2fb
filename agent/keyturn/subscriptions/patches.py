"""The changes to a tree as the edits of a YANG Patch (RFC 8641 3.5.2)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from keyturn.engine.diff import Change, changes
from keyturn.engine.paths import Key, Path, Step, format_resource
from keyturn.engine.schema import LEAF, LIST, SchemaNode
from keyturn.engine.tree import AnyData, Node, find

Edit = dict[str, Any]
IsClock = Callable[[SchemaNode], bool]
"""Whether a leaf only tells the time, and so is not notifiable on change (RFC 8641 3.10)."""

MOST_WAITING_EDITS = 1000
"""Beyond this, a dampening period's changes are reduced to their net effect."""


def _nameable(change: Change, old: Node, new: Node) -> Change:
    """No path names an entry of a list without keys, so its parent changes instead."""
    for depth, (schema, _) in enumerate(change.path):
        if schema.kind is LIST and not schema.keys:
            path = change.path[:depth] or (Step(schema),)
            return Change(path, find(old, path), find(new, path))
    return change


def _edit(change: Change, operation: str) -> Edit:
    schema = change.path[-1].schema
    edit: Edit = {"operation": operation, "target": format_resource(change.path)}
    if operation not in ("delete", "move"):
        assert schema.parent is not None
        edit["value"] = AnyData(tree=(schema.parent, Node({schema: change.new})))
    return edit


def _placements(tree: Node, path: Path, placed: Mapping[Key | None, Change]) -> Iterator[Edit]:
    """Insert and move entries of one list from first to last, so that each point is in place."""
    schema, siblings = path[-1].schema, find(tree, path)
    previous = None
    for key in siblings if schema.kind is LIST else ((value,) for value in siblings):
        if change := placed.get(key):
            edit = _edit(change, "move" if change.moved else "insert")
            if previous is None:
                yield edit | {"where": "first"}
            else:
                point = format_resource((*path[:-1], Step(schema, previous)))
                yield edit | {"where": "after", "point": point}
        previous = key


def _edits(old: Node, new: Node, is_clock: IsClock) -> Iterator[tuple[object, Edit]]:
    """Yield edits with a mark that is the same only where a later one supersedes an earlier."""
    notifiable = (change for change in changes(old, new) if not is_clock(change.path[-1].schema))
    named = (_nameable(change, old, new) for change in notifiable)
    placed: defaultdict[Path, dict[Key | None, Change]] = defaultdict(dict)
    for change in {(change.path, change.moved): change for change in named}.values():
        schema, key = change.path[-1]
        if change.moved or (change.old is None and schema.user_ordered):
            placed[(*change.path[:-1], Step(schema))][key] = change
            continue
        operation = (
            "delete" if change.new is None else "create" if change.old is None else "replace"
        )
        yield change.path if schema.kind is LEAF else object(), _edit(change, operation)
    for path, entries in placed.items():
        yield from ((object(), edit) for edit in _placements(new, path, entries))


@dataclass(frozen=True)
class Backlog:
    """What a receiver has yet to hear. A change that was undone meanwhile still shows (3.3)."""

    sent: Node
    latest: Node
    waiting: Mapping[object, Edit] = field(default_factory=dict)

    def with_tree(self, tree: Node, excluded: Collection[str], is_clock: IsClock) -> Backlog:
        is_full = len(self.waiting) > MOST_WAITING_EDITS
        since, waiting = (self.sent, {}) if is_full else (self.latest, dict(self.waiting))
        for mark, edit in _edits(since, tree, is_clock):
            if edit["operation"] not in excluded:
                waiting.pop(mark, None)
                waiting[mark] = edit
        return Backlog(self.sent if waiting else tree, tree, waiting)

    def numbered(self) -> list[Edit]:
        edits = enumerate(self.waiting.values(), 1)
        return [edit | {"edit-id": f"edit{number}"} for number, edit in edits]
