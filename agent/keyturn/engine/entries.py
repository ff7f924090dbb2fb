"""A node, and a list's nodes in a persistent map whose edits and diffs cost what they touch."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import chain
from operator import itemgetter
from typing import Any

from keyturn.engine.paths import Key
from keyturn.engine.schema import SchemaNode


class Node(dict[SchemaNode, Any]):
    """Only the code that makes a node may write to it."""

    __slots__ = ("json", "xml")
    json: bytes
    xml: str
    """Encodings, which the codecs keep on large nodes."""

    def __repr__(self) -> str:
        return f"<node with {', '.join(child.name for child in self) or 'nothing'}>"


_CHUNK = 128
_FEW = 8
_Rank = list[tuple[str, Any]]
_Change = tuple[Key, Node | None, Node | None]


def rank(key: Key) -> _Rank:
    """Return what a key sorts by. The type goes first, as a union's members do not compare."""
    return [(value.__class__.__name__, value) for value in key]


def _sorted(entries: Mapping[Key, Node]) -> list[tuple[Key, Node]]:
    if len(set(map(type, chain.from_iterable(entries)))) == 1:
        return sorted(entries.items(), key=itemgetter(0))
    return sorted(entries.items(), key=lambda item: rank(item[0]))


class Entries:
    """An immutable map from key to entry.

    A system-ordered list is sorted by key and cut into chunks, which versions share. A list
    whose order carries meaning is one chunk in that order.
    """

    __slots__ = ("_chunks", "_edit", "_size", "_starts", "_version", "ordered")

    def __init__(
        self,
        chunks: tuple[dict[Key, Node], ...],
        starts: tuple[_Rank, ...],
        size: int,
        ordered: bool,
    ) -> None:
        self._chunks = chunks
        self._starts = starts  # Where each chunk but the first begins.
        self._size = size
        self.ordered = ordered
        self._version = object()
        self._edit: tuple[object, tuple[tuple[Key, Node | None], ...]] | None = None
        """The version that a small update made this one from, and what it changed."""

    @classmethod
    def of(cls, entries: dict[Key, Node], *, ordered: bool) -> Entries:
        """Return the entries of a dict, which the caller must not change afterwards."""
        if ordered or len(entries) < 2:
            return cls((entries,), (), len(entries), ordered)
        items = _sorted(entries)
        if len(items) <= _CHUNK:
            return cls((dict(items),), (), len(items), False)
        cuts = range(0, len(items), _CHUNK)
        chunks = tuple(dict(items[cut : cut + _CHUNK]) for cut in cuts)
        return cls(chunks, tuple(rank(items[cut][0]) for cut in cuts[1:]), len(items), False)

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Key]:
        return chain.from_iterable(self._chunks)

    def __contains__(self, key: Key) -> bool:
        return self.get(key) is not None

    def __repr__(self) -> str:
        return f"<{self._size} entries>"

    def items(self) -> Iterator[tuple[Key, Node]]:
        return chain.from_iterable(map(dict.items, self._chunks))

    def values(self) -> Iterator[Node]:
        return chain.from_iterable(map(dict.values, self._chunks))

    def _place(self, key: Key) -> int:
        return bisect_right(self._starts, rank(key)) if self._starts else 0

    def get(self, key: Key) -> Node | None:
        return self._chunks[self._place(key)].get(key)

    def update(self, changes: Mapping[Key, Node | None]) -> Entries:
        """Return a version with entries added, replaced or, where the value is None, removed."""
        if len(changes) == 1:
            [(key, entry)] = changes.items()
            if entry is not None and key in self._chunks[place := self._place(key)]:
                return self._replaced(place, key, entry)
        copies: dict[int, dict[Key, Node]] = {}
        grown: set[int] = set()
        size = self._size
        for key, entry in changes.items():
            place = self._place(key)
            if (chunk := copies.get(place)) is None:
                chunk = copies[place] = self._chunks[place].copy()
            if entry is None:
                size -= chunk.pop(key, None) is not None
            else:
                if key not in chunk:
                    size += 1
                    grown.add(place)
                chunk[key] = entry
        chunks, starts = list(self._chunks), list(self._starts)
        for place in sorted(copies, reverse=True):
            chunk = copies[place]
            if not chunk and len(chunks) > 1:
                del chunks[place], starts[max(place - 1, 0)]
            elif self.ordered or place not in grown:
                chunks[place] = chunk
            elif len(chunk) < 2 * _CHUNK:
                chunks[place] = dict(_sorted(chunk))
            else:
                split = Entries.of(chunk, ordered=False)
                chunks[place : place + 1] = split._chunks
                starts[place:place] = split._starts
        updated = Entries(tuple(chunks), tuple(starts), size, self.ordered)
        if len(changes) <= _FEW:
            updated._edit = self._version, tuple(changes.items())
        return updated

    def _replaced(self, place: int, key: Key, entry: Node) -> Entries:
        chunks = list(self._chunks)
        chunks[place] = {**chunks[place], key: entry}
        updated = Entries(tuple(chunks), self._starts, self._size, self.ordered)
        updated._edit = self._version, ((key, entry),)
        return updated

    def follows(self, old: Entries) -> bool:
        """Whether one small update of `old` made this version."""
        return self._edit is not None and self._edit[0] is old._version

    def changes_since(self, old: Entries | None) -> Iterator[_Change]:
        """Yield key, old entry and new entry wherever the two are not the same object."""
        if old is None or self._edit is None or self._edit[0] is not old._version:
            return self._compared_with(old)
        found = []
        for key, entry in self._edit[1]:
            if (previous := old.get(key)) is not entry:
                found.append((key, previous, entry))
        return iter(found)

    def _compared_with(self, old: Entries | None) -> Iterator[_Change]:
        before: dict[Key, Node] = {}
        fresh = self._chunks
        if old is not None:
            shared = set(map(id, old._chunks)).intersection(map(id, fresh))
            fresh = tuple(chunk for chunk in fresh if id(chunk) not in shared)
            for chunk in old._chunks:
                if id(chunk) not in shared:
                    before.update(chunk)
        for chunk in fresh:
            for key, entry in chunk.items():
                previous = before.pop(key, None)
                if previous is not entry:
                    yield key, previous, entry
        for key, previous in before.items():
            yield key, previous, None


class KeptEntries(Entries):
    """Entries of a nested list that go into many replies, so the codecs keep their encodings."""

    __slots__ = ("json", "xml")
    json: bytes
    xml: str

    def __init__(self, entries: Entries) -> None:
        super().__init__(entries._chunks, entries._starts, entries._size, entries.ordered)


NO_ENTRIES = Entries.of({}, ordered=False)
