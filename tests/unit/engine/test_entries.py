"""The persistent map under every list, against a plain dict."""

import random

import pytest

from keyturn.engine.entries import Entries
from keyturn.engine.tree import Node


@pytest.mark.parametrize("ordered", [False, True])
def test_versions_and_their_differences_agree_with_dicts(ordered):
    chance = random.Random(1)
    versions = [(Entries.of({}, ordered=ordered), {})]
    for _ in range(300):
        entries, model = base = chance.choice(versions[-3:])
        keys = [(chance.randrange(900),) for _ in range(chance.choice([1, 2, 9, 300]))]
        changes = {key: chance.choice([None, Node(), Node(), model.get(key)]) for key in keys}
        entries = entries.update(changes)
        model = {key: entry for key, entry in (model | changes).items() if entry is not None}
        assert list(entries) == (list(model) if ordered else sorted(model))
        assert len(entries) == len(model)
        for old, old_model in (base, chance.choice(versions)):
            found = [(key, id(was), id(now)) for key, was, now in entries.changes_since(old)]
            assert sorted(found) == sorted(
                (key, id(old_model.get(key)), id(model.get(key)))
                for key in {*old_model, *model}
                if old_model.get(key) is not model.get(key)
            )
        versions.append((entries, model))
