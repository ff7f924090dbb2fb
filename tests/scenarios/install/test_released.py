"""What the last release stored and offered works with this one, and the two share a fleet."""

import importlib
import os
import subprocess
from pathlib import Path

import pytest

from harness.commands import keyturn
from harness.fleet import common_keys, report, write_inventory
from harness.node import Node
from harness.paths import KEYTURN
from harness.released import install_release
from harness.waiting import wait_until
from tests.support.keyed import chain, key, link_ends, rift

#: What served only the tricks that were deleted, and so has not moved anywhere.
DELETED = {
    "keyturn.daemon.method_cache",
    "keyturn.engine.pace",
    "keyturn.monitoring.commit_times",
    "keyturn.netconf.alarm",
    "keyturn.operations.courtesy",
    "keyturn.restconf.gathering",
}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return install_release(tmp_path_factory.mktemp("released"))


def run_released(released, *words, **options):
    command = [KEYTURN, *map(str, words)]
    ended = subprocess.run(
        command, env=os.environ | released, capture_output=True, text=True, **options
    )
    assert ended.returncode == 0, ended.stderr


def link(node):
    return node.http.get("/restconf/data/keyturn-rift:rift/interface=if0").json()[
        "keyturn-rift:interface"
    ][0]


def test_every_released_module_still_imports(released):
    site = Path(released["PYTHONPATH"])
    parts = (file.relative_to(site).with_suffix("").parts for file in site.rglob("*.py"))
    names = {".".join(each).removesuffix(".__init__") for each in parts if "__main__" not in each}
    assert len(names) > 300
    for name in names - DELETED:
        importlib.import_module(name)


def test_each_releases_tool_rolls_a_fleet_of_old_and_new_nodes(released, tmp_path):
    origin = {"origin-authentication": {"key-chain": "c", "active-key": 300}}
    named = {"outer-authentication": {"key-chain": "c", "active-key": 1}} | origin
    with Node(tmp_path / "old", environment=released) as old, Node(tmp_path / "new") as new:
        for level, (node, end) in enumerate(zip((old, new), link_ends(), strict=True)):
            node.merge(chain(key(1, "a" * 20), key(300, "b" * 20)) | rift(level, end, **named))
        assert "keyturn-key-chain:use" not in old.http.get("/restconf/data").text
        wait_until(lambda: link(old)["state"] == link(new)["state"] == "three-way")
        inventory = write_inventory(
            tmp_path / "hosts.yaml", {"old": old.variables, "new": new.variables}
        )
        words = ["rollover", "--chain=c", "--yes", "-i", inventory]
        keyturn(*words).succeeded()
        run_released(released, *words)
        keyturn(*words, "--revoke=3").succeeded()
        assert common_keys(inventory, "c").keys() == {4, 302}
        assert not report(inventory, "audit")["findings"]
        run_released(released, "audit", "-i", inventory)
        assert (link(old)["flaps"], link(new)["flaps"]) == (0, 0)


def test_a_store_and_a_backup_of_the_release_open_whole(released, tmp_path):
    path, backup = "/restconf/data?content=config", tmp_path / "backup"
    with Node(tmp_path / "node", environment=released) as old:
        old.merge(chain(key(1), key(2, b"\0\1")) | rift(0, link_ends()[0]))
        stored = old.http.get(path).json()
        run_released(released, "backup", "--dir", old.directory, backup)
    keyturn(
        "restore",
        "--dir",
        tmp_path / "restored",
        "--storage-key",
        old.directory / "storage.key",
        backup,
    ).succeeded()
    for directory in ("node", "restored"):
        with Node(tmp_path / directory) as new:
            assert new.http.get(path).json() == stored
