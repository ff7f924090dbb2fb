"""A chain's keys by id, in a form that an edit need not copy."""

from collections.abc import Iterator, Mapping, ValuesView

from .key import Key

_SMALL = 256


def with_changes(keys: Mapping[int, Key], changes: Mapping[int, Key | None]) -> Mapping[int, Key]:
    """Return a new mapping with keys added, replaced or, where the value is None, removed."""
    base, recent = keys, changes
    if type(keys) is _Overlay:
        base, recent = keys.base, {**keys.recent, **changes}
    if len(base) <= _SMALL or len(recent) > _SMALL:
        return _flattened(base, recent)
    return _Overlay(base, recent)


def _flattened(base: Mapping[int, Key], recent: Mapping[int, Key | None]) -> dict[int, Key]:
    keys = dict(base)
    for key_id, key in recent.items():
        if key is None:
            keys.pop(key_id, None)
        else:
            keys[key_id] = key
    return keys


class _Overlay(Mapping[int, Key]):
    """A few recent changes over a large mapping that versions share."""

    __slots__ = ("base", "recent")

    def __init__(self, base: Mapping[int, Key], recent: Mapping[int, Key | None]) -> None:
        self.base, self.recent = base, recent

    def __getitem__(self, key_id: int) -> Key:
        key = self.recent[key_id] if key_id in self.recent else self.base[key_id]
        if key is None:
            raise KeyError(key_id)
        return key

    def __len__(self) -> int:
        recent, base = self.recent, self.base
        return len(base) + sum((key is not None) - (i in base) for i, key in recent.items())

    def __iter__(self) -> Iterator[int]:
        return iter(_flattened(self.base, self.recent))

    def values(self) -> ValuesView[Key]:
        return _flattened(self.base, self.recent).values()
