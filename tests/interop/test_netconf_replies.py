"""Every kind of NETCONF reply is valid for libyang, by the modules that the node serves."""

import socket

import pytest
from lxml import etree

from harness.node import Node
from harness.paths import ROOT, needs_program
from harness.waiting import wait_until
from tests.support.judge import Judge, unwrapped
from tests.support.keyed import chain, in_seconds, key, link_ends, rift, span
from tests.support.netconf import (
    IETF,
    Client,
    create_subscription,
    edit_config,
    get,
    get_config,
    get_schema,
    name_of,
    rpc,
    subscribed,
    text,
    texts,
)
from tests.support.restconf import DATA, XML

pytestmark = pytest.mark.timeout(300)

ORIGIN = {"origin-authentication": {"key-chain": "c"}, "prefix": [{"prefix": "192.0.2.0/24"}]}
DEPOT = {
    "depot:values": {"vehicle": "depot:van", "target": "/depot:depot/bay[name='a']", "either": 1},
    "depot:depot": {"bay": [{"name": "a", "serves": "depot-extras:tricycle"}], "stops": ["x"]},
}
PUSH = f'xmlns="{IETF}yang-push"'


@pytest.fixture(scope="module")
def link():
    return link_ends()


@pytest.fixture(scope="module")
def node(tmp_path_factory, link):
    """A node with a neighbor, routes, a lock, a subscription and a user's own modules."""
    directory = tmp_path_factory.mktemp("replies")
    keys = chain(
        key(1), key(2, b"\0\1", send=span("2999-01-01T00:00:00Z", duration=60), algorithm="md5")
    )
    with (
        Node(directory / "leaf", "--yang-dir", ROOT / "tests/models") as leaf,
        Node(directory / "spine") as spine,
    ):
        leaf.merge(keys | rift(0, link[0], **ORIGIN) | DEPOT)
        spine.merge(keys | rift(1, link[1], **ORIGIN))
        routes = f"{DATA}/keyturn-rift:rift/route"
        wait_until(lambda: "next-hop" in leaf.http.get(routes).text, timeout=120)
        with Client(leaf.netconf_port, "admin", leaf.password) as bystander:
            bystander.establish(datastore("running") + f"<on-change {PUSH}/>")
            yield leaf


@pytest.fixture
def client(node):
    with Client(node.netconf_port, "admin", node.password) as client:
        yield client


@pytest.fixture(scope="module")
def judge(node, tmp_path_factory):
    return Judge(node.http, tmp_path_factory.mktemp("modules"))


def state_of(node):
    return unwrapped(node.http.get(DATA).text)


def written(element):
    return etree.tostring(element, encoding="unicode")


def content_of(data):
    return unwrapped(written(data))


def datastore(name):
    return f'<datastore {PUSH} xmlns:ds="{IETF}datastores">ds:{name}</datastore>'


def get_data(name, more=""):
    return (
        f'<get-data xmlns="{IETF}netconf-nmda" xmlns:ds="{IETF}datastores">'
        f"<datastore>ds:{name}</datastore>{more}</get-data>"
    )


def defaults(mode):
    return f'<with-defaults xmlns="{IETF}netconf-with-defaults">{mode}</with-defaults>'


def test_the_judge_knows_what_get_schema_gives_and_finds_faults(client, judge):
    listed = texts(client.data(get("<netconf-state><schemas/></netconf-state>")), "identifier")
    fetched = {name: client.data(get_schema(name)).text for name in listed}
    assert fetched == {file.stem: file.read_text() for file in judge.directory.glob("*.yang")}
    xml = content_of(client.data(get_config()))
    for wrong in (xml.replace("<key-id>1<", "<key-id>x<"), xml.replace("<name>c<", "<name>d<")):
        with pytest.raises(ValueError):
            judge.parse(wrong, XML, whole=True, state=False)


@pytest.mark.parametrize("mode", ["explicit", "trim", "report-all", "report-all-tagged"])
def test_configuration_and_state_in_each_mode_of_defaults(client, judge, mode):
    client.ok("<lock><target><running/></target></lock>")
    configuration = content_of(client.data(get_config(more=defaults(mode))))
    judge.parse(configuration, XML, whole=True, state=False)
    everything = content_of(client.data(f"<get>{defaults(mode)}</get>"))
    for name in ("neighbor", "tie", "route", "locks", "subscription", "problem", "statistics"):
        assert f"<{name}" in everything
    judge.parse(everything, XML, whole=True)
    client.ok("<close-session/>")


@pytest.mark.parametrize(
    ("request_", "whole"),
    [
        (get_data("intended"), False),
        (get_data("operational", "<with-origin/>"), True),
        (get_data("operational", "<config-filter>false</config-filter>"), False),
        (get_data("operational", "<max-depth>3</max-depth>"), False),
        ('<get><filter type="xpath" select="//counter[packets > 0]/bytes"/></get>', False),
        (get("<key-chains><key-chain><key><lifetime/></key></key-chain></key-chains>"), False),
        (get("<key-chains-state/>"), False),
    ],
)
def test_other_datastores_and_selections(client, judge, request_, whole):
    xml = content_of(client.data(request_)).replace("key-chains-state", "key-chains")
    assert xml
    judge.parse(xml, XML, whole=whole)


@needs_program("yanglint")
@pytest.mark.parametrize(
    ("request_", "name"),
    [
        (get_schema("keyturn-rift"), "data"),
        (get_data("running"), "data"),
        ('<clear-statistics xmlns="urn:keyturn:yang:rift"/>', "ok"),
        ("<cancel-commit/>", "rpc-error"),
        (edit_config('<rift xmlns="urn:keyturn:yang:rift"><level/></rift>'), "rpc-error"),
        (
            subscribed(
                "establish-subscription",
                "<stream>NETCONF</stream><replay-start-time>2001-01-01T00:00:00Z</replay-start-time>",
            ),
            "replay-start-time-revision",
        ),
    ],
)
def test_the_output_and_errors_of_operations(node, client, judge, request_, name):
    reply = client.ask(request_)
    assert text(reply, name) is not None
    judge.lint("nc-reply", XML, written(reply), state_of(node), rpc(request_))


@needs_program("yanglint")
def test_every_notification(node, link, client, judge):
    with Client(node.netconf_port, "admin", node.password) as old_style:
        start = "2001-01-01T00:00:00Z"
        old_style.ok(
            create_subscription(f"<startTime>{start}</startTime><stopTime>{start}</stopTime>")
        )
        seen = [old_style.notification() for _ in range(2)]
    named = (
        "<stream-filter><name>f</name><stream-xpath-filter>{}</stream-xpath-filter></stream-filter>"
    )
    client.ok(edit_config(subscribed("filters", named.format("/*"))))
    stream = client.establish(
        "<stream>NETCONF</stream><stream-filter-name>f</stream-filter-name>"
        f"<replay-start-time>{start}</replay-start-time>"
    )
    client.establish(datastore("running") + f"<on-change {PUSH}/>")
    client.ok(edit_config(subscribed("filters", named.format("true()"))))
    node.merge(chain(key(1, send=span(end=in_seconds(3600))), name="short"))
    while name_of(seen[-1]) != "key-expiring":
        seen.append(client.notification())
    node.merge(chain(key(1, send=span(end=start)), name="short"))
    client.ok("<commit><confirmed/></commit>")
    client.ok("<commit/>")
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        stranger.sendto(b"no envelope", ("127.0.0.1", link[0]["lie-rx-port"]))
    awaited = {
        *("send-key-changed", "key-expiring", "no-valid-key"),
        *("adjacency-changed", "authentication-failure"),
        *(f"netconf-{name}" for name in ("config-change", "confirmed-commit")),
        *("netconf-session-start", "netconf-session-end"),
        *("replay-completed", "subscription-modified", "push-update", "push-change-update"),
    }
    while not awaited <= set(map(name_of, seen)):
        seen.append(client.notification())
    client.ok(subscribed("kill-subscription", f"<id>{stream}</id>"))
    seen.append(client.notification("subscription-terminated"))
    state = state_of(node)
    for notification in {name_of(one): one for one in seen}.values():
        judge.lint("nc-notif", XML, written(notification), state)
