"""Stock NETCONF clients do real work on a node, starting from the manual's recipes."""

import re
import socket

import pytest
from lxml import etree
from ncclient.operations import RPCError

from harness.node import Node
from harness.paths import needs_program
from keyturn.lab.ports import free_ports
from tests.support.keyed import chain, in_seconds, key, span
from tests.support.netconf import NC, create_subscription, text, write_key
from tests.support.recipes import CHAINS, Operator, recipe

SENDS_KEY_1 = re.compile(r"<send-key-id[^>]*>1</send-key-id>")
CHANGES = "<filter><netconf-config-change/></filter>"
EVENTS = "docs/events.md"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("clients") / "node") as node:
        yield node


@pytest.fixture
def operator(node, tmp_path):
    yield Operator(node, tmp_path)
    node.http.delete(CHAINS)


def test_ncclient_logs_in_past_an_unrelated_key_and_confirms_a_commit(operator):
    write_key(operator.home / ".ssh" / "id_ed25519")
    assert operator.python(recipe("python", "node.locked")) == "sending key 1\n"
    assert operator.secret() == "example one"


def test_ncclient_discovers_subscribes_and_understands_errors(node, operator):
    with node.netconf() as session:
        for capability in (":candidate", ":confirmed-commit", ":notification", ":with-defaults"):
            assert capability in session.server_capabilities
        assert "module keyturn-rift " in session.get_schema("keyturn-rift").data
        session.dispatch(etree.fromstring(recipe("xml", "establish-subscription", EVENTS)))
        assert text(session.take_notification(timeout=60).notification_ele, "push-update/id")
        session.edit_config(recipe("xml", "<config"), target="running")
        patch = session.take_notification(timeout=60).notification_ele
        assert text(patch, "edit/value/key-chain/send-key-id") == "1"
        tagged = session.get_config("running", with_defaults="report-all-tagged").data
        assert list(tagged.find(".//{*}accept-tolerance/{*}duration").attrib.values()) == ["true"]
        with pytest.raises(RPCError) as refused:
            session.edit_config(recipe("xml", "<config").replace(">1<", ">x<"), target="running")
        assert (refused.value.tag, refused.value.path[-6:]) == ("invalid-value", "key-id")


def test_ncclient_hears_of_a_key_that_runs_out(node, operator):
    ending = chain(key(1, send=span(end=in_seconds(3600))), name="short")
    assert node.http.patch(CHAINS, json=ending).is_success
    shown = operator.python(recipe("python", "create_subscription", EVENTS))
    assert shown.startswith("short needs a new key by 2")


def test_ncclient_takes_a_call_from_a_node(tmp_path):
    [port] = free_ports(1, socket.SOCK_STREAM)
    with Node(tmp_path / "node", "--call-home", f"127.0.0.1:{port}") as node:
        operator = Operator(node, tmp_path)
        script = recipe("python", "call_home").replace("4334", str(port))
        assert "<current-datetime>" in operator.python(script)


def test_netconf_console_discovers_subscribes_and_commits(operator):
    command = recipe("sh", "netconf-console2").replace("--db", "--hello --create-subscription --db")
    shown = operator.shell(command, typed=f"{operator.node.password}\n")
    assert "urn:keyturn:yang:rift?module=keyturn-rift" in shown
    assert "<netconf-config-change" in shown
    assert SENDS_KEY_1.search(shown)
    assert operator.secret() == "example one"


@needs_program("ssh")
def test_scrapli_netconf(operator):
    assert SENDS_KEY_1.search(operator.python(recipe("python", "NetconfDriver")))
    assert operator.secret() == "example one"


def test_ansible_changes_once_and_reads_state(operator):
    play = recipe("yaml", "netconf_config")
    operator.write("keys.yaml", play + play.partition("  tasks:\n")[2])
    shown = operator.shell(recipe("sh", "ansible-playbook"))
    assert re.search(r"ok=6 +changed=1 ", shown)
    assert SENDS_KEY_1.search(shown)
    assert operator.secret() == "example one"


@needs_program("ssh")
def test_openssh(operator):
    # ssh finds its files through the passwd entry, whatever HOME says.
    own_files = 'ssh() { command ssh -F none -o UserKnownHostsFile=.ssh/known_hosts "$@"; }\n'
    subscribe = f'</hello>]]>]]><rpc message-id="0">{create_subscription(CHANGES)}</rpc>'
    shown = operator.shell(own_files + recipe("sh", "-s admin@").replace("</hello>", subscribe))
    hello, *rest = map(etree.fromstring, shown.encode().split(b"]]>]]>")[:-1])
    by_id = {message.get("message-id"): message for message in rest}
    edited, state = by_id["1"], by_id["2"]
    assert text(by_id[None], "netconf-config-change/changed-by/username") == "admin"
    assert (hello.tag, edited[0].tag) == (f"{{{NC}}}hello", f"{{{NC}}}ok")
    assert text(state, "key-chains-state/key-chain/send-key-id") == "1"
    assert operator.secret() == "example one"


@needs_program("yangcli")
def test_yangcli_fetches_the_modules_and_edits_by_them(node, operator):
    entry = etree.fromstring(recipe("xml", "<config"))[0][0]
    operator.write("chain.xml", etree.tostring(entry, encoding="unicode"))
    operator.write(
        "script",
        "create-subscription\n"
        "create /key-chains/key-chain --value=@chain.xml\n"
        "merge /key-chains/key-chain[name='fabric']/last-key-expiry --value=drop\n"
        "commit\n"
        "xget /key-chains\n"
        "quit\n",
    )
    shown = operator.run(
        "yangcli",
        *("--server=127.0.0.1", f"--ncport={node.netconf_port}", "--user=admin"),
        *(f"--password={node.password}", "--batch-mode", "--run-script=script"),
        *(f"--auto{kept}=false" for kept in ("aliases", "history", "uservars")),
    )
    for line in ("netconf-config-change {", "last-key-expiry drop", "send-key-id 1"):
        assert line in shown
    assert operator.secret() == "example one"
