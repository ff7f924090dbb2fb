"""Backups, the storage key, and what the owner can do for a node that is stopped."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

from harness.node import Node, StartFailed
from keyturn.admin import backup, stopped
from keyturn.datastore.store import Store, StoreError
from keyturn.security.directory import DirectoryError, NodeDirectory
from keyturn.security.storage_key import read_key
from tests.support.keyed import chain, key
from tests.support.owner import complaint, keyturn, run_examples, stored_keys, write

OTHER_KEY = "ab" * 32


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("backup") / "node") as node:
        write(node.http, chain(key(1)))
        yield node


@pytest.fixture
def saved(node, tmp_path):
    keyturn("backup", tmp_path / "saved", "--dir", node.directory)
    shutil.copy(node.directory / "storage.key", tmp_path / "key")
    return tmp_path / "saved"


@pytest.fixture
def copy(saved, tmp_path):
    """The directory of a stopped node."""
    keyturn("restore", saved, "--dir", tmp_path / "copy", "--storage-key", tmp_path / "key")
    return tmp_path / "copy"


def contents(directory):
    return {file.name: file.read_bytes() for file in directory.iterdir() if file.is_file()}


def opens(directory, key_file=None):
    with closing(NodeDirectory(directory, key_file)) as files:
        return bool(Store(files.store, files.storage_key).snapshot())


def test_a_passphrase_is_all_that_a_new_machine_needs(node, tmp_path):
    (node.directory / "key-encryption.key").write_text("cd" * 16)
    keyturn("backup", tmp_path / "saved", "--dir", node.directory, "--passphrase", typed="ö p\n")
    restore = ("restore", tmp_path / "saved", "--dir", tmp_path / "new")
    assert "not the passphrase" in complaint(*restore, typed="wrong\n")
    keyturn(*restore, typed="ö p\r\n")
    with Node(tmp_path / "new", environment={"KEYTURN_PASSWORD": "unused"}) as new:
        assert stored_keys(new.http) == stored_keys(node.http)
    for name in ("ssh_host_key", "tls.crt", "key-encryption.key", "audit.log"):
        assert contents(new.directory)[name] == contents(node.directory)[name]


def test_a_backup_is_no_use_without_its_key_and_overwrites_nothing(node, saved, copy, tmp_path):
    content, key_file = saved.read_bytes(), tmp_path / "key"
    assert not any(part in content for part in (b"PRIVATE", b"key-chain", key_file.read_bytes()))
    assert "not empty" in complaint("restore", saved, "--dir", copy, "--storage-key", key_file)
    assert "not a backup" in complaint("backup", key_file, "--dir", node.directory)
    assert "not a node's" in complaint("backup", saved, "--dir", tmp_path / "nowhere")

    restore = ("restore", saved, "--dir", tmp_path / "new")
    assert "give --storage-key" in complaint(*restore)
    for damaged, message in (
        (content[:-1], "does not decrypt"),
        (content[:35], "does not decrypt"),
        (content.replace(b"backup 1", b"backup 2"), "newer backup format"),
        (b"", "not a keyturn backup"),
    ):
        saved.write_bytes(damaged)
        assert message in complaint(*restore, "--storage-key", key_file)
    assert not (tmp_path / "new").exists() and not (tmp_path / "nowhere").exists()


def test_a_restore_that_was_cut_short_does_not_start_as_a_new_node(saved, tmp_path, monkeypatch):
    def write_file(file, *arguments, real=backup.write_file, **options):
        if file.name == "store.db":
            raise DirectoryError("the disk is full")
        real(file, *arguments, **options)

    monkeypatch.setattr(backup, "write_file", write_file)
    complaint("restore", saved, "--dir", tmp_path / "new", "--storage-key", tmp_path / "key")
    with pytest.raises(DirectoryError, match="did not finish"):
        opens(tmp_path / "new")


def test_a_lost_password_is_replaced_while_the_node_is_stopped(copy):
    assert "lock everybody out" in complaint("user", "remove", "admin", "--dir", copy)
    keyturn("user", "password", "admin", "--dir", copy, typed="found again\n")
    with Node(copy) as node, node.client("admin", "found again") as client:
        assert stored_keys(client)[1]["key-string"] == {"keystring": "secret number 1"}
        assert node.http.get("/restconf").status_code == 401
    last = json.loads((copy / "audit.log").read_text().splitlines()[-1])
    assert last["from"] == "local" and last["changes"][0]["path"].endswith("/password")


def test_a_key_outside_the_directory_is_rotated_under_a_running_node(copy, tmp_path):
    credentials = tmp_path / "credentials"
    credentials.mkdir()
    key_file = (copy / "storage.key").rename(credentials / "storage-key")
    old, own = read_key(key_file), ("--dir", copy, "--storage-key", key_file)
    with Node(copy, environment={"CREDENTIALS_DIRECTORY": str(credentials)}) as node:
        given = {"keyturn-system:input": {"storage-key": "A" * 43 + "="}}
        by_network = node.http.post(
            "/restconf/operations/keyturn-system:change-storage-key", json=given
        )
        assert by_network.status_code == 403
        keyturn("storage-key", "rotate", *own)
        write(node.http, chain(key(2)))
        keyturn("backup", tmp_path / "later", *own)
    assert read_key(key_file) != old and opens(copy, key_file)
    with pytest.raises(StoreError):
        Store(copy / "store.db", old)
    said = keyturn("restore", tmp_path / "later", "--dir", tmp_path / "new", *own[2:])
    assert f"--storage-key {key_file}" in said
    assert "storage.key" not in contents(copy) | contents(tmp_path / "new")


@pytest.mark.parametrize("changed", [False, True])
def test_a_rotation_that_was_cut_short_loses_nothing(copy, monkeypatch, changed):
    def change_key(node, new_key, real=stopped.StoppedNode.change_key):
        if changed:
            real(node, new_key)
        raise StoreError("cut short")

    with monkeypatch.context() as patched:
        patched.setattr(stopped.StoppedNode, "change_key", change_key)
        complaint("storage-key", "rotate", "--dir", copy)
    assert opens(copy)
    keyturn("storage-key", "rotate", "--dir", copy)
    assert opens(copy) and "storage.key.new" not in contents(copy)


def test_a_rotation_to_a_given_key_leaves_the_old_file_alone(copy, tmp_path):
    (new := tmp_path / "new.key").write_text(f"\ufeff{OTHER_KEY.upper()}\r\n")
    wrong = ("storage-key", "rotate", "--dir", copy, "--storage-key", new)
    assert "not the one that wrote" in complaint(*wrong)
    keyturn("storage-key", "rotate", "--dir", copy, "--new-key", new)
    assert opens(copy, new) and read_key(new).hex() == OTHER_KEY
    assert read_key(copy / "storage.key") == read_key(tmp_path / "key")


def newer(directory):
    with closing(sqlite3.connect(directory / "store.db")) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda directory: (directory / "storage.key").unlink(), "is missing"),
        (lambda directory: (directory / "storage.key").write_text(OTHER_KEY), "not the one"),
        (lambda directory: (directory / "store.db").write_bytes(b""), "is damaged"),
        (newer, "newer store format 99"),
    ],
    ids=["no key", "wrong key", "damaged", "newer"],
)
def test_a_node_that_cannot_read_its_store_says_so_and_changes_nothing(copy, damage, message):
    damage(copy)
    before = contents(copy)
    with pytest.raises(StartFailed, match=message) as failure:
        Node(copy).start()
    assert "Traceback" not in str(failure.value) and contents(copy) == before


def test_the_manuals_examples_work(node, tmp_path):
    run_examples("docs/backup.md", node, tmp_path)
    assert opens(tmp_path / "restored") and opens(tmp_path / "restored-too")
    assert read_key(node.directory / "storage.key") != read_key(tmp_path / "saved.key")
