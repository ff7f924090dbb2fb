"""RFC 8072's exchanges, on the depot module."""

import pytest
from lxml import etree

from tests.support.depot import NAMESPACE
from tests.support.restconf import DATA, DEPOT, JSON, XML, error_of, serving, yang_patch

STATUS = "ietf-yang-patch:yang-patch-status"
NORTH = {"name": "north", "door": 1}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("patch")) as depot:
        yield depot


@pytest.fixture
def http(server):
    server.load(name="main", bay=[NORTH], route=[{"name": "a"}, {"name": "b"}], stops=["x"])
    return server.http


def edit(operation, target, value=None, **more):
    return {"operation": operation, "target": target, **({"value": value} if value else {}), **more}


def bay(name, **members):
    return {"depot:bay": [{"name": name, **members}]}


def failed_edit(reply, status):
    assert (reply.status_code, reply.headers["content-type"]) == (status, JSON), reply.text
    (entry,) = reply.json()[STATUS]["edit-status"]["edit"]
    return entry["edit-id"], entry["errors"]["error"][0]["error-tag"]


def test_each_operation_applies_in_order(http, server):
    reply = yang_patch(
        http,
        DEPOT,
        edit("create", "/bay=a%2Fb", bay("a/b", door=2, load=1)),
        edit("merge", "/bay=a%2Fb", bay("a/b", load=2)),
        edit("replace", "/bay=north", bay("north", mtu=9000)),
        edit("delete", "/name"),
        edit("remove", "/name"),
        edit("merge", "/", {"depot:depot": {"capacity": 7}}),
    )
    assert (reply.status_code, reply.json()) == (200, {STATUS: {"patch-id": "p", "ok": [None]}})
    assert reply.headers["etag"] == http.get(DEPOT).headers["etag"]
    now = server.configured()
    assert ("name" in now, now["capacity"]) == (False, 7)
    assert now["bay"] == [{"name": "a/b", "door": 2, "load": 2}, {"name": "north", "mtu": 9000}]


def test_entries_are_inserted_and_moved(http, server):
    reply = yang_patch(
        http,
        DEPOT,
        edit("insert", "/route=c", {"route": [{"name": "c"}]}, where="after", point="/route=a"),
        edit("move", "/route=b", where="first"),
        edit("insert", "/stops=y", {"depot:stops": ["y"]}, where="before", point="/stops=x"),
        edit("insert", "/stops=z", {"depot:stops": ["z"]}),
    )
    assert reply.status_code == 200, reply.text
    now = server.configured()
    assert ([route["name"] for route in now["route"]], now["stops"]) == (list("bac"), list("yxz"))


def test_a_patch_of_the_datastore_spans_top_level_nodes_and_is_validated_at_its_end(http):
    reply = yang_patch(
        http,
        DATA,
        edit("create", "/depot:values/target", {"depot:target": "/depot:depot/bay[name='new']"}),
        edit("create", "/depot:depot/bay=new", bay("new")),
    )
    assert reply.status_code == 200, reply.text


@pytest.mark.parametrize(
    ("second", "status", "tag"),
    [
        (edit("create", "/bay=north", bay("north")), 409, "data-exists"),
        (edit("insert", "/route=a", {"route": [{"name": "a"}]}), 409, "data-exists"),
        (edit("delete", "/bay=west"), 404, "data-missing"),
        (edit("move", "/route=z", where="first"), 404, "data-missing"),
        (edit("move", "/route=a", where="after", point="/route=z"), 400, "bad-attribute"),
        (edit("move", "/route=a", where="after"), 400, "invalid-value"),
        (edit("move", "/bay=north", where="first"), 400, "invalid-value"),
        (edit("merge", "/capacity", {"capacity": -1}), 400, "invalid-value"),
        (edit("merge", "/bay=north", bay("south")), 400, "invalid-value"),
        (edit("merge", "/capacity"), 400, "missing-element"),
        (edit("delete", "/name", {"name": "main"}), 400, "invalid-value"),
        (edit("delete", "/bay"), 400, "invalid-value"),
        (edit("delete", "/traffic"), 400, "invalid-value"),
        (edit("delete", "/bay=north/sweep"), 400, "invalid-value"),
        (edit("delete", "/shed"), 404, "invalid-value"),
        (edit("toggle", "/name"), 400, "invalid-value"),
    ],
)
def test_a_failed_edit_is_named_and_undoes_the_others(http, server, second, status, tag):
    before = server.configured()
    reply = yang_patch(http, DEPOT, edit("merge", "/name", {"name": "other"}), second)
    assert failed_edit(reply, status) == ("2", tag)
    assert server.configured() == before


def test_an_invalid_result_is_an_error_of_the_whole_patch(http):
    reply = yang_patch(http, DEPOT, edit("create", "/bay=twin", bay("twin", door=1)))
    assert reply.status_code == 412
    assert reply.json()[STATUS]["errors"]["error"][0]["error-app-tag"] == "data-not-unique"


def test_the_target_resource_must_exist_and_be_as_the_client_saw_it(http):
    door = edit("merge", "/door", {"door": 3})
    error_of(yang_patch(http, f"{DEPOT}/bay=west", door), 404)
    error_of(yang_patch(http, f"{DEPOT}/bay=north", door, headers={"if-match": '"old"'}), 412)
    assert failed_edit(yang_patch(http, DATA, edit("remove", "/")), 400)[0] == "1"


@pytest.mark.parametrize(
    "patch",
    [
        {},
        {"patch-id": "p", "colour": "red"},
        {"patch-id": "p", "edit": [edit("remove", "/name")]},
        {"patch-id": "p", "edit": [edit("remove", "/name") | {"edit-id": "same"}] * 2},
        {"patch-id": "p", "edit": "remove"},
        {"patch-id": None},
    ],
)
def test_a_wrong_frame_is_refused(http, patch):
    headers = {"content-type": "application/yang-patch+json"}
    error_of(http.patch(DEPOT, json={"ietf-yang-patch:yang-patch": patch}, headers=headers), 400)


def test_a_patch_with_too_many_edits_is_refused(http, monkeypatch):
    monkeypatch.setattr("keyturn.restconf.yang_patch.MOST_EDITS", 2)
    assert yang_patch(http, DEPOT, *[edit("remove", "/name")] * 2).status_code == 200
    error_of(yang_patch(http, DEPOT, *[edit("remove", "/name")] * 3), 413)


def test_a_patch_in_xml_is_answered_in_xml(http):
    body = f"""
    <yang-patch xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-patch" xmlns:d="{NAMESPACE}">
      <patch-id>a &amp; b</patch-id>
      <comment>Two
        lines</comment>
      <edit>
        <edit-id>new</edit-id> <operation>create</operation> <target>/bay=west</target>
        <value><bay xmlns="{NAMESPACE}"><name>west</name><serves>d:van</serves></bay></value>
      </edit>
    </yang-patch>"""
    headers = {"content-type": "application/yang-patch+xml"}
    done, again = (http.patch(DEPOT, content=body, headers=headers) for _ in "12")
    assert (done.status_code, done.headers["content-type"], again.status_code) == (200, XML, 409)
    assert [child.text for child in etree.fromstring(done.content)] == ["a & b", None]
    failed = etree.fromstring(again.content).find("{*}edit-status/{*}edit")
    assert (failed[0].text, failed.findtext(".//{*}error-tag")) == ("new", "data-exists")
    assert http.get(f"{DEPOT}/bay=west/serves").json() == {"depot:serves": "depot:van"}
