"""A cached schema is the compiled one, and a cache that cannot be trusted is not used."""

import os
from unittest.mock import Mock

import pytest

from harness.paths import needs_root
from keyturn.daemon.models import node_schema
from keyturn.daemon.schema_cache import cached
from keyturn.engine.compiler.loader import load_schema
from tests.support.depot import depot_schema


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


def test_a_users_module_is_cached_until_it_is_edited_or_taken_away(folder, tmp_path, monkeypatch):
    compiler = Mock(side_effect=lambda files, *_: load_schema([], {}, files=files))
    monkeypatch.setattr("keyturn.daemon.models._compile", compiler)
    (models := tmp_path / "models").mkdir()

    def save(name, leaf):
        body = f'namespace "urn:{name}"; prefix {name}; leaf {leaf} {{ type string; }}'
        (models / f"{name}.yang").write_text(f"module {name} {{ {body} }}")

    def served():
        return {leaf.member for leaf in node_schema([models]).root.children}, compiler.call_count

    save("a", "one")
    assert [served(), served()] == [({"a:one"}, 1)] * 2
    save("a", "two")
    save("b", "six")
    assert served() == ({"a:two", "b:six"}, 2)
    (models / "b.yang").unlink()
    assert served() == ({"a:two"}, 3)


def test_an_upgrade_is_compiled_anew(folder, tmp_path, monkeypatch):
    compiler = Mock(return_value=depot_schema())
    monkeypatch.setattr("keyturn.daemon.models._compile", compiler)
    (code := tmp_path / "keyturn" / "engine").mkdir(parents=True)
    (code / ".#lock.py").symlink_to("nowhere")
    monkeypatch.setattr("keyturn.__path__", [str(code.parent)])
    counts = []
    for text in ("old", None, "newer", None):
        if text:
            (code / "types.py").write_text(text)
        node_schema()
        counts.append(compiler.call_count)
    assert counts == [1, 1, 2, 2]


def test_a_source_that_is_saved_while_it_is_compiled_leaves_no_entry(compiles, tmp_path):
    source = tmp_path / "source"
    cached([source], "", lambda: source.write_text("second") and depot_schema())
    source.write_text("first")
    assert compiles()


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
