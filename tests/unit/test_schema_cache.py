"""A cached schema is the compiled one, and a cache that cannot be trusted is not used."""

import os
from unittest.mock import Mock

import pytest

from keyturn.daemon.models import node_schema
from keyturn.daemon.schema_cache import cached
from tests.support.depot import depot_schema
from tests.support.paths import needs_root


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "keyturn"


@pytest.fixture
def compiles(folder, tmp_path):
    """A function that asks for a schema, and tells whether it had to be compiled."""
    (tmp_path / "source").write_text("first")

    def ask(variant=""):
        compiler = Mock(side_effect=depot_schema)
        assert cached([tmp_path / "source"], variant, compiler) / "depot:depot/bay"
        return compiler.called

    return ask


def outline(schema):
    return [
        (node.location, node.config, node.secret, node.default, len(node.musts + node.whens))
        for node in schema.root.walk()
    ]


def test_the_nodes_schema_comes_back_the_same_without_the_compiler(folder, monkeypatch):
    compiled = node_schema()
    monkeypatch.setattr("keyturn.engine.compiler.loader.load_schema", None)
    loaded = node_schema()
    assert loaded is not compiled and outline(loaded) == outline(compiled)
    assert (loaded / "key-chains-state").original is loaded / "ietf-key-chain:key-chains"


def test_a_changed_source_or_variant_is_compiled_anew(compiles, folder, tmp_path):
    assert [compiles(), compiles(), compiles("other"), compiles()] == [True, False, True, False]
    (tmp_path / "source").write_text("First")
    assert [compiles(), compiles()] == [True, False]
    assert all(compiles(str(n)) for n in range(10)) and len(list(folder.iterdir())) == 8


@pytest.mark.parametrize("kept", [0, 1000])
def test_a_damaged_entry_is_replaced(compiles, folder, kept):
    compiles()
    os.truncate(*folder.iterdir(), kept)
    assert [compiles(), compiles()] == [True, False]


def test_a_directory_that_others_can_write_to_is_not_read(compiles, folder):
    compiles()
    folder.chmod(0o770)
    assert compiles()


@needs_root
def test_root_neither_reads_nor_makes_a_cache_in_another_users_home(compiles, folder):
    folder.parent.mkdir()
    os.chown(folder.parent, 65534, 65534)
    assert compiles() and not folder.exists()
    folder.mkdir(0o700)
    assert [compiles(), compiles()] == [True, False]
    os.chown(folder, 65534, 65534)
    assert compiles()


def test_no_cache_can_be_made(compiles, folder):
    folder.parent.touch()
    assert [compiles(), compiles()] == [True, True]
