"""Modules that a user brings with --yang-dir."""

import json

import pytest

from harness.node import Node, StartFailed
from tests.support.keyed import chain, key, link_ends, patch, rift

MODULES = {
    "deep/er/site.yang": """module site { yang-version 1.1; namespace "urn:t:site"; prefix s;
        import ietf-netconf-acm { prefix nacm; } import ietf-key-chain { prefix kc; }
        include site-part;
        typedef word { type string { pattern "[a-z]+"; } }
        identity odd-mac { base kc:crypto-algorithm; }
        container site { leaf town { type string; mandatory true; }
          leaf community { nacm:default-deny-all; type word; } } }""",
    "site-part.yang": """submodule site-part { yang-version 1.1; belongs-to site { prefix s; }
        leaf motto { type s:word; } }""",
    "ietf-system.yang": 'module ietf-system { namespace "urn:t:other"; prefix x; }',
}


@pytest.fixture(scope="module")
def modules(tmp_path_factory):
    directory = tmp_path_factory.mktemp("yang")
    for name, text in MODULES.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(text)
    (directory / "config.json").write_text(
        json.dumps({"site:site": {"town": "Ely"}} | chain(key(9)))
    )
    return directory


@pytest.fixture(scope="module")
def node(modules):
    with Node(
        modules.with_name("site"), "--yang-dir", modules, "--config", modules / "config.json"
    ) as node:
        yield node


def test_a_submodule_sees_its_modules_types_and_a_namesake_is_named(node):
    node.merge({"site:motto": "onward"})
    assert patch(node, {"site:motto": "9"}).status_code == 400
    assert "ietf-system.yang is ignored, because the module ietf-system is built in" in node.log


def test_a_private_leaf_is_treated_as_a_secret(node):
    refusal = patch(node, {"site:site": {"community": "PRIVATE"}})
    assert refusal.status_code == 400 and "PRIVATE" not in refusal.text
    node.merge({"site:site": {"community": "hidden"}})
    assert "hidden" not in node.http.get("/restconf/data/site:site").text
    assert "hidden" in node.http.get("/restconf/data/site:site?content=config").text


def test_a_foreign_algorithm_is_refused_only_where_it_would_sign(node):
    node.merge(chain(key(1, algorithm="site:odd-mac")))
    state = node.http.get("/restconf/data/ietf-key-chain:key-chains-state/key-chain=c/key=1").json()
    assert state["ietf-key-chain:key"][0]["send-lifetime-active"]
    assert "unusable-algorithm" in patch(node, rift(0, link_ends()[0])).text


def test_config_supplies_the_data_of_a_module_that_is_new_to_the_store(modules, tmp_path):
    with Node(tmp_path / "node") as node:
        node.merge(chain(key(1)))
    with pytest.raises(StartFailed, match="The module site is new to this store"):
        Node(tmp_path / "node", "--yang-dir", modules).start()
    node = Node(tmp_path / "node", "--yang-dir", modules, "--config", modules / "config.json")
    with node:
        data = node.http.get("/restconf/data?content=config").json()["ietf-restconf:data"]
        assert data["site:site"] == {"town": "Ely"}
        assert [k["key-id"] for k in data["ietf-key-chain:key-chains"]["key-chain"][0]["key"]] == [
            "1"
        ]
        node.merge({"site:site": {"town": "Wells"}})
    with node:
        assert "Wells" in node.http.get("/restconf/data/site:site").text


def test_an_endless_configuration_is_refused(tmp_path):
    with pytest.raises(StartFailed, match="too large: the limit is 256 MiB"):
        Node(tmp_path / "node", "--config", "/dev/zero").start()
