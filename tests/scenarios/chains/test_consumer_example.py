"""The example consumer, on two real nodes that know nothing of it but its path."""

import ast
import json
from contextlib import ExitStack

import pytest

from harness.commands import keyturn
from harness.fleet import CHAINS, chain_with, key_entry, refused, roll, write_inventory
from harness.node import Node, StartFailed
from harness.paths import ROOT
from harness.waiting import wait_until
from keyturn.lab.ports import Ports
from tests.support.docs import code_blocks
from tests.support.keyed import patch

EXAMPLE = ROOT / "examples" / "consumer.py"


def use_of(node):
    reply = node.http.get(f"{CHAINS}/key-chain=beat/keyturn-key-chain:use=heartbeat,udp")
    return reply.json()["keyturn-key-chain:use"][0]


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    directory, chooser = tmp_path_factory.mktemp("beat"), Ports({})
    ports = [chooser.udp("a"), chooser.udp("b")]
    *_, option, component = code_blocks("docs/extending.md")[0].split()
    with ExitStack() as stack:
        nodes = [stack.enter_context(Node(directory / n, option, ROOT / component)) for n in "ab"]
        for node, (own, other) in zip(nodes, (ports, ports[::-1]), strict=True):
            config = json.loads(code_blocks("docs/extending.md", "json")[0])
            config["example-heartbeat:heartbeat"] |= {"port": own, "peer-port": other}
            node.merge(chain_with("beat", key_entry(1)) | config)
        for node in nodes:
            wait_until(lambda node=node: use_of(node)["peer"][0]["up"], "a heartbeat")
        yield nodes


@pytest.fixture
def inventory(nodes, tmp_path):
    return write_inventory(tmp_path / "hosts.yaml", {n.directory.name: n.variables for n in nodes})


def test_it_imports_nothing_of_keyturn_but_the_api():
    imports = (n for n in ast.walk(ast.parse(EXAMPLE.read_text())) if isinstance(n, ast.ImportFrom))
    assert {each.module for each in imports if "keyturn" in each.module} == {"keyturn.api"}


def test_it_goes_through_rollovers_with_no_heartbeat_refused(nodes, inventory):
    for _ in range(3):
        (key,) = roll(inventory, chain="beat")["keys"]
        for use in map(use_of, nodes):
            assert (use["send-key-id"], use["peer"][0]["key-id"]) == (str(key["id"]),) * 2
            assert use["errors"] == "0"
    assert "would be left behind" in refused(inventory, "--limit=a", chain="beat")
    assert "cannot take key" in refused(inventory, "--algorithm=md5", chain="beat")


def test_it_shows_in_show_and_the_metrics(nodes):
    node, key_id = nodes[0], use_of(nodes[0])["send-key-id"]
    assert "heartbeat udp" in keyturn("show", "key-chains", "--dir", node.directory).succeeded()
    assert "heartbeat" in keyturn("show", "uses", "--dir", node.directory).succeeded()
    sample = f'keyturn_use_send_key_id{{chain="beat",consumer="heartbeat",use="udp"}} {key_id}.0'
    assert sample in node.http.get("/metrics").text


def test_it_refuses_what_it_cannot_take_and_what_its_peer_needs(nodes):
    node, key_id = nodes[0], use_of(nodes[0])["send-key-id"]
    later = {"send-lifetime": {"start-date-time": "2090-01-01T00:00:00Z"}}
    for key, tag in [
        (key_entry(200, lifetime=later, **{"crypto-algorithm": "md5"}), "unusable-algorithm"),
        (key_entry(256, lifetime=later), "key-id-out-of-range"),
        (key_entry(key_id, "another secret"), "key-in-use"),
    ]:
        assert tag in patch(node, chain_with("beat", key)).text


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("nothing", "MODULE:CLASS"),
        ("absent:X", "cannot load absent"),
        ("json:loads", "no subclass"),
    ],
)
def test_a_component_that_cannot_be_loaded_is_named(tmp_path, name, cause):
    with pytest.raises(StartFailed, match=cause):
        Node(tmp_path / "node", "--component", name).start()
