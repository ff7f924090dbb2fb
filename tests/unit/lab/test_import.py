"""`keyturn import`: what a topology file becomes, and what is said of its mistakes."""

import json

import pytest

from harness.commands import keyturn
from harness.lab import LEAF_SPINE
from harness.paths import SHARED, needs_shared
from keyturn.engine.validation import Validator
from keyturn.lab.reader import read_topology
from tests.support.keyed import schema, tree

PAIR = """\
authentication_keys:
  - id: 1
    algorithm: hmac-sha-256
    secret: marked-secret
  - {id: 300, algorithm: sha-512, secret: other}
shards:
  - id: 0
    nodes:
      - name: a
        level: 1
        systemid: 1
        active_authentication_key: 1
        v4prefixes:
          - {address: 10.1.0.0, mask: 16, metric: 3}
        interfaces:
          - name: east
            rx_lie_port: 2001
            tx_lie_port: 2002
            rx_tie_port: 2003
      - name: b
        level: leaf
        systemid: 2
        interfaces:
          - {name: west, rx_lie_port: 2002, tx_lie_port: 2001, rx_tie_port: 2004}
"""
ON_THE_NODE = "        active_authentication_key: 1\n"
ON_THE_INTERFACE = "            rx_tie_port: 2003\n"


@pytest.fixture
def run(tmp_path):
    def run(text=PAIR, node="a", *options):
        file = tmp_path / "t.yaml"
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        return keyturn("import", file, "--node", node, *options)

    return run


def edited(old, new):
    assert old in PAIR
    return PAIR.replace(old, new, 1)


def with_settings(node="", interface=""):
    text = edited(ON_THE_NODE, "".join(f"{' ' * 8}{s}\n" for s in node.split("; ")))
    more = "".join(f"{' ' * 12}{s}\n" for s in interface.split("; "))
    return text.replace(ON_THE_INTERFACE, ON_THE_INTERFACE + more)


def rift(outcome):
    return json.loads(outcome.succeeded())["keyturn-rift:rift"]


def keys(outcome):
    [chain] = json.loads(outcome.succeeded())["ietf-key-chain:key-chains"]["key-chain"]
    assert chain["name"] == "rift"
    return chain["key"]


def test_a_node_becomes_its_whole_configuration(run):
    outcome = run()
    assert outcome.errors == ""
    assert [key["crypto-algorithm"] for key in keys(outcome)] == [
        "ietf-key-chain:hmac-sha-256",
        "keyturn-key-chain:sha-512",
    ]
    assert rift(outcome) == {
        "system-id": "1",
        "name": "a",
        "configured-level": 1,
        "prefix": [{"prefix": "10.1.0.0/16", "metric": 3}],
        "outer-authentication": {"key-chain": "rift", "active-key": 1},
        "interface": [
            {
                "name": "east",
                "transport": {
                    "lie-rx-address": ["127.0.0.1"],
                    "lie-tx-address": ["127.0.0.1"],
                    "lie-rx-port": 2001,
                    "lie-tx-port": 2002,
                    "flood-port": 2003,
                },
            }
        ],
    }


@pytest.mark.parametrize("typed", ["0123", "no", "1e3", "null", "0x1F", "1:30", "2030-01-01", "~"])
def test_a_secret_stays_the_text_that_was_typed(run, typed):
    assert keys(run(edited("marked-secret", typed)))[0]["key-string"] == {"keystring": typed}


def test_a_secret_that_yang_text_cannot_hold_becomes_hexadecimal(run):
    key = keys(run(edited("marked-secret", r'"é\x01"')))[0]
    assert key["key-string"] == {"hexadecimal-string": "c3:a9:01"}


def test_a_node_without_an_active_key_sends_unsigned(run):
    assert "outer-authentication" not in rift(run(node="b"))
    node = rift(run(with_settings("accept_origin_authentication_keys: [300, 0]")))
    assert node["origin-authentication"] == {
        "key-chain": "rift",
        "active-key": "none",
        "accept-key": [0, 300],
    }


@pytest.mark.parametrize(
    ("setting", "selection"),
    [
        ("active_authentication_key: 1", {"active-key": 1}),
        ("accept_authentication_keys: [1]", {"accept-key": [1]}),
        ("accept_authentication_keys: []", {"inherit-accept-keys": False}),
    ],
)
def test_an_interface_overrides_only_what_it_names(run, setting, selection):
    node = rift(run(with_settings(interface=setting)))
    assert node["outer-authentication"] == {"key-chain": "rift", "active-key": "none"}
    assert node["interface"][0]["outer-authentication"] == selection


@pytest.mark.parametrize(
    ("typed", "level"),
    [("0", 0), ("undefined", None), ("Top-Of-Fabric", "top-of-fabric"), ("leaf-2-leaf",) * 2],
)
def test_levels_have_names(run, typed, level):
    assert rift(run(edited("level: 1", f"level: {typed}"))).get("configured-level") == level


def test_a_port_set_on_the_node_serves_its_interfaces(run):
    text = with_settings("rx_lie_port: 2001").replace("            rx_lie_port: 2001\n", "")
    assert rift(run(text)) == rift(run(with_settings()))


def test_floods_make_way_for_lies_on_the_same_port(run):
    [interface] = rift(run(edited("rx_tie_port: 2003", "rx_tie_port: 2001")))["interface"]
    assert interface["transport"]["flood-port"] != interface["transport"]["lie-rx-port"] == 2001


def test_a_passive_node_can_be_imported_to_run_elsewhere(run):
    assert rift(run(with_settings("passive: true"))) == rift(run(with_settings()))


def test_on_a_device_links_use_the_multicast_of_rift_python(run):
    assert rift(run(PAIR, "a", "--device", "eth0"))["interface"][0]["transport"] == {
        "device": "eth0",
        "lie-rx-address": ["224.0.0.120", "ff02::a1f7"],
        "lie-tx-address": ["224.0.0.120", "ff02::a1f7"],
        "lie-rx-port": 2001,
        "lie-tx-port": 2002,
        "flood-port": 2003,
        "accept-any-ttl": True,
    }


@pytest.mark.parametrize(
    "saved",
    [
        PAIR.encode("utf-8-sig"),
        PAIR.encode("utf-16"),
        PAIR.replace("\n", "\r\n"),
        "---\n" + PAIR.rstrip(),
        edited("systemid: 1", "systemid: '0x1'"),
        edited("hmac-sha-256", "HMAC-SHA-256"),
        edited("level: 1", "<<: {level: 1, systemid: 9}"),
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(run, saved):
    assert run(saved) == run()


def test_a_setting_without_meaning_here_is_named_in_a_warning(run):
    outcome = run(with_settings("kernel_route_table: 5", "colour: red"))
    assert rift(outcome) == rift(run(with_settings()))
    first, second = outcome.errors.splitlines()
    assert "t.yaml:12: 'kernel_route_table' is ignored" in first
    assert "t.yaml:20: 'colour' is ignored" in second


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("level: 1", "level: 25", ":10: level must be a number from 0 to 24"),
        ("hmac-sha-256", "rot13", ":3: algorithm must be one of"),
        ("id: 300", "id: 1", ":5: there is already a key with id 1"),
        ("_key: 1", "_key: 2", ":12: active_authentication_key names key 2"),
        ("_key: 1", "_key: 0", ":12: active_authentication_key must be a number from 1 to 255"),
        ("_key: 1", "_key: 300", ":12: active_authentication_key must be a number from 1 to 255"),
        ("active_authentication_key", "active_authentcation_key", ":12: there is no setting"),
        ("systemid: 2", "systemid: 1", ":20: node 'a' already has systemid 1"),
        ("name: b", "name: a", ":20: there is already a node named 'a'"),
        ("systemid: 1", "level: 2", ":11: 'level' is already set on line 10"),
        ("10.1.0.0", "10.1.0", ":14: address must be an IPv4 address"),
        ("mask: 16", "mask: 33", ":14: mask must be a number from 0 to 32"),
        ("tx_lie_port: 2001", "tx_lie_port: 2009", ":24: interface 'west' of node 'b' has tx_"),
        ("        level: 1", "\tlevel: 1", ":10: this is not YAML"),
        ("marked-secret", "#marked-secret", ":4: secret has no value"),
        ("marked-secret", "*marked-secret", ":4: this is not YAML"),
        ("marked-secret", "!marked-secret", ":4: secret starts with a YAML tag"),
        ("marked-secret", "[marked-secret]", ":4: secret must be one value"),
        ("marked-secret", "marked-secret: x", ":4: this is not YAML"),
        ("secret: other", "secret: a,marked-secret", ":5: this is not a setting of a key"),
        ("level: 1", "level: " + "[" * 99, ":10: values are nested more than 32 deep"),
    ],
)
def test_a_mistake_gives_file_line_and_cause_but_no_secret(run, old, new, said):
    message = run(edited(old, new)).failed()
    assert f"t.yaml{said}" in message
    assert "marked-secret" not in message


def test_an_invisible_cause_is_named(run):
    assert "not tabs" in run(edited("        level: 1", "\tlevel: 1")).failed()
    assert "no-break space" in run(edited("name: a", "name:\xa0a")).failed()


def test_aliases_cannot_make_a_small_file_vast(run, monkeypatch):
    monkeypatch.setattr("keyturn_common.yaml_document._MAX_VALUES", 1000)
    layers = "".join(f"  - &m{n + 1} {{<<: [*m{n}, *m{n}, *m{n}]}}\n" for n in range(25))
    text = f"layers:\n  - &m0 {{}}\n{layers}const: *m25\n{PAIR}"
    assert "stands for more than 1,000 values" in run(text).failed()


def test_a_wrong_node_or_file_is_named(run, tmp_path):
    assert "There is no node 'c'. The file has a, b." in run(node="c").failed()
    assert "No such file" in keyturn("import", tmp_path / "none.yaml").failed()
    assert "the file is empty" in run("# nothing\n").failed()


def test_the_example_has_no_warnings():
    assert keyturn("import", LEAF_SPINE, "--node", "leaf1").errors == ""


@needs_shared
def test_every_node_of_rift_pythons_files_gives_a_valid_configuration():
    files = sorted((SHARED / "topologies").glob("*.yaml"))
    assert files
    for file in files:
        for name in read_topology(file).nodes:
            members = json.loads(keyturn("import", file, "--node", name).succeeded())
            Validator(schema()).validate(tree(members))
