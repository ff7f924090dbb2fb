"""RFC 8641: periodic and on-change subscriptions to a datastore, over NETCONF."""

import random
from datetime import datetime

import pytest

from tests.support.depot import NAMESPACE
from tests.support.netconf import IETF, bare, get, in_depot, name_of, subscribed, text, texts

PUSH = f'xmlns="{IETF}yang-push"'
BAY = "<bay><name>a</name><door>1</door></bay>"
LONG = "<dampening-period>360000</dampening-period>"


def source(datastore="running", select="/t:depot"):
    return (
        f'<datastore {PUSH} xmlns:ds="{IETF}datastores">ds:{datastore}</datastore>'
        f'<datastore-xpath-filter {PUSH} xmlns:t="{NAMESPACE}">{select}</datastore-xpath-filter>'
    )


def periodic(period=10, more=""):
    return f"<periodic {PUSH}><period>{period}</period>{more}</periodic>"


def on_change(more="<sync-on-start>false</sync-on-start>"):
    return f"<on-change {PUSH}>{more}</on-change>"


def modify(number, terms):
    return subscribed("modify-subscription", f"<id>{number}</id>{terms}")


def resync(number):
    return f"<resync-subscription {PUSH}><id>{number}</id></resync-subscription>"


def contents(client):
    return bare(client.notification("push-update").find(".//{*}datastore-contents"))


def next_edits(client, count):
    """Return the operation, target and value of the next edits, however they are batched."""
    found = []
    while len(found) < count:
        update = client.notification()
        assert name_of(update) == "push-change-update"
        for edit in update.iterfind(".//{*}edit"):
            value = edit.find("{*}value")
            target = text(edit, "target").removeprefix("/depot:depot/")
            found.append((text(edit, "operation"), target, None if value is None else bare(value)))
    return found


def seconds_of(notification):
    return datetime.fromisoformat(text(notification, "eventTime")).timestamp()


@pytest.fixture
def nc(nc):
    nc.edit(BAY + "<stops>x</stops>")
    return nc


def test_periodic_updates_hold_what_a_get_would_and_no_secret(nc):
    nc.edit("<bay><name>a</name><pin>1234</pin></bay>")
    chosen = f"<datastore-subtree-filter {PUSH}>{in_depot('<bay/>')}</datastore-subtree-filter>"
    number = nc.establish(source("operational").split("<datastore-x")[0] + chosen + periodic())
    assert [contents(nc) for _ in range(2)] == [nc.content(get(in_depot("<bay/>")))] * 2
    nc.ok(subscribed("delete-subscription", f"<id>{number}</id>"))
    nc.notifications.clear()
    nc.establish(source(select="//t:bay") + periodic())
    assert contents(nc) == f"<depot>{BAY}</depot>"


def test_an_empty_selection_is_still_pushed(nc):
    nc.establish(source(select="//t:route") + periodic())
    assert contents(nc) == ""


def test_an_anchor_time_holds_the_first_update_back_until_its_turn(nc):
    anchor = datetime.now().astimezone()
    nc.establish(source() + periodic(50, f"<anchor-time>{anchor.isoformat()}</anchor-time>"))
    assert seconds_of(nc.notification("push-update")) >= anchor.timestamp() + 0.49


def test_modify_changes_the_period_and_the_selection(nc):
    number = nc.establish(source() + periodic(360000))
    contents(nc)
    nc.ok(modify(number, source(select="//t:stops") + periodic()))
    assert [contents(nc) for _ in range(2)] == ["<depot><stops>x</stops></depot>"] * 2
    assert text(nc.data(get(subscribed("subscriptions"))), "periodic/period") == "10"
    nc.refused(modify(number, source() + on_change("")), "invalid-value")
    nc.refused(modify(number, source("candidate")), "invalid-value")


@pytest.mark.parametrize("datastore", ["running", "operational"])
def test_on_change_starts_in_full_and_goes_on_with_numbered_patches(nc, datastore):
    number = nc.establish(source(datastore, "//t:door") + on_change(""))
    assert contents(nc) == f"<depot>{BAY}</depot>"
    for patch_id in "01":
        nc.edit("<name>ignored</name>")
        nc.edit(f"<bay><name>a</name><door>1{patch_id}</door></bay>")
        update = nc.notification()
        found = [text(update, name) for name in ("id", "patch-id", "target", "value/door")]
        assert found == [number, patch_id, "/depot:depot/bay=a/door", f"1{patch_id}"]


@pytest.mark.parametrize("datastore", ["running", "operational"])
def test_every_change_is_reported_even_if_the_next_undoes_it(nc, datastore):
    nc.establish(source(datastore, "/t:depot/t:name | //t:door | //t:stops") + on_change())
    for change in (
        "<name>north</name>",
        "<name>south</name>",
        '<name nc:operation="delete"/>',
        "<bay><name>b/c d</name><door>2</door></bay>",
        '<stops yang:insert="first">y</stops>',
    ):
        nc.edit(change)
    assert next_edits(nc, 5) == [
        ("create", "name", "<name>north</name>"),
        ("replace", "name", "<name>south</name>"),
        ("delete", "name", None),
        ("create", "bay=b%2Fc%20d", "<bay><name>b/c d</name><door>2</door></bay>"),
        ("insert", "stops=y", "<stops>y</stops>"),
    ]


def test_a_receiver_that_applies_the_patches_has_the_same_order(nc):
    nc.establish(source(select="//t:route") + on_change())
    chance, order = random.Random(8641), []
    for _ in range(40):
        wanted = chance.sample("abcdef", chance.randint(2, 6))
        routes = "".join(f"<route><name>{name}</name></route>" for name in wanted)
        nc.edit(routes, options="<default-operation>replace</default-operation>")
        for edit in nc.notification().iterfind(".//{*}edit") if wanted != order else ():
            name, operation = text(edit, "target")[-1], text(edit, "operation")
            if operation != "insert":
                order.remove(name)
            if operation != "delete":
                after = text(edit, "where") == "after"
                order.insert(order.index(text(edit, "point")[-1]) + 1 if after else 0, name)
        assert order == wanted


def test_without_sync_on_start_even_a_new_selection_comes_as_a_patch(nc):
    number = nc.establish(source(select="//t:bay") + on_change())
    nc.ok(modify(number, source()))
    assert next_edits(nc, 1) == [("insert", "stops=x", "<stops>x</stops>")]


def test_changes_in_a_dampening_period_come_as_one_patch_with_the_last_values(nc):
    number = nc.establish(source() + on_change(LONG))
    contents(nc)
    for change in ("<name>n</name>", "<volts>1</volts>", "<volts>2</volts>"):
        nc.edit(change)
    nc.edit('<name nc:operation="delete"/>')
    assert not nc.notifications
    nc.ok(modify(number, source() + on_change("<dampening-period>1</dampening-period>")))
    assert next_edits(nc, 2) == [("replace", "volts", "<volts>2</volts>"), ("delete", "name", None)]


def test_excluded_changes_are_left_out(nc):
    terms = "<sync-on-start>false</sync-on-start><excluded-change>replace</excluded-change>"
    nc.establish(source() + on_change(terms))
    nc.edit("<bay><name>a</name><door>2</door></bay>")
    nc.edit('<stops nc:operation="delete">x</stops>')
    assert next_edits(nc, 1) == [("delete", "stops=x", None)]


def test_state_that_no_commit_announces_is_noticed(nc, other):
    errors = f"//*[local-name()='session'][session-id={other.id}]/out-rpc-errors"
    nc.establish(source("operational", errors) + on_change())
    other.refused("<cancel-commit/>", "operation-failed")
    assert next_edits(nc, 1)[0][2] == "<out-rpc-errors>1</out-rpc-errors>"


def test_resync_sends_everything_again_but_only_on_change(nc):
    number = nc.establish(source(select="//t:bay") + on_change(""))
    first = contents(nc)
    nc.ok(resync(number))
    assert contents(nc) == first
    nc.refused(resync(nc.establish(source() + periodic(360000))), "operation-not-supported")
    nc.refused(resync(7), "invalid-value")


@pytest.mark.parametrize(
    ("terms", "tag", "reason"),
    [
        (source() + periodic(1), "invalid-value", "period-unsupported"),
        (source("startup") + periodic(), "invalid-value", "datastore-not-subscribable"),
        (source(select="count(/*)") + periodic(), "invalid-value", "filter-unsupported"),
        (source(), "missing-element", ""),
        ("<stream>NETCONF</stream>" + periodic(), "invalid-value", ""),
    ],
)
def test_terms_that_cannot_be_met_are_refused_with_their_reason(nc, terms, tag, reason):
    error = nc.refused(subscribed("establish-subscription", terms), tag)
    assert (text(error, "error-app-tag") or "").rpartition(":")[2] == reason
    assert texts(nc.data(get(subscribed("subscriptions"))), "id") == []


def test_a_modification_that_cannot_be_met_leaves_the_old_terms(nc):
    number = nc.establish(source(select="//t:bay") + periodic())
    nc.refused(modify(number, source(select="count(/*)")), "invalid-value")
    nc.notifications.clear()
    assert contents(nc) == f"<depot>{BAY}</depot>"
