"""A module that moved still imports at its released path."""

import importlib

import pytest

from keyturn_common.moved import MOVED


@pytest.mark.parametrize("old", MOVED)
def test_the_old_path_gives_the_very_same_module(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
    assert importlib.import_module(old).__spec__.name == MOVED[old]
