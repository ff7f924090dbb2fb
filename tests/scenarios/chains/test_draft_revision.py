"""`serve --key-chain-revision 2017-02-16`, judged by yanglint with only what the node hands out."""

import re

import pytest
from lxml import etree
from pyangbind.lib.serialise import pybindIETFXMLDecoder, pybindJSONDecoder

from harness.commands import keyturn
from harness.fleet import common_keys, report, roll, write_inventory
from harness.node import JSON, Node
from harness.paths import SHARED, needs_program, needs_shared
from harness.waiting import wait_until
from keyturn import classes
from keyturn_models import DRAFT_KEY_CHAIN
from tests.support.judge import Judge, unwrapped
from tests.support.keyed import chain, key, link_ends, rift, write
from tests.support.model_trees import pyang

DRAFT = ("--key-chain-revision", "2017-02-16")
DATA, XML = "/restconf/data", "application/yang-data+xml"
CONFIG, STATE = "ietf-key-chain:key-chains", "ietf-key-chain:key-chains-state"
FILTER = '<key-chains-state xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain"/>'
WATCH = """module watch {
  yang-version 1.1; namespace "urn:keyturn:test:watch"; prefix w;
  import ietf-key-chain { prefix k; revision-date 2017-02-16; }
  leaf watched { type k:key-chain-state-ref { require-instance false; } }
  leaf seen { config false; type k:key-chain-state-ref; }
  augment /k:key-chains/k:key-chain { leaf owner { type string; } }
}"""


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """One node of each revision, with a link between them."""
    home = tmp_path_factory.mktemp("draft")
    (home / "watch.yang").write_text(WATCH)
    with Node(home / "draft", *DRAFT, "--yang-dir", home) as draft, Node(home / "rfc") as rfc:
        for level, (node, end) in enumerate(zip((draft, rfc), link_ends(), strict=True)):
            write(node, chain(key(1)) | rift(level, end))
        write(draft, {"watch:watched": "c"} | chain(name="c", **{"watch:owner": "us"}))
        for node in (draft, rfc):
            wait_until(lambda it=node: "three-way" in it.http.get(f"{DATA}/{STATE}").text)
        yield draft, rfc


@needs_program("yanglint")
@pytest.mark.parametrize("form", [JSON, XML])
def test_an_unfiltered_read_fits_the_modules_that_the_node_serves(nodes, tmp_path, form):
    draft = nodes[0]
    judge = Judge(draft.http, tmp_path)
    assert {m["name"]: m.get("revision") for m in judge.modules}["ietf-key-chain"] == DRAFT[1]
    whole = unwrapped(draft.http.get(DATA, headers={"Accept": form}).text)
    assert "key-chains-state" in whole and "nonces" in whole and "secret number" not in whole
    judge.lint("get", form, whole, "{}")


def test_netconf_has_state_only_in_its_own_tree(nodes):
    with nodes[0].netconf() as session:
        data = session.get().data_ele
        assert "key-chain-state-ref" in session.get_schema("ietf-key-chain", DRAFT[1]).data
        for path in ("key-chains/*/{*}last-modified-timestamp", "key-chains//{*}counter"):
            assert data.find(f"{{*}}{path}") is None
            assert data.find(f"{{*}}{path.replace('chains', 'chains-state')}") is not None
        assert session.get_config("running").data_ele.find("{*}key-chains-state") is None
        assert len(session.get(("xpath", "//*[local-name()='nonces']")).data_ele) == 2


@needs_shared
def test_the_tree_is_the_drafts():
    def nodes_of(tree):
        found = re.findall(r"\+--(r[wo] |:)(\S+)( +(?![|+{])\S+)?", tree)
        return [(mode, name, kind.strip()) for mode, name, kind in found]

    text = (SHARED / "specs/draft-ietf-rtgwg-yang-key-chain-15.txt").read_text()
    text = text[text.index("+--rw key-chains") : text.rindex("4. Key Chain YANG Model")]
    text = re.sub(r"Lindem, et al.*?February 2017 ", "", text)
    text = re.sub(r"[| ]+ (yang:date-and-time)", r" \1", text)
    ours = pyang("--format", "tree", DRAFT_KEY_CHAIN).stdout
    assert nodes_of(ours) == nodes_of(text) and len(nodes_of(ours)) > 120


@needs_shared
@pytest.mark.parametrize("sample", ["a1", "a2", "a3"])
def test_the_examples_load(tmp_path, sample):
    """RFC 8177 has the draft's three, which the draft's text at hand shows without their tags."""
    config = SHARED / f"samples/rfc8177-{sample}.xml"
    with Node(tmp_path / "node", *DRAFT, "--config", config) as node:
        (loaded,) = node.http.get(f"{DATA}/{STATE}").json()[STATE]["key-chain"]
    assert len(loaded["key"]) == config.read_text().count("<key-id>")


def test_one_store_opens_under_either_revision(tmp_path):
    with Node(tmp_path / "node") as node:
        write(node, chain(key(1, algorithm="cleartext")))
    for options, spelling in ((DRAFT, "clear-text"), ((), "cleartext")):
        with Node(tmp_path / "node", *options) as node:
            for top in (CONFIG, STATE):
                assert f'"ietf-key-chain:{spelling}"' in node.http.get(f"{DATA}/{top}").text
            write(node, chain(key(2, algorithm=spelling)))


def test_access_rules_may_name_either_tree(nodes):
    draft = nodes[0]
    for name in ("by-config", "by-state"):
        write(draft, chain(key(1), name=name))
    rules = [
        {"name": name, "path": f"/{top}/key-chain[name='{name}']", "action": "deny"}
        for name, top in (("by-config", CONFIG), ("by-state", STATE))
    ]
    nacm = {
        "groups": {"group": [{"name": "g", "user-name": ["u"]}]},
        "rule-list": [{"name": "g", "group": ["g"], "rule": rules}],
    }
    system = {"authentication": {"user": [{"name": "u", "password": "$0$a password"}]}}
    write(draft, {"ietf-system:system": system, "ietf-netconf-acm:nacm": nacm})
    with draft.client("u", "a password") as http:
        (data,) = http.get(DATA).json().values()
    assert [each["name"] for each in data[STATE]["key-chain"]] == ["c"]
    assert [each["name"] for each in data[CONFIG]["key-chain"]] == ["by-state", "c"]
    for name in ("by-config", "by-state"):
        draft.http.delete(f"{DATA}/{CONFIG}/key-chain={name}").raise_for_status()


def test_a_subscriber_hears_of_state(nodes):
    request = f"""<establish-subscription
      xmlns="urn:ietf:params:xml:ns:yang:ietf-subscribed-notifications"
      xmlns:p="urn:ietf:params:xml:ns:yang:ietf-yang-push">
      <p:datastore xmlns:d="urn:ietf:params:xml:ns:yang:ietf-datastores"
      >d:operational</p:datastore>
      <p:datastore-subtree-filter>{FILTER}</p:datastore-subtree-filter><p:on-change/>
    </establish-subscription>"""
    with nodes[0].netconf() as session:
        session.dispatch(etree.fromstring(request))
        assert "nonces" in session.take_notification(timeout=30).notification_xml
        assert "key-chains-state/" in session.take_notification(timeout=30).notification_xml


@pytest.mark.parametrize("which", [0, 1])
def test_the_classes_decode_the_state_of_either(nodes, which):
    with nodes[which].netconf() as session:
        data = session.get(("subtree", FILTER)).data_ele
    for foreign in data.findall(".//{*}owner"):
        foreign.getparent().remove(foreign)
    from_xml = pybindIETFXMLDecoder.decode(etree.tostring(data).decode(), classes, "ietf_key_chain")
    members = nodes[which].http.get(f"{DATA}/{STATE}").json()
    members[STATE]["key-chain"][0].pop("watch:owner", None)
    from_json = pybindJSONDecoder.load_ietf_json(members, classes, "ietf_key_chain")
    for read in (from_xml, from_json):
        state = read.key_chains_state.key_chain["c"]
        assert state.interface["if0"].security.nonces.last_sent > 0 and state.send_key_id == 1


def test_a_fleet_of_both_is_rolled_audited_and_shown(nodes, tmp_path):
    hosts = {node.directory.name: node.variables for node in nodes}
    inventory = write_inventory(tmp_path / "inventory.yaml", hosts)
    roll(inventory, chain="c")
    assert common_keys(inventory, "c").keys() == {2}
    assert {f["kind"] for f in report(inventory, "audit")["findings"]} == {"unsigned-accepted"}
    assert "if0" in keyturn("show", "uses", "--dir", nodes[0].directory).succeeded()
    assert "keyturn_use_send_key_id{" in nodes[0].http.get("/metrics").text
