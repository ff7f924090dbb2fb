"""RFC 6022: /netconf-state and get-schema."""

import pytest

from harness.paths import ROOT
from harness.waiting import wait_until
from tests.support.netconf import IETF, get, get_schema, hello, lock, rpc, text, texts

MONITORING = f"{IETF}netconf-monitoring"


def state(client, part):
    return client.data(get(f'<netconf-state xmlns="{MONITORING}">{part}</netconf-state>'))


def statistic(client, name):
    return int(text(state(client, "<statistics/>"), name))


def test_the_capabilities_are_those_of_the_hello(nc):
    assert sorted(texts(state(nc, "<capabilities/>"), "capability")) == sorted(nc.capabilities)


def test_each_datastore_shows_who_holds_its_lock(nc, other):
    other.ok(lock("candidate"))
    datastores = state(nc, "<datastores/>").iterfind(".//{*}datastore")
    holders = {text(one, "name"): text(one, "locked-by-session") for one in datastores}
    assert holders == {"running": None, "candidate": str(other.id)}


def test_each_session_is_listed_with_its_counters_until_it_ends(nc, other):
    other.ok("<discard-changes/>")
    other.refused("<cancel-commit/>", "operation-failed")
    other.send(rpc("<broken>"))
    other.receive()
    own = f"<sessions><session><session-id>{other.id}</session-id></session></sessions>"
    session = state(nc, own)
    names = ("username", "source-host", "in-rpcs", "in-bad-rpcs", "out-rpc-errors")
    assert [text(session, name) for name in names] == ["bob", "127.0.0.1", "2", "1", "2"]
    assert text(session, "transport").endswith(":netconf-ssh")
    other.ok("<close-session/>")
    assert texts(state(nc, "<sessions/>"), "session-id") == [str(nc.id)]


def test_statistics_tell_the_ways_that_sessions_end_apart(depot_server, nc):
    names = ("in-sessions", "in-bad-hellos", "dropped-sessions")
    before = [statistic(nc, name) for name in names]
    depot_server.connect().ok("<close-session/>")
    depot_server.connect(base=None).write(hello("0.9"))
    depot_server.connect().drop()
    expected = [before[0] + 3, before[1] + 1, before[2] + 1]
    wait_until(lambda: [statistic(nc, name) for name in names] == expected)


def test_every_listed_schema_can_be_fetched(nc):
    listed = state(nc, "<schemas/>").findall(".//{*}schema")
    assert {"depot", "ietf-inet-types"} <= {text(one, "identifier") for one in listed}
    for one in listed:
        name, version = text(one, "identifier"), text(one, "version")
        data = nc.data(get_schema(name, f"<version>{version}</version>"))
        assert data.tag == f"{{{MONITORING}}}data"
        assert f"module {name} " in data.text


@pytest.mark.parametrize(
    "more",
    [
        "",
        "<version/>",
        "<format>yang</format>",
        f'<format xmlns:m="{MONITORING}">m:yang</format>',
        "<format>ncm:yang</format>",
    ],
)
def test_a_schema_is_the_text_of_its_file(nc, more):
    assert nc.data(get_schema("depot", more)).text == (ROOT / "tests/models/depot.yang").read_text()


@pytest.mark.parametrize(
    "request_",
    [
        get_schema("attic"),
        get_schema("../models/depot"),
        get_schema("depot", "<version>1999-01-01</version>"),
        get_schema("depot", "<format>xsd</format>"),
    ],
)
def test_a_schema_that_the_server_lacks_is_an_invalid_value(nc, request_):
    nc.refused(request_, "invalid-value")
