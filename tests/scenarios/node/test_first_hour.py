"""`keyturn init`, `key` and `inventory add`."""

import json
import os
import pty
import subprocess

import pytest

from harness.commands import keyturn
from harness.node import Node
from harness.paths import KEYTURN, needs_program


def test_keys_are_added_before_and_after_a_start_and_none_is_shown(tmp_path):
    directory, out = tmp_path / "node", tmp_path / "secret"

    def key(*words):
        return keyturn("key", *words, "--dir", directory)

    assert "not a node's directory" in key("add", "c", "--generate").failed()
    keyturn("init", "--dir", directory).succeeded()
    assert "holds a node already" in keyturn("init", "--dir", directory).failed()
    key("add", "a/b c", "--generate", "--secret-out", out).succeeded()
    assert "exists" in key("add", "c", "--generate", "--secret-out", out).failed()
    with Node(directory):
        assert "not sent" in key("add", "a/b c", "--secret-file", out).succeeded()
        key("add", "a/b c", "--generate", "--id", 7, "--send-from", "+1h").succeeded()
        assert "already" in key("add", "a/b c", "--generate", "--id", 7).failed()
        misspelt = key("add", "c", "--generate", "--algorithm", "hmac-sha256").failed()
        assert "hmac-sha-256" in misspelt
        first, second, third = json.loads(key("list", "--json").succeeded())["keys"]
        assert first["check-value"] == second["check-value"] != third["check-value"]
        assert [it["now"] for it in (first, second, third)] == ["send, accept", "accept", "accept"]
        key("revoke", "a/b c", 1).succeeded(), key("remove", "a/b c", 2).succeeded()
        assert "no key 2" in key("remove", "a/b c", 2).failed()
        listed = key("list", "a/b c").succeeded()
    assert "revoked" in listed and len(listed.splitlines()) == 4
    assert out.read_text().strip() not in listed and out.stat().st_mode & 0o777 == 0o600


def test_a_generated_secret_fits_its_algorithm(tmp_path):
    keyturn("init", "--dir", tmp_path / "node").succeeded()
    lengths = {"md5": 16, "ietf-key-chain:md5": 16, "sha-1": 20, "hmac-sha-256": 30}
    for algorithm, length in lengths.items():
        words = ["--generate", "--algorithm", algorithm, "--secret-out", tmp_path / algorithm]
        keyturn("key", "add", "c", *words, "--dir", tmp_path / "node").succeeded()
        assert len((tmp_path / algorithm).read_text().strip()) == length


def test_a_mistake_leaves_no_node_and_no_secret(tmp_path):
    words = ["init", "--dir", tmp_path / "node", "--secret-out", tmp_path / "secret"]
    assert "needs an --interface" in keyturn(*words).failed(2)
    assert "top-of-fabric" in keyturn(*words, "--interface", "x", "--level", "top").failed()
    assert not (tmp_path / "secret").exists()
    keyturn(*words, "--interface", "x", "--level", "top-of-fabric").succeeded()


def test_init_asks_at_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    os.write(ours, b"absent0, absent1\n2\n")
    subprocess.run([KEYTURN, "init", "--dir", tmp_path / "node"], stdin=theirs, check=True)
    os.close(ours), os.close(theirs)
    with Node(tmp_path / "node") as node:
        shown = keyturn("config", "show", "--dir", node.directory).succeeded()
    assert "configured-level: 2" in shown and shown.count("name: absent1") == 2


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("inventory") / "node") as node:
        yield node


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("new.yaml", None),
        ("a.yaml", "\ufeff# Ours.\r\nall:\r\n    hosts:\r\n        old: # Kept.\r\n"),
        ("b.yml", "---\nall:\n  vars: {a: 1}\n  hosts:\nspines:\n  hosts: {old: }"),
        ("c.yaml", "spines:\n  hosts:\n    old:\n"),
        ("hosts", "[spines]\nold\n[spines:vars]\nansible_port=1"),
    ],
)
@needs_program("ssh-keygen")
def test_a_host_joins_any_inventory_and_every_other_line_stays(node, tmp_path, name, text):
    file = tmp_path / name
    if text:
        file.write_bytes(text.encode())
    words = ["inventory", "add", "007", "-i", file, "--url", node.url, "--port", node.netconf_port]
    assert "not the fingerprint" in keyturn(*words, "--fingerprint", "SHA256:x").errors
    public = node.directory / "ssh_host_key.pub"
    fingerprint = subprocess.check_output(["ssh-keygen", "-lf", public], text=True).split()[1]
    assert fingerprint in keyturn(*words).succeeded() and "already" in keyturn(*words).errors
    assert {*(text or "").lstrip("\ufeff").splitlines()} <= {*file.read_text().splitlines()}
    status = keyturn("status", "-i", file, "--limit", "007", KEYTURN_PASSWORD=node.password)
    assert "Nodes read: 1" in status.output
