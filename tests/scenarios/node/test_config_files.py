"""`keyturn config`, on one node and on a fleet."""

import io
import json
import sys

import asyncssh
import pytest
import yaml

from harness.commands import keyturn
from harness.fleet import chain_with, common_keys, key_entry, roll
from harness.lab import Lab, chain_topology
from harness.node import PASSWORD, Node, StartFailed
from harness.waiting import wait_until

RIFT, NACM, SYSTEM = "keyturn-rift:rift", "ietf-netconf-acm:nacm", "ietf-system:system"
CHAINS = "ietf-key-chain:key-chains"
SMALLEST = """
ietf-key-chain:key-chains:
  key-chain:
    - name: c
      key: [{key-id: 1, crypto-algorithm: hmac-sha-256, key-string: {keystring: 007}}]
    - name: d
      key: [{key-id: 1, crypto-algorithm: hmac-sha-256, key-string: {keystring: MARKED}}]
keyturn-rift:rift:
  system-id: 010
  outer-authentication: {key-chain: c, active-key: 1}
"""


class Files:
    def __init__(self, node):
        self.node, self.file = node, node.directory.with_name("node.yaml")

    def run(self, *words):
        return keyturn("config", *words, "--dir", self.node.directory)

    def shown(self):
        return yaml.safe_load(self.run("show").succeeded())

    def apply(self, members, *words):
        self.file.write_text(members if isinstance(members, str) else yaml.safe_dump(members))
        return self.run("apply", self.file, "--yes", *words)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    (first := tmp_path_factory.mktemp("config") / "first.yaml").write_text(SMALLEST)
    with Node(first.with_name("node"), "--config", first) as node:
        yield Files(node)


@pytest.fixture
def files(running):
    before = running.shown()
    yield running
    running.apply(before, "--force").succeeded()


def test_a_file_has_no_secret_and_means_the_same_however_it_is_saved(files):
    text = files.run("show").succeeded()
    assert (
        "system-id: '10'" in text
        and '"007"' in files.node.http.get(f"/restconf/data/{CHAINS}?content=config").text
    )
    assert not [word for word in ("MARKED", "$6$", "key-id", "active-key:") if word in text]
    for encoding in ("utf-8-sig", "utf-16"):
        files.file.write_text(f"# Ours.\n---\n{text}", encoding, newline="\r\n")
        assert files.run("diff", files.file).succeeded() == ""
    assert "Nothing differs" in files.apply(json.dumps(files.shown())).succeeded()


def test_apply_asks_and_history_and_rollback_follow_it(files, monkeypatch):
    before, wanted = files.shown(), files.shown()
    wanted[RIFT] |= {"name": "a\x9bb", "prefix": [{"prefix": "10.0.0.0/8"}]}
    rules = wanted[NACM]["rule-list"][1]["rule"]
    rules[:2] = [{"name": "new", "action": "deny", "rpc-name": "x"}, rules[1]]
    rules.append(rules.pop(2))
    files.file.write_text(yaml.safe_dump(wanted))
    assert (differs := files.run("diff", files.file)).status == 1 and "\x9b" not in differs.output
    for answer, status in (("", 1), ("n\n", 1), ("y\n", 0)):
        assert files.shown() == before
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        ended = files.run("apply", files.file)
        assert ended.status == status and differs.output in ended.output
    assert files.shown() == wanted and "Nothing differs" in files.apply(wanted).succeeded()
    files.node.merge({RIFT: {"overload": True}})
    files.node.merge(chain_with("d", key_entry(2, "MARKED too")))
    files.node.stop(), files.node.start()
    latest, earlier, *_ = json.loads(files.run("history", "--json").succeeded())["commits"]
    assert (latest["user"], latest["diff"]) == ("admin", f"+ /{RIFT}/overload: true\n")
    assert "10.0.0.0/8" in earlier["diff"] and "MARKED" not in files.run("history").succeeded()
    files.run("rollback", "2", "--yes").succeeded()
    assert (
        files.shown() == before
        and "MARKED too" in files.node.http.get("/restconf/data?content=config").text
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("  name: no", None),
        ("  name: 1e3", None),
        ("  name: 2030-01-01", None),
        ("  name: 010", None),
        ("  overload: no", "'no' is not valid for overload"),
        ("  configured-level: 1e3", "'1e3' is not valid"),
        ("  configured-level: tpo-of-fabric", "top-of-fabric"),
        ("  system-id: 5", "already set on line"),
        ("  name:", "has no value"),
        ("  nmae: x", "no 'nmae'"),
        ("  prefix: [{metric: 1}]", "needs its key"),
        ("  prefix: [{prefix: '::/0'}, {prefix: '::/0'}]", "already on line"),
        ("  interface: [{name: absent}]", "absent"),
        ("  origin-authentication: {key-chain: c, accept-key: [1]}", "no place in this file"),
        ("  origin-authentication: {key-chain: e f}", "`keyturn key add 'e f' --generate`"),
        ("  name: \x01", "control character"),
    ],
)
def test_a_value_is_what_the_schema_means_or_an_error_with_its_line(files, text, cause):
    shown = files.run("show").succeeded()
    ended = files.apply(f"{shown}{text}\n")
    if cause:
        assert f"node.yaml:{shown.count(chr(10)) + 1}: " in ended.failed() and cause in ended.errors
    else:
        assert files.shown()[RIFT]["name"] == text.split()[1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("  - name: d\n", "", "deletes key chain 'd'"),
        ("    key-chain: c\n", "    key-chain: d\n", "off key chain 'c'"),
        ("  outer-authentication:\n    key-chain: c\n", "", "off key chain 'c'"),
        ("    key-chain: c\n", "    key-chain: c\n    active-key: none\n", "unsigned"),
        ("    - name: admin\n", "    - name: admin\n    - name: eve\n", "`keyturn user add eve`"),
    ],
)
def test_what_loses_keys_or_signatures_needs_force(files, old, new, cause):
    text = files.run("show").succeeded()
    assert old in text and cause in files.apply(text.replace(old, new)).failed()
    files.apply(text.replace(old, new), "--force", "--dry-run").succeeded()
    assert files.run("show").succeeded() == text


def test_an_old_file_loses_no_user_and_brings_no_login_back(files, tmp_path):
    def user(*words):
        keyturn("user", *words, "--dir", files.node.directory).succeeded()

    without = files.shown()
    asyncssh.generate_private_key("ssh-ed25519").write_public_key(key := tmp_path / "key.pub")
    user("add", "second", "--group", "administrators", "--ssh-key", key)
    whole = files.shown()
    assert "'second' stays" in files.apply(without, "--force").errors and files.shown() == whole
    files.node.http.delete(f"/restconf/data/{SYSTEM}/authentication/user=second").raise_for_status()
    assert "no user 'second'" in files.run("rollback", "--yes").failed()
    users = whole[SYSTEM]["authentication"]["user"]
    users[0]["authorized-key"] = users.pop()["authorized-key"]
    assert "brings back a key" in files.apply(whole).failed()
    assert "lock everybody out" in files.apply({**without, NACM: {}}, "--force").failed()
    assert files.node.http.get("/restconf/data").status_code == 200


def test_a_change_that_cuts_the_operator_off_is_undone(files, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PASSWORD.encode())))
    node = files.node
    keyturn(
        "user", "add", "other", "--group", "administrators", "--dir", node.directory
    ).succeeded()
    login = ["--url", node.url, "--user", "other", "--cacert", node.directory / "tls.crt"]

    def apply(members):
        files.file.write_text(yaml.safe_dump(members))
        words = ["config", "apply", files.file, "--yes", "--confirm", "2s", *login]
        return keyturn(*words, KEYTURN_PASSWORD=PASSWORD)

    harmless = files.shown()
    harmless[RIFT]["name"] = "kept"
    apply(harmless).succeeded()
    cutting = files.shown()
    cutting[NACM]["groups"]["group"][0]["user-name"].remove("other")
    assert "undone within 2 s" in apply(cutting).errors
    wait_until(lambda: files.shown() == harmless, "the rollback")
    node.kill(), node.start()
    assert files.shown() == harmless


def test_the_history_is_bounded(files):
    for number in range(102):
        files.node.merge({RIFT: {"name": f"n{number}"}})
    assert len(json.loads(files.run("history", "--json").succeeded())["commits"]) == 100
    assert "has 100 commits" in files.run("rollback", "101", "--yes").failed()


def test_a_first_configuration_in_yaml_names_the_line_of_a_mistake(tmp_path):
    (file := tmp_path / "first.yaml").write_text(SMALLEST.replace("MARKED", "a,MARKED"))
    with pytest.raises(StartFailed, match=r"first.yaml:7: .*quote") as failure:
        Node(tmp_path / "node", "--config", file).start()
    assert "MARKED" not in str(failure.value)


def test_a_fleet_validates_first_and_a_rollover_is_no_drift(tmp_path):
    with Lab(chain_topology(2), tmp_path / "lab") as lab:

        def config(command, *words):
            return keyturn("config", command, *words, "-i", lab.inventory)

        config("show", folder := tmp_path / "hosts").succeeded()
        roll(lab.wait_until_up().inventory)
        assert config("diff", folder).succeeded() == ""
        texts = {file: file.read_text() for file in sorted(folder.iterdir())}
        for (file, text), last in zip(texts.items(), ("", "- {name: absent}"), strict=True):
            changed = text.replace("  name: node", "  name: renamed")
            file.write_text(
                changed.replace(
                    "  interface:\n  - name: up\n    t",
                    f"  interface:\n  {last}\n  - name: up\n    t",
                )
            )
        assert "Nothing was changed" in config("apply", folder, "--yes").failed()
        assert lab.nodes["node1"].rift()["name"] == "node1"
        file.write_text(changed)
        config("apply", folder, "--yes", "--confirm", "60s").succeeded()
        assert [node.rift()["name"] for node in lab.nodes.values()] == ["renamed1", "renamed2"]
        assert config("history").succeeded().count("renamed") == 2
        config("rollback", "--yes").succeeded()
        assert config("diff", folder).status == 1 and common_keys(lab.inventory).keys() == {2, 301}
        file.unlink()
        assert "node2.yaml" in config("diff", folder).failed(2)


def test_a_monitor_compares_and_changes_nothing(files, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PASSWORD.encode())))
    node = files.node
    keyturn("user", "add", "watcher", "--dir", node.directory).succeeded()

    def config(*words):
        login = ["--url", node.url, "--user", "watcher", "--cacert", node.directory / "tls.crt"]
        return keyturn("config", *words, *login, KEYTURN_PASSWORD=PASSWORD)

    files.file.write_text((shown := config("show").succeeded()) + "  name: theirs\n")
    assert "nacm" not in shown and config("diff", files.file).output.count("\n") == 1
    for words in (["apply", files.file, "--yes"], ["history"], ["rollback", "--dry-run"]):
        config(*words).failed()
    assert "name" not in files.shown()[RIFT]
