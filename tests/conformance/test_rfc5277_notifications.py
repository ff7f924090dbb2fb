"""RFC 5277: create-subscription, replay and interleave."""

import time

import pytest

from keyturn.engine.tree import NOTHING
from keyturn.operations.events import REPLAYED_EVENTS, Event, timestamp
from keyturn.subscriptions.stream import EVENT_FILTER_NODES
from tests.support.depot import NAMESPACE
from tests.support.netconf import NC, create_subscription, get, in_depot, name_of, text, texts

ARRIVALS = f"<filter>{in_depot('', 'arrived')}</filter>"
STREAMS = get('<netconf xmlns="urn:ietf:params:xml:ns:netmod:notification"><streams/></netconf>')


def between(start, stop=None):
    ending = f"<stopTime>{timestamp(stop)}</stopTime>" if stop else ""
    return f"<startTime>{timestamp(start)}</startTime>{ending}"


def following(client, count):
    """Return the bay, or else the name, of the next notifications."""
    found = [client.notification() for _ in range(count)]
    return [text(one, "bay") or name_of(one) for one in found]


def test_the_stream_can_be_discovered(nc):
    for name in ("notification:1.0", "interleave:1.0"):
        assert f"urn:ietf:params:netconf:capability:{name}" in nc.capabilities
    data = nc.data(STREAMS)
    assert (texts(data, "name"), text(data, "replaySupport")) == (["NETCONF"], "true")


@pytest.mark.parametrize("base", ["1.0", "1.1"])
def test_events_follow_the_reply_and_requests_go_on_meanwhile(depot_server, nc, base):
    client = depot_server.connect(base=base)
    depot_server.publish("before")
    client.ok(create_subscription("<stream>NETCONF</stream>"))
    assert not client.notifications
    depot_server.publish("a", 12)
    assert client.depot() == ""
    event = client.notification()
    assert event.tag == "{urn:ietf:params:xml:ns:netconf:notification:1.0}notification"
    assert [child.tag.partition("}")[2] for child in event] == ["eventTime", "arrived"]
    assert (text(event, "bay"), text(event, "weight")) == ("a", "12")


@pytest.mark.parametrize(
    "chosen",
    [
        f'<filter xmlns:nc="{NC}" nc:type="subtree">'
        f"{in_depot('<bay>a</bay><weight>9</weight>', 'arrived')}"
        f"{in_depot('<bay>c</bay>', 'arrived')}</filter>",
        f'<filter xmlns="{NC}" type="xpath" xmlns:t="{NAMESPACE}"'
        " select=\"/t:arrived[(t:bay='a' and t:weight > 5) or t:bay='c']\"/>",
    ],
)
def test_a_filter_lets_whole_events_through(depot_server, nc, chosen):
    nc.ok(create_subscription(chosen))
    for bay, weight in (("a", 1), ("b", 9), ("a", 9), ("c", 2)):
        depot_server.publish(bay, weight)
    events = [nc.notification() for _ in range(2)]
    assert [(text(e, "bay"), text(e, "weight")) for e in events] == [("a", "9"), ("c", "2")]


def test_without_a_replay_no_old_event_comes_even_if_the_clock_was_set_back(depot_server, nc):
    events = depot_server.operations.events
    ahead = Event(depot_server.operations.schema / "depot:arrived", NOTHING, time.time() + 3600)
    depot_server.call(events.log.append, ahead)
    nc.ok(create_subscription())
    depot_server.publish("new")
    assert following(nc, 1) == ["new"]
    depot_server.call(events.log.remove, ahead)


def test_a_replay_is_marked_off_from_new_events(depot_server, nc):
    depot_server.publish("too old")
    start = time.time()
    depot_server.publish("logged")
    nc.ok(create_subscription(ARRIVALS + between(start)))
    depot_server.publish("new")
    assert following(nc, 3) == ["logged", "replayComplete", "new"]


@pytest.mark.parametrize("ahead", [0, 0.3])
def test_a_stop_time_ends_the_subscription_and_frees_the_session(depot_server, nc, ahead):
    start = time.time()
    depot_server.publish("a")
    nc.ok(create_subscription(ARRIVALS + between(start, time.time() + ahead)))
    assert following(nc, 3) == ["a", "replayComplete", "notificationComplete"]
    depot_server.publish("too late")
    nc.ok(create_subscription(ARRIVALS))
    depot_server.publish("b")
    assert following(nc, 1) == ["b"]


def test_a_replay_from_before_the_log_starts_with_its_oldest_event(depot_server, nc):
    for number in range(REPLAYED_EVENTS + 2):
        depot_server.publish(str(number))
    nc.ok(create_subscription("<startTime> 2001-01-01T09:01:00+09:01 </startTime>"))
    expected = [*map(str, range(2, REPLAYED_EVENTS + 2)), "replayComplete"]
    assert following(nc, len(expected)) == expected
    assert text(nc.data(STREAMS), "replayLogAgedTime")


@pytest.mark.parametrize(
    ("parameters", "tag", "element"),
    [
        ("<stopTime>2999-01-01T00:00:00Z</stopTime>", "missing-element", "startTime"),
        ("<startTime>2999-01-01T00:00:00Z</startTime>", "bad-element", "startTime"),
        (between(2000, 1000), "bad-element", "stopTime"),
        ("<startTime>noon</startTime>", "invalid-value", "startTime"),
        ("<stream>SNMP</stream>", "invalid-value", None),
        ('<filter type="xpath" select="["/>', "invalid-value", None),
        (
            f"<filter>{in_depot('', 'arrived') * (EVENT_FILTER_NODES + 1)}</filter>",
            "invalid-value",
            None,
        ),
    ],
    ids=range(7),
)
def test_a_wrong_subscription_is_refused(nc, parameters, tag, element):
    assert text(nc.refused(create_subscription(parameters), tag), "bad-element") == element
    nc.ok(create_subscription())


def test_a_session_has_one_subscription(nc):
    nc.ok(create_subscription())
    nc.refused(create_subscription(), "operation-failed")
