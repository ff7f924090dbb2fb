"""RFC 8527: the datastores of NMDA under /restconf/ds/."""

import pytest
from lxml import etree

from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from tests.support.restconf import DEPOT, XML, error_of, serving

NORTH = {"name": "north", "door": 1, "pin": "open sesame"}


def depot_in(datastore):
    return f"/restconf/ds/ietf-datastores:{datastore}/depot:depot"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("datastores"), distinct_startup=True) as depot:
        yield depot


@pytest.fixture
def http(server):
    assert netconf(server.http, "discard-changes").status_code == 204
    server.load(name="main", bay=[NORTH])
    return server.http


def netconf(http, name, **members):
    body = {"ietf-netconf:input": members} if members else None
    return http.post(f"/restconf/operations/ietf-netconf:{name}", json=body)


def name_in(http, datastore):
    return http.get(f"{depot_in(datastore)}/name").json()["depot:name"]


@pytest.mark.parametrize("datastore", ["running", "candidate", "intended", "startup"])
def test_a_configuration_datastore_has_no_state(http, datastore):
    assert http.get(depot_in(datastore)).json() == {"depot:depot": {"name": "main", "bay": [NORTH]}}
    error_of(http.get(f"{depot_in(datastore)}/traffic/arrivals"), 404)
    whole = http.get(f"/restconf/ds/ietf-datastores%3A{datastore}").json()
    assert list(whole["ietf-restconf:data"]) == ["depot:depot"]


def test_operational_has_state_and_the_defaults_in_use_but_no_secret_and_no_tag(http):
    reply = http.get(f"{depot_in('operational')}/bay=north")
    in_use = {"name": "north", "door": 1, "mtu": 1500, "position": {"row": 1}, "busy": False}
    assert (reply.json(), reply.headers.get("etag")) == ({"depot:bay": [in_use]}, None)


def test_with_origin_tells_what_was_configured_from_what_is_a_default(http):
    url = f"{depot_in('operational')}/bay=north?with-origin"
    (bay,) = http.get(url).json()["depot:bay"]
    origins = bay["@"]["ietf-origin:origin"], bay["@mtu"]["ietf-origin:origin"]
    assert origins == ("ietf-origin:intended", "ietf-origin:default")
    assert "@busy" not in bay
    element = etree.fromstring(http.get(url, headers={"accept": XML}).content)
    assert element.get("{urn:ietf:params:xml:ns:yang:ietf-origin}origin") == "or:intended"
    error_of(http.get(f"{depot_in('running')}?with-origin"), 400)


def test_with_origin_on_the_whole_datastore_marks_its_top_level_configuration(http):
    data = http.get("/restconf/ds/ietf-datastores:operational?with-origin").json()
    tops = data["ietf-restconf:data"]
    assert tops["depot:depot"]["@"] == {"ietf-origin:origin": "ietf-origin:intended"}
    assert "@" not in tops["ietf-yang-library:yang-library"]


@pytest.mark.parametrize("datastore", ["operational", "intended"])
def test_a_read_only_datastore_takes_no_edit(http, datastore):
    error = error_of(http.delete(f"{depot_in(datastore)}/name"), 405)
    assert error["error-tag"] == "operation-not-supported"


def test_actions_run_in_operational_only(http):
    assert http.post(f"{depot_in('operational')}/bay=north/sweep").status_code == 204
    error_of(http.post(f"{depot_in('running')}/bay=north/sweep"), 405)


@pytest.mark.parametrize("name", ["running", "ietf-datastores:dynamic", "x:running"])
def test_an_unknown_datastore_is_refused_with_the_known_ones(http, name):
    error = error_of(http.get(f"/restconf/ds/{name}"), 404)
    assert "ietf-datastores:running" in error["error-message"]


def test_the_candidate_is_edited_validated_and_committed(http, server):
    created = http.post(depot_in("candidate"), json={"depot:route": [{"name": "r", "bay": "b"}]})
    assert created.headers["location"] == f"{server.url}{depot_in('candidate')}/route=r"
    error_of(netconf(http, "validate", source={"candidate": [None]}), 409)
    error_of(netconf(http, "commit"), 409)
    assert http.post(depot_in("candidate"), json={"depot:bay": [{"name": "b"}]}).status_code == 201
    assert netconf(http, "validate", source={"candidate": [None]}).status_code == 204
    assert "route" not in server.configured()
    error_of(netconf(http, "commit", confirmed=[None]), 501)
    assert netconf(http, "commit").status_code == 204
    assert server.configured()["route"] == [{"name": "r", "bay": "b"}]


def test_an_edit_under_data_is_saved_and_one_of_running_alone_is_not(http):
    http.put(f"{DEPOT}/name", json={"depot:name": "saved"})
    http.put(f"{depot_in('running')}/name", json={"depot:name": "unsaved"})
    assert (name_in(http, "running"), name_in(http, "startup")) == ("unsaved", "saved")
    ends = {"source": {"running": [None]}, "target": {"startup": [None]}}
    assert netconf(http, "copy-config", **ends).status_code == 204
    assert name_in(http, "startup") == "unsaved"
    error_of(netconf(http, "copy-config", source=ends["source"]), 400)


@pytest.mark.parametrize(
    ("locked", "url"),
    [(Name.CANDIDATE, depot_in("candidate")), (Name.STARTUP, DEPOT), (Name.RUNNING, DEPOT)],
)
def test_a_lock_on_any_datastore_that_an_edit_reaches_refuses_it(http, server, locked, url):
    holder, writes = Session("bob", "netconf", id=7), server.operations.writes
    server.run(writes.lock(holder, locked))
    try:
        error_of(http.delete(f"{url}/name"), 409)
    finally:
        server.run(writes.unlock(holder, locked))
    assert name_in(http, "running") == name_in(http, "candidate") == "main"
