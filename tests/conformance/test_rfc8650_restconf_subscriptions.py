"""Dynamic subscriptions (RFC 8639) and YANG-Push (RFC 8641) over RESTCONF."""

import pytest
from lxml import etree

from harness.waiting import wait_until
from tests.support.depot import NAMESPACE
from tests.support.restconf import DATA, DEPOT, XML, error_of, listening, notification, serving

BASE = "ietf-subscribed-notifications"
PUSH = "ietf-yang-push"
URI = "ietf-restconf-subscribed-notifications:uri"
BAYS = {
    f"{PUSH}:datastore": "ietf-datastores:running",
    f"{PUSH}:datastore-xpath-filter": "/depot:depot/bay",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("subscriptions")) as depot:
        yield depot


@pytest.fixture
def http(server):
    server.load(name="main", bay=[{"name": "north", "pin": "open sesame"}])
    return server.http


def call(http, name, members, module=BASE):
    return http.post(f"/restconf/operations/{module}:{name}", json={f"{module}:input": members})


def establish(http, members):
    reply = call(http, "establish-subscription", members)
    assert reply.status_code == 200, reply.text
    output = reply.json()[f"{BASE}:output"]
    return output["id"], output[URI]


def test_a_stream_subscription_is_made_heard_changed_and_deleted(server, http):
    number, uri = establish(http, {"stream": "NETCONF", "stream-xpath-filter": "/*[bay='a']"})
    server.announce(bay="a", weight=1)  # Before the receiver is there.
    with listening(http, uri) as events:
        assert notification(next(events)) == ("depot:arrived", {"bay": "a", "weight": 1})
        change = {"id": number, "stream-subtree-filter": {"depot:arrived": {"bay": "b"}}}
        assert call(http, "modify-subscription", change).status_code == 204
        name, notice = notification(next(events))
        assert (name, notice["id"], notice[URI]) == (f"{BASE}:subscription-modified", number, uri)
        server.announce(bay="a")
        server.announce(bay="b")
        assert notification(next(events)) == ("depot:arrived", {"bay": "b"})
        assert call(http, "delete-subscription", {"id": number}).status_code == 204
        assert list(events) == []
    error_of(http.get(uri), 404)


def test_a_subscription_is_listed_until_its_receiver_leaves(http):
    number, uri = establish(http, {"stream": "NETCONF"})
    entry = f"{DATA}/{BASE}:subscriptions/subscription={number}"
    assert http.head(uri).status_code == 200
    with listening(http, uri):
        assert http.get(entry).json()[f"{BASE}:subscription"][0][URI] == uri
        assert error_of(http.get(uri), 409)["error-tag"] == "in-use"
    wait_until(lambda: http.get(entry).status_code == 404, "the subscription to end")


def test_a_subscription_cannot_be_configured(http):
    body = {f"{BASE}:subscriptions": {"subscription": [{"id": 1, "stream": "NETCONF"}]}}
    assert "is state" in error_of(http.patch(DATA, json=body), 400)["error-message"]


def test_only_its_owner_may_hear_or_delete_a_subscription_but_others_may_kill_it(server, http):
    number, uri = establish(http, {"stream": "NETCONF"})
    with server.client(("bob", "builder")) as bob:
        error_of(bob.get(uri), 404)
        refusal = error_of(call(bob, "delete-subscription", {"id": number}), 404)
        assert refusal["error-app-tag"] == f"{BASE}:no-such-subscription"
        with listening(http, uri) as events:
            assert call(bob, "kill-subscription", {"id": number}).status_code == 204
            assert [notification(data)[0] for data in events] == [f"{BASE}:subscription-terminated"]


def test_the_encoding_is_the_request_s_unless_it_names_one(server, http):
    body = f'<input xmlns="urn:ietf:params:xml:ns:yang:{BASE}"><stream>NETCONF</stream></input>'
    reply = http.post(
        f"/restconf/operations/{BASE}:establish-subscription",
        content=body,
        headers={"content-type": XML},
    )
    by_request = etree.fromstring(reply.content).findtext("{*}uri")
    _, by_name = establish(http, {"stream": "NETCONF", "encoding": "encode-xml"})
    server.announce(bay="x")
    for uri in (by_request, by_name):
        with listening(http, uri) as events:
            assert etree.fromstring(next(events))[1].tag == f"{{{NAMESPACE}}}arrived"


def test_replay_is_followed_by_a_notice(server, http):
    server.announce(bay="replayed")
    terms = {
        "stream-xpath-filter": "/*[bay='replayed']",
        "replay-start-time": "2000-01-01T00:00:00Z",
    }
    number, uri = establish(http, {"stream": "NETCONF", **terms})
    with listening(http, uri) as events:
        assert notification(next(events)) == ("depot:arrived", {"bay": "replayed"})
        assert notification(next(events)) == (f"{BASE}:replay-completed", {"id": number})


def test_periodic_updates_repeat_the_data_without_secrets(http):
    number, uri = establish(http, {**BAYS, f"{PUSH}:periodic": {"period": 10}})
    update = {"id": number, "datastore-contents": {"depot:depot": {"bay": [{"name": "north"}]}}}
    with listening(http, uri) as events:
        assert [notification(next(events)) for _ in "12"] == [(f"{PUSH}:push-update", update)] * 2


def test_on_change_sends_everything_and_then_patches(http):
    number, uri = establish(http, {**BAYS, f"{PUSH}:on-change": {}})
    with listening(http, uri) as events:
        assert notification(next(events))[0] == f"{PUSH}:push-update"
        http.put(f"{DEPOT}/name", json={"depot:name": "not chosen"})
        http.put(f"{DEPOT}/bay=north/door", json={"depot:door": 4})
        name, update = notification(next(events))
        (edit,) = update["datastore-changes"]["yang-patch"]["edit"]
        assert (name, edit["operation"]) == (f"{PUSH}:push-change-update", "create")
        assert (edit["target"], edit["value"]) == ("/depot:depot/bay=north/door", {"depot:door": 4})
        assert call(http, "resync-subscription", {"id": number}, PUSH).status_code == 204
        assert notification(next(events))[0] == f"{PUSH}:push-update"


@pytest.mark.parametrize(
    ("members", "status"),
    [
        ({"stream": "SNMP"}, 400),
        ({"stream": "NETCONF", "stream-xpath-filter": "/["}, 400),
        ({"stream": "NETCONF", "stop-time": "2000-01-01T00:00:00Z"}, 400),
        ({**BAYS, f"{PUSH}:periodic": {"period": 0}}, 400),
        (BAYS, 400),
        ({}, 409),
    ],
)
def test_wrong_terms_are_refused(http, members, status):
    error_of(call(http, "establish-subscription", members), status)
