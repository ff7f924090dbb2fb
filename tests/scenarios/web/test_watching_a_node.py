"""A real node's events, metrics, health and log, as its keys change by time alone."""

import json
import os
import socket
import subprocess

import httpx
import pytest
from lxml import etree

from harness.node import Node
from harness.paths import BIN
from harness.waiting import wait_until
from keyturn_datapath.keychain import parse_time
from tests.support.docs import code_blocks
from tests.support.keyed import chain, in_seconds, key, link_ends, rift, span, write
from tests.support.restconf import listening, notification

OWN = "keyturn-key-chain:"


@pytest.fixture(scope="module")
def transport():
    return link_ends()[0]


@pytest.fixture(scope="module")
def node(tmp_path_factory, transport):
    with Node(tmp_path_factory.mktemp("watched") / "node", "--log-format", "json") as node:
        write(node, chain(key(1)) | rift(0, transport, **{"protect-adjacencies": False}))
        wait_until(lambda: logged(node, "send-key-changed"), "the first key")
        yield node


def logged(node, event):
    lines = node.log.rpartition("\n")[0].splitlines()
    return [entry["fields"] for entry in map(json.loads, lines) if entry.get("event") == event]


def netconf_events(session):
    """Yield the name and the time of each notification."""
    while received := session.take_notification(timeout=30):
        time, content = received.notification_ele
        yield etree.QName(content).localname, parse_time(time.text)


def test_a_stray_packet_is_reported_counted_and_explained(node, transport):
    with listening(node.http, "/streams/NETCONF/json") as stream:
        with socket.socket(type=socket.SOCK_DGRAM) as stray:
            stray.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
            stray.sendto(b"not RIFT", ("127.0.0.1", transport["lie-rx-port"]))
        events = map(notification, stream)
        failure = next(e for name, e in events if name == "keyturn-rift:authentication-failure")
    cause = "missing-outer-security-envelope"
    assert (failure["interface"], failure["counter"]) == ("if0", cause)
    metrics = node.http.get("/metrics", headers={"Accept": "text/plain"})
    assert f'errors_total{{cause="{cause}",interface="if0"}} 1.0' in metrics.text
    assert node.http.get("/metrics", auth=httpx.Auth()).status_code == 401
    assert wait_until(lambda: logged(node, "authentication-error"))[0]["interface"] == "if0"


def test_the_commands_of_the_troubleshooting_page_work(node):
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "DIR": str(node.directory), "PATH": path}
    [script] = code_blocks("docs/troubleshooting.md")
    shown = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr
    assert "one-way" in shown.stdout


def test_a_chain_that_runs_out_is_told_on_both_protocols_and_never_early(node):
    def health():
        return node.http.get("/health", auth=httpx.Auth())

    assert health().json() == {"status": "ok"}
    with node.netconf() as session, listening(node.http, "/streams/NETCONF/json") as stream:
        session.create_subscription()
        end = in_seconds(1.5)
        write(node, chain(key(1, send=span(end=end)), **{"last-key-expiry": "drop"}))
        by_restconf, by_netconf = {}, {}
        events = map(notification, stream)
        while not {OWN + "no-valid-key", OWN + "send-key-changed"} <= by_restconf.keys():
            by_restconf.update([next(events)])
        events = netconf_events(session)
        while not {"no-valid-key", "send-key-changed"} <= by_netconf.keys():
            by_netconf.update([next(events)])
    assert by_restconf[OWN + "no-valid-key"] == {"key-chain": "c"}
    assert by_restconf[OWN + "send-key-changed"] == {
        "key-chain": "c",
        "old-key-id": "1",
        "keyturn-rift:interface": ["if0"],
    }
    assert min(by_netconf["no-valid-key"], by_netconf["send-key-changed"]) >= parse_time(end)
    wait_until(lambda: health().status_code == 503, "the health check to fail")
    assert wait_until(lambda: logged(node, "no-valid-key")) == [{"key-chain": "c", "kept": "none"}]
    reason = node.http.get("/restconf/data/keyturn-rift:rift/interface=if0/down-reason")
    assert "Nothing is sent, because key chain 'c' has no key that is valid" in reason.text
