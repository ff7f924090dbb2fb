"""A real node's events and pushed state, as NETCONF subscribers with different rights get them."""

from datetime import datetime

import pytest

from harness.node import Node
from tests.support.keyed import chain, in_seconds, key, span
from tests.support.netconf import IETF, Client, bare, create_subscription, name_of, text, texts

PUSH = f'xmlns="{IETF}yang-push"'
NACM = "ietf-netconf-acm:nacm"


def on_change(datastore, select):
    return (
        f"<datastore {PUSH}>ds:{datastore}</datastore>"
        f"<datastore-xpath-filter {PUSH}>{select}</datastore-xpath-filter><on-change {PUSH}/>"
    )


def denying(**rule):
    rule = {"name": next(iter(rule.values())), "action": "deny"} | {
        name.replace("_", "-"): value for name, value in rule.items()
    }
    return {NACM: {"rule-list": [{"name": "monitors", "rule": [rule]}]}}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("events") / "node") as node:
        user = {"name": "mo", "password": f"$0${node.password}"}
        group = {"name": "monitors", "user-name": ["mo"]}
        node.merge(
            {"ietf-system:system": {"authentication": {"user": [user]}}}
            | {NACM: {"groups": {"group": [group]}}},
        )
        yield node


@pytest.fixture
def admin(node):
    with Client(node.netconf_port, "admin", node.password) as client:
        yield client


@pytest.fixture
def monitor(node):
    with Client(node.netconf_port, "mo", node.password) as client:
        yield client


def test_time_alone_changes_the_send_key_and_the_clock_causes_no_patch(node, admin, monitor):
    monitor.ok(create_subscription("<filter><key-expiring/><send-key-changed/></filter>"))
    node.merge(chain(key(1, send=span(end=in_seconds(3600))), name="timed"))
    assert text(monitor.notification("key-expiring"), "key-chain") == "timed"
    select = "//key-chain[name='timed']/*[self::clock or self::send-key-id]"
    admin.establish(on_change("operational", select))
    assert text(admin.notification("push-update"), "clock")
    switch = in_seconds(1.5)
    node.merge(chain(key(2, send=span(switch)), name="timed"))
    event = monitor.notification("send-key-changed")
    assert (text(event, "old-key-id"), text(event, "new-key-id")) == ("1", "2")
    assert datetime.fromisoformat(text(event, "eventTime")) >= datetime.fromisoformat(switch)
    assert texts(admin.notification(), "target") == [
        "/ietf-key-chain:key-chains/key-chain=timed/keyturn-key-chain:send-key-id"
    ]


def test_pushed_data_has_no_secret_and_follows_the_rules_as_they_change(node, admin, monitor):
    node.merge(chain(key(1), name="hidden"))
    select = "/key-chains | /system | /nacm"
    for client in (admin, monitor):
        client.establish(on_change("running", select))
    whole, part = admin.notification(), monitor.notification()
    assert "hidden" in texts(part, "key-chain/name")
    assert (bool(texts(whole, "rule")), bool(texts(part, "rule"))) == (True, False)
    assert texts(whole, "keystring") == texts(whole, "password") == []
    node.merge(denying(path="/ietf-key-chain:key-chains/key-chain[name='hidden']"))
    assert "<operation>delete</operation>" in bare(monitor.notification())
    node.merge(chain(key(2), name="hidden"))
    node.merge(chain(key(2), name="shown"))
    update = monitor.notification()
    assert texts(update, "target") == ["/ietf-key-chain:key-chains/key-chain=shown"]
    assert texts(update, "keystring") == []


def test_a_denied_notification_is_neither_sent_nor_replayed(node, monitor):
    start = in_seconds(-0.001)
    node.merge(denying(notification_name="netconf-config-change"))
    monitor.ok(create_subscription(f"<startTime>{start}</startTime>"))
    node.merge(chain(name="unannounced"))
    with Client(node.netconf_port, "admin", node.password) as later:
        seen = [monitor.notification()]
        while text(seen[-1], "session-id") != str(later.id):
            seen.append(monitor.notification())
    assert "replayComplete" in map(name_of, seen)
    assert "netconf-config-change" not in map(name_of, seen)
