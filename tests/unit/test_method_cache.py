"""Dataclasses made from cached bytecode are the ones that Python would have made."""

import dataclasses
import os
from unittest.mock import Mock

import pytest

from keyturn.daemon import method_cache


@pytest.fixture
def define(tmp_path, monkeypatch):
    """A function that returns a new class, and whether anything had to be compiled for it."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def make(*fields):
        monkeypatch.setattr(method_cache, "compile", spy := Mock(wraps=compile), raising=False)
        with method_cache.cached_methods():
            return dataclasses.make_dataclass("Made", fields, frozen=True), spy.called

    return make


def secret(default):
    return "secret", str, dataclasses.field(default=default, repr=False)


def test_a_second_start_compiles_nothing_and_takes_in_a_changed_default(define):
    (first, compiled), (second, again) = define("id", secret("a")), define("id", secret("b"))
    assert (compiled, again) == (True, False)
    assert (first(1).secret, second(1).secret, repr(second(1))) == ("a", "b", "Made(id=1)")
    assert second(1) == second(1, "b") != first(1, "b") and len({second(1), second(1)}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        second(1).id = 2


def test_a_field_that_has_become_secret_is_hidden_at_once(define):
    shown, _ = define(("secret", str, "a"))
    hidden, compiled = define(secret("a"))
    assert (repr(shown()), repr(hidden()), compiled) == ("Made(secret='a')", "Made()", True)


def test_a_damaged_or_untrusted_cache_is_not_used(define, tmp_path):
    define("id")
    os.truncate(*(tmp_path / "keyturn").iterdir(), 100)
    assert [define("id")[1], define("id")[1]] == [True, False]
    (tmp_path / "keyturn").chmod(0o777)
    assert define("id")[1]


def test_python_is_left_as_it_was_after_a_failed_import(define):
    with pytest.raises(TypeError):
        define("not a name")
    assert "exec" not in vars(dataclasses)
