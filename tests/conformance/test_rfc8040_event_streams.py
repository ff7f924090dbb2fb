"""RFC 8040 section 6: notifications as server-sent events."""

import time
from contextlib import ExitStack

import pytest
from lxml import etree

from harness.waiting import wait_until
from keyturn.operations.events import timestamp
from keyturn.restconf.limits import Limits
from tests.support.depot import NAMESPACE
from tests.support.restconf import DATA, DEPOT, JSON, error_of, listening, notification, serving

STREAM = "/streams/NETCONF/json"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    limits = Limits(heartbeat_seconds=0.1, queued_events=50)
    with serving(tmp_path_factory.mktemp("streams"), limits=limits) as depot:
        yield depot


def arrival(bay, **more):
    return "depot:arrived", {"bay": bay, **more}


def test_the_stream_list_gives_a_location_for_each_encoding(server):
    streams = server.http.get(f"{DATA}/ietf-restconf-monitoring:restconf-state/streams").json()
    (stream,) = streams["ietf-restconf-monitoring:streams"]["stream"]
    assert (stream["name"], stream["replay-support"]) == ("NETCONF", True)
    places = {access["encoding"]: access["location"] for access in stream["access"]}
    with (
        listening(server.http, places["json"]) as in_json,
        listening(server.http, places["xml"]) as in_xml,
    ):
        server.announce(bay="two\r\nlines\n\ndata: <é>")
        assert notification(next(in_json)) == arrival("two\r\nlines\n\ndata: <é>")
        message = etree.fromstring(next(in_xml))
    assert message.tag == "{urn:ietf:params:xml:ns:netconf:notification:1.0}notification"
    assert message.findtext(f"*/{{{NAMESPACE}}}bay") == "two\r\nlines\n\ndata: <é>"


def test_an_edit_is_announced(server):
    with listening(server.http, STREAM) as events:
        server.http.put(f"{DEPOT}/name", json={"depot:name": "announced"})
        name, change = notification(next(events))
    assert name == "ietf-netconf-notifications:netconf-config-change"
    assert change["changed-by"]["username"] == "ada"


@pytest.mark.parametrize(
    "chosen", ["/depot:arrived[depot:weight > 5]", "/depot:arrived/weight = 9", "/*/bay='heavy'"]
)
def test_a_filter_chooses_events(server, chosen):
    with listening(server.http, STREAM, filter=chosen) as events:
        server.announce(bay="light", weight=1)
        server.announce(bay="heavy", weight=9)
        assert notification(next(events)) == arrival("heavy", weight=9)


def test_replay_sends_the_past_and_ends_at_the_stop_time(server):
    start = timestamp(time.time()).replace("Z", "+00:00")
    with listening(server.http, STREAM) as live:
        server.announce(bay="past")
        next(live)
    span = f"start-time={start}&stop-time={timestamp(time.time())}"
    server.announce(bay="too late")
    with listening(server.http, f"{STREAM}?{span}") as events:
        assert [notification(data) for data in events] == [
            arrival("past"),
            ("nc-notifications:replayComplete", {}),
            ("nc-notifications:notificationComplete", {}),
        ]


@pytest.mark.parametrize(
    "query",
    [
        "start-time=yesterday",
        "start-time=2023-02-29T00:00:00Z",
        "start-time=2999-01-01T00:00:00Z",
        "stop-time=2999-01-01T00:00:00Z",
        "start-time=2020-01-02T00:00:00Z&stop-time=2020-01-01T00:00:00Z",
        "filter=/depot:arrived[",
        "filter=/nowhere:arrived",
        "filter=",
        "depth=1",
    ],
)
def test_a_wrong_parameter_is_refused(server, query):
    error_of(server.http.get(f"{STREAM}?{query}"), 400)


def test_other_requests_for_a_stream_are_refused(server):
    error_of(server.http.get("/streams/SNMP/json"), 404)
    error_of(server.http.get(STREAM, headers={"accept": JSON}), 406)
    error_of(server.http.post(STREAM), 405)


def test_head_answers_at_once_and_takes_no_subscription(server):
    for _ in range(130):
        reply = server.http.head(STREAM)
        assert (reply.status_code, reply.headers["content-type"]) == (200, "text/event-stream")


def test_a_quiet_stream_gets_comments_and_ends_when_its_client_leaves(server):
    with server.http.stream("GET", STREAM) as response:
        lines = response.iter_lines()
        assert next(lines) == ":"
        its = server.operations.events.listeners[-1]
    wait_until(lambda: its not in server.operations.events.listeners, "the subscription to end")


def test_a_stream_ends_with_its_password(server):
    server.users.passwords["eve"] = "old"
    with server.client(("eve", "old")) as eve, listening(eve, STREAM) as events:
        server.users.passwords["eve"] = "new"
        server.announce(bay="not for eve")
        assert list(events) == []


def test_a_stream_ends_cleanly_when_the_server_stops(tmp_path):
    with ExitStack() as later:
        with serving(tmp_path) as server:
            events = later.enter_context(listening(later.enter_context(server.client()), STREAM))
        assert list(events) == []


def test_a_receiver_that_falls_behind_is_told_so_and_dropped(server):
    async def flood():
        for number in range(60):
            server.announce(bay=str(number))

    with server.http.stream("GET", STREAM) as response:
        lines = response.iter_lines()
        assert next(lines) == ":"
        server.run(flood())
        *data, last = (line for line in lines if line not in ("", ":"))
    assert [notification(line[6:]) for line in data] == [arrival(str(n)) for n in range(50)]
    assert "not read fast enough" in last
