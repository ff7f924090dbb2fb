"""`keyturn serve`: its first configuration, a user's modules, and what stops it from starting."""

import json
import socket
import stat
from functools import cache

import pytest
from ncclient.operations import RPCError

from harness.node import Node, StartFailed
from harness.paths import SHARED, needs_shared
from keyturn.components.settings import StartError
from keyturn.daemon.config_file import read_config_file
from keyturn.daemon.models import node_schema
from keyturn.engine.diff import changes
from tests.support.keyed import chain, key, patch, write

CHAIN = "/restconf/data/ietf-key-chain:key-chains/key-chain=c"
JSON = json.dumps(chain(key(1, "sécret <&> ")), indent=2, ensure_ascii=False)
XML = """<key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain">
  <!-- the only chain -->
  <key-chain>
    <name>c</name>
    <key>
      <key-id>1</key-id>
      <crypto-algorithm>hmac-sha-256</crypto-algorithm>
      <key-string><keystring>sécret &lt;&amp;> </keystring></key-string>
    </key>
  </key-chain>
</key-chains>
"""
NETCONF = 'xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"'
PROTOCOL = """module gossip {
  yang-version 1.1; namespace "urn:example:gossip"; prefix g;
  import ietf-routing { prefix rt; }
  import ietf-key-chain { prefix kc; }
  identity gossip { base rt:routing-protocol; }
  augment "/rt:routing/rt:control-plane-protocols/rt:control-plane-protocol" {
    when "derived-from-or-self(rt:type, 'g:gossip')";
    container gossip { leaf key-chain { type kc:key-chain-ref; } }
  }
}"""

schema = cache(node_schema)


def read(directory, content):
    (directory / "config").write_bytes(content if type(content) is bytes else content.encode())
    return read_config_file(schema(), directory / "config")


@pytest.mark.parametrize(
    "content",
    [
        XML,
        f"\ufeff{XML}".replace("\n", "\r\n"),
        f'<?xml version="1.0" encoding="UTF-8"?>\n{XML}',
        f'<?xml version="1.0" encoding="ISO-8859-1"?>{XML}'.encode("latin-1"),
        f'<?xml version="1.0" encoding="UTF-16"?>{XML}'.encode("utf-16"),
        f"<config>{XML}</config>",
        f'<rpc-reply {NETCONF} message-id="1"><data>{XML}</data></rpc-reply>',
        f'{XML}<interfaces xmlns="urn:ietf:params:xml:ns:yang:ietf-interfaces"/>',
        f"\ufeff\r\n{JSON}\r\n",
        JSON.encode("utf-16"),
        f'{{"ietf-restconf:data": {JSON}}}',
    ],
    ids=range(11),
)
def test_a_config_file_means_the_same_however_it_was_saved(tmp_path, content):
    expected = read(tmp_path, JSON)
    assert expected
    assert not list(changes(expected, read(tmp_path, content)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("key-chains:\n  - name: c\n", "key-chains must be a mapping"),
        (JSON[:-3], "not valid at line"),
        (JSON.encode("latin-1"), "not UTF-8"),
        (XML.replace("</key>", ""), "not well-formed at line 10"),
        (XML.replace("hmac-sha-256", "rot13"), r"key\[key-id='1'\]/crypto-algorithm"),
        (f'<!DOCTYPE a [<!ENTITY b "c">]>{XML}', "document type declaration"),
    ],
    ids=range(7),
)
def test_a_wrong_config_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    with pytest.raises(StartError, match=f"/config[: ].*{cause}") as refusal:
        read(tmp_path, content)
    assert "cret" not in str(refusal.value).replace("secret", "")


@needs_shared
def test_the_examples_of_rfc_8177_are_config_files():
    samples = sorted((SHARED / "samples").glob("*.xml"))
    assert len(samples) == 3
    for sample in samples:
        assert schema() / "key-chains" in read_config_file(schema(), sample)


def refusal(directory, *arguments):
    with pytest.raises(StartFailed) as failed, Node(directory, *arguments):
        pass
    assert "Traceback" not in str(failed.value)
    return str(failed.value).splitlines()[-1]


def test_config_fills_an_empty_store_and_never_undoes_a_later_edit(tmp_path):
    file = tmp_path / "config.json"
    file.write_text(JSON.replace('"crypto-algorithm": "hmac-sha-256",', ""))
    assert "crypto-algorithm is mandatory" in refusal(tmp_path / "node", "--config", file)
    file.write_text(JSON)
    node = Node(tmp_path / "node", "--config", file)
    with node:
        assert stat.S_IMODE(node.directory.stat().st_mode) == 0o700
        write(node, chain(key(2)))
    assert node.process.returncode == 0
    with node:
        [found] = node.http.get(CHAIN).json()["ietf-key-chain:key-chain"]
        assert [entry["key-id"] for entry in found["key"]] == ["1", "2"]
        assert "config.json is not read" in node.log


def test_a_second_process_on_the_directory_is_turned_away(tmp_path):
    with Node(tmp_path / "node") as node:
        assert "in use" in refusal(node.directory)
        write(node, chain(key(1)))


@pytest.mark.parametrize("protocol", ["NETCONF", "RESTCONF"])
def test_a_port_in_use_is_named(tmp_path, protocol):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal(tmp_path / "node", f"--{protocol.lower()}-port", port)
    assert f"{protocol} on 127.0.0.1:{port}: Address already in use" in message


def test_a_users_module_is_stored_and_validated_and_holds_on_to_its_chain(tmp_path):
    models = tmp_path / "models"
    models.mkdir()
    (models / "gossip.yang").write_text(PROTOCOL)
    instance = {"type": "gossip:gossip", "name": "g", "gossip:gossip": {"key-chain": "c"}}
    routing = {
        "ietf-routing:routing": {"control-plane-protocols": {"control-plane-protocol": [instance]}}
    }
    node = Node(tmp_path / "node", "--yang-dir", models)
    with node:
        assert "instance-required" in patch(node, routing).text
        write(node, chain(key(1)) | routing)
    assert "--yang-dir" in refusal(node.directory)
    with node:
        refused = node.http.delete(CHAIN)
        assert (refused.status_code, "instance-required" in refused.text) == (409, True)
        with node.netconf() as session, pytest.raises(RPCError, match="refers to"):
            removal = XML.replace("<key-chain>", '<key-chain operation="delete">')
            session.edit_config(target="running", config=f"<config>{removal}</config>")
        assert node.http.delete("/restconf/data/ietf-routing:routing").status_code == 204
        assert node.http.delete(CHAIN).status_code == 204


def test_a_start_imports_no_large_library_that_it_can_do_without(tmp_path):
    environment = {"PYTHONPROFILEIMPORTTIME": "1", "XDG_CACHE_HOME": str(tmp_path)}

    def imported(name):
        with Node(tmp_path / name, environment=environment) as node:
            return {line.rpartition("|")[2].strip() for line in node.log.splitlines()}

    first, second = imported("first"), imported("second")
    spared = {"ncclient", "nornir", "pyroute2", "rich"}
    assert "asyncssh" in second and not (first | second) & spared
    assert "pyang" in first - second
