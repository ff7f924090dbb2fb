"""RFC 8639 and RFC 8640: dynamic subscriptions to the event stream, over NETCONF."""

import time

import pytest

from harness.waiting import wait_until
from keyturn.operations.events import timestamp
from keyturn.subscriptions.service import MOST_PER_USER
from tests.support.depot import NAMESPACE
from tests.support.netconf import (
    create_subscription,
    edit_config,
    get,
    in_depot,
    name_of,
    subscribed,
    text,
    texts,
)

STREAM = "<stream>NETCONF</stream>"
MISSING = "ietf-subscribed-notifications:no-such-subscription"


def at_bay(bay):
    select = f"/t:arrived[t:bay='{bay}']"
    return f'<stream-xpath-filter xmlns:t="{NAMESPACE}">{select}</stream-xpath-filter>'


def subtree(bay):
    event = in_depot(f"<bay>{bay}</bay>", "arrived")
    return f"<stream-subtree-filter>{event}</stream-subtree-filter>"


def about(verb, number, more=""):
    return subscribed(f"{verb}-subscription", f"<id>{number}</id>{more}")


def listed(client):
    return client.data(get(subscribed("subscriptions")))


def next_bay(server, client, bays="abc"):
    for bay in bays:
        server.publish(bay)
    return text(client.notification("arrived"), "bay")


def test_the_stream_is_listed_with_its_replay_log(nc):
    data = nc.data(get(subscribed("streams")))
    assert (texts(data, "name"), texts(data, "replay-support")) == (["NETCONF"], [""])


@pytest.mark.parametrize(
    "chosen",
    [
        at_bay("b"),
        subtree("b"),
        "<stream-xpath-filter>/depot:arrived/bay = 'b'</stream-xpath-filter>",
    ],
)
def test_a_filter_chooses_the_events_and_the_rest_are_counted(depot_server, nc, chosen):
    number = nc.establish(STREAM + chosen)
    assert next_bay(depot_server, nc) == "b"
    names = ("id", "stream", "sent-event-records", "excluded-event-records", "state")
    assert [text(listed(nc), name) for name in names] == [number, "NETCONF", "1", "2", "active"]
    assert text(listed(nc), "encoding").endswith(":encode-xml")


def test_a_session_may_have_several_and_delete_one(depot_server, nc):
    first, second = (nc.establish(STREAM + at_bay(bay)) for bay in "ab")
    nc.ok(about("delete", first))
    assert next_bay(depot_server, nc) == "b"
    assert texts(listed(nc), "id") == [second]
    assert text(nc.refused(about("delete", first), "invalid-value"), "error-app-tag") == MISSING


def test_modify_changes_the_filter_or_else_nothing(depot_server, nc):
    number = nc.establish(STREAM + at_bay("a"))
    nc.ok(about("modify", number, subtree("c")))
    past = "<stop-time>2001-01-01T00:00:00Z</stop-time>"
    nc.refused(about("modify", number, at_bay("b") + past), "invalid-value")
    assert next_bay(depot_server, nc) == "c"


def test_another_session_can_kill_a_subscription_but_not_change_it(nc, other):
    number = nc.establish(STREAM + at_bay("a"))
    for request in (about("delete", number), about("modify", number, at_bay("b"))):
        assert text(other.refused(request, "invalid-value"), "error-app-tag") == MISSING
    other.ok(about("kill", number))
    notice = nc.notification("subscription-terminated")
    assert text(notice, "id") == number
    assert text(notice, "reason").endswith(":no-such-subscription")


def test_a_subscription_ends_with_its_session_or_at_its_stop_time(nc, other):
    other.establish(STREAM)
    other.ok("<close-session/>")
    assert texts(listed(nc), "id") == []
    past = f"<replay-start-time>{timestamp(time.time() - 1)}</replay-start-time>"
    nc.establish(f"{STREAM}{past}<stop-time>{timestamp(time.time() + 0.3)}</stop-time>")
    wait_until(lambda: texts(listed(nc), "id") == [])


def test_a_replay_from_before_the_log_is_revised_and_its_end_is_marked(depot_server, nc):
    depot_server.publish("replayed")
    start = "<replay-start-time>2001-01-01T00:00:00Z</replay-start-time>"
    reply = nc.ask(subscribed("establish-subscription", STREAM + at_bay("replayed") + start))
    created = text(nc.data(get(subscribed("streams"))), "replay-log-creation-time")
    assert text(reply, "replay-start-time-revision") == created
    event, end = nc.notification(), nc.notification()
    assert (name_of(event), name_of(end)) == ("arrived", "replay-completed")
    assert text(end, "id") == text(reply, "id")


def test_a_configured_filter_is_followed_until_it_is_deleted(depot_server, nc):
    def configure(chosen, operation="replace"):
        entry = f'<stream-filter nc:operation="{operation}"><name>f</name>{chosen}</stream-filter>'
        nc.ok(edit_config(subscribed("filters", entry)))

    configure(at_bay("b"))
    nc.establish(f"{STREAM}<stream-filter-name>f</stream-filter-name>")
    assert next_bay(depot_server, nc) == "b"
    configure(subtree("c"))
    assert text(nc.notification("subscription-modified"), "stream-filter-name") == "f"
    assert next_bay(depot_server, nc) == "c"
    configure("", "delete")
    assert text(nc.notification("subscription-terminated"), "reason").endswith("filter-unavailable")


@pytest.mark.parametrize(
    ("terms", "tag", "reason"),
    [
        ("", "data-missing", "missing-choice"),
        ("<stream>SNMP</stream>", "invalid-value", ""),
        (f"{STREAM}<encoding>encode-json</encoding>", "invalid-value", "encoding-unsupported"),
        (f"{STREAM}<stream-xpath-filter>[</stream-xpath-filter>", "invalid-value", ""),
        (
            f"{STREAM}<replay-start-time>2999-01-01T00:00:00Z</replay-start-time>",
            "invalid-value",
            "",
        ),
        (f"{STREAM}<stop-time>2001-01-01T00:00:00Z</stop-time>", "invalid-value", ""),
        (f"{STREAM}<dscp>10</dscp>", "unknown-element", ""),
    ],
)
def test_terms_that_cannot_be_met_make_no_subscription(nc, terms, tag, reason):
    error = nc.refused(subscribed("establish-subscription", terms), tag)
    assert (text(error, "error-app-tag") or "").rpartition(":")[2] == reason
    assert texts(listed(nc), "id") == []


def test_the_old_and_the_new_kind_do_not_share_a_session(nc, other):
    nc.establish(STREAM)
    nc.refused(create_subscription(), "operation-not-supported")
    other.ok(create_subscription())
    other.refused(subscribed("establish-subscription", STREAM), "operation-not-supported")


def test_one_user_cannot_take_every_subscription(nc, other):
    for _ in range(MOST_PER_USER):
        nc.establish(STREAM + at_bay("a"))
    error = nc.refused(subscribed("establish-subscription", STREAM), "resource-denied")
    assert text(error, "error-app-tag").endswith(":insufficient-resources")
    other.establish(STREAM)
