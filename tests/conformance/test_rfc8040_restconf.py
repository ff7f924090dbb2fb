"""RFC 8040's exchanges, on the depot module."""

from urllib.parse import quote

import pytest
from lxml import etree

from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from tests.support.depot import MODELS, NAMESPACE
from tests.support.restconf import DATA, DEPOT, JSON, VALUES, XML, error_of, serving

RESTCONF = "urn:ietf:params:xml:ns:yang:ietf-restconf"
NORTH = {"name": "north", "door": 1, "pin": "open sesame"}
SOUTH = {"name": "south", "door": 2, "slot": [{"row": 1, "column": "a", "label": "tyres"}]}
IN_XML = {"accept": XML}
AS_XML = {"content-type": XML}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("restconf")) as depot:
        yield depot


@pytest.fixture
def http(server):
    server.load(name="main", bay=[NORTH, SOUTH], route=[{"name": "a"}, {"name": "b"}])
    return server.http


def xml(response):
    assert response.headers["content-type"] == XML, response.text
    return etree.fromstring(response.content)


def routes(http):
    return [route["name"] for route in http.get(f"{DEPOT}/route").json()["depot:route"]]


class TestDiscovery:
    def test_host_meta_points_to_the_root_without_a_login(self, server):
        with server.client(auth=None) as anonymous:
            reply = anonymous.get("/.well-known/host-meta")
            as_json = anonymous.get("/.well-known/host-meta.json").json()
        assert reply.headers["content-type"] == "application/xrd+xml"
        link = {"rel": "restconf", "href": "/restconf"}
        assert dict(etree.fromstring(reply.content)[0].attrib) == link
        assert as_json == {"links": [link]}

    def test_the_root_names_its_children(self, http):
        members = {"data": {}, "operations": {}, "yang-library-version": "2019-01-04"}
        assert http.get("/restconf").json() == {"ietf-restconf:restconf": members}
        root = xml(http.get("/restconf/", headers=IN_XML))
        assert [child.tag for child in root] == [f"{{{RESTCONF}}}{name}" for name in members]
        assert http.get("/restconf?depth=1").json() == {"ietf-restconf:restconf": {}}
        assert http.get("/restconf?fields=data").json() == {"ietf-restconf:restconf": {"data": {}}}
        version = http.get("/restconf/yang-library-version").json()
        assert version == {"ietf-restconf:yang-library-version": "2019-01-04"}

    def test_the_library_says_where_to_download_a_module(self, http):
        entry = f"{DATA}/ietf-yang-library:modules-state/module=depot,2026-12-24/schema"
        module = http.get(http.get(entry).json()["ietf-yang-library:schema"])
        assert module.headers["content-type"] == "application/yang"
        assert module.text == (MODELS / "depot.yang").read_text()
        error_of(http.get("/yang/depot@1999-01-01.yang"), 404)
        error_of(http.get("/yang/..%2F..%2Fstore.db"), 404)

    def test_the_capabilities_give_the_basic_mode_and_the_parameters(self, http):
        reply = http.get(f"{DATA}/ietf-restconf-monitoring:restconf-state/capabilities/capability")
        names = {
            uri.split(":", 5)[5] for uri in reply.json()["ietf-restconf-monitoring:capability"]
        }
        assert names >= {"defaults:1.0?basic-mode=explicit", "depth:1.0", "yang-patch:1.0"}

    @pytest.mark.parametrize(
        ("path", "methods"),
        [
            ("/restconf", "GET, HEAD, OPTIONS"),
            (DATA, "GET, HEAD, POST, PUT, PATCH, OPTIONS"),
            (f"{DEPOT}/bay=north", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS"),
            (f"{DEPOT}/name", "GET, HEAD, PUT, PATCH, DELETE, OPTIONS"),
            (f"{DEPOT}/traffic", "GET, HEAD, OPTIONS"),
            (f"{DEPOT}/bay=north/sweep", "POST, OPTIONS"),
            ("/restconf/operations/depot:dispatch", "POST, OPTIONS"),
        ],
    )
    def test_options_lists_the_methods_and_the_others_are_refused(self, http, path, methods):
        reply = http.options(path)
        assert (reply.status_code, reply.headers["allow"]) == (200, methods)
        assert ("yang-patch+json" in reply.headers.get("accept-patch", "")) == ("PATCH" in methods)
        for method in {"GET", "POST", "PUT", "PATCH", "DELETE", "TRACE"} - {*methods.split(", ")}:
            refused = http.request(method, path)
            assert error_of(refused, 405)["error-tag"] == "operation-not-supported"
            assert refused.headers["allow"] == methods


class TestRetrieval:
    def test_an_entry_is_an_array_of_one_or_one_element(self, http):
        reply = http.get(f"{DEPOT}/bay=south/slot=1,a")
        assert reply.json() == {"depot:slot": SOUTH["slot"]}
        assert "no-cache" in reply.headers["cache-control"] and "date" in reply.headers
        slot = xml(http.get(f"{DEPOT}/bay=south/slot=1,a", headers=IN_XML))
        assert slot.findtext(f"{{{NAMESPACE}}}label") == "tyres"

    def test_the_datastore_is_called_data(self, http):
        assert "depot:depot" in http.get(DATA).json()["ietf-restconf:data"]
        assert xml(http.get(DATA, headers=IN_XML)).tag == f"{{{RESTCONF}}}data"

    def test_head_is_get_without_the_body(self, http):
        head, get = http.head(DEPOT), http.get(DEPOT)
        assert head.content == b""
        for name in ("content-type", "content-length", "etag", "last-modified"):
            assert head.headers[name] == get.headers[name]
        assert http.head(f"{DEPOT}/bay=west").status_code == 404

    def test_several_entries_need_json(self, http):
        assert len(http.get(f"{DEPOT}/bay").json()["depot:bay"]) == 2
        assert http.get(f"{DEPOT}/bay", headers=IN_XML).status_code == 400

    @pytest.mark.parametrize(
        ("path", "status"),
        [
            ("depot:depot/bay=west", 404),
            ("depot:depot/bay=north/load", 404),
            ("depot:depot/alarm", 404),
            ("depot:depot/shed", 404),
            ("nowhere:depot", 404),
            ("depot:depot/bay/door", 400),
            ("depot:depot/bay=south/slot=1", 400),
            ("depot:depot/bay=south/slot=x,a", 400),
            ("depot:depot/bay=a,b", 400),
            ("depot:depot/bay=%FF", 400),
            ("depot:depot=1", 400),
            ("depot", 400),
        ],
    )
    def test_a_path_that_names_nothing_is_refused(self, http, path, status):
        assert error_of(http.get(f"{DATA}/{path}"), status)["error-tag"] == "invalid-value"

    def test_content_chooses_configuration_or_state_and_only_the_former_has_secrets(self, http):
        def north(query):
            return http.get(f"{DEPOT}/bay=north{query}").json()["depot:bay"][0]

        assert north("?content=config") == NORTH
        assert north("?content=nonconfig") == {"name": "north", "busy": False}
        assert north("") == north("?content=all") == {"name": "north", "door": 1, "busy": False}
        error_of(http.get(f"{DEPOT}/bay=north/pin"), 404)

    def test_depth_cuts_the_tree(self, http):
        assert http.get(f"{DEPOT}?depth=1").json() == {"depot:depot": {}}
        two = http.get(f"{DEPOT}?depth=2").json()["depot:depot"]
        assert (two["name"], two["traffic"], two["bay"][1]) == ("main", {}, {"name": "south"})
        assert http.get(f"{DEPOT}?depth=unbounded").json() == http.get(DEPOT).json()

    @pytest.mark.parametrize(
        "fields",
        [
            "name;bay(door;slot/label)",
            "bay(slot(label));name;bay/door",
            "depot:name;bay(door;slot)",
        ],
    )
    def test_fields_prune_the_tree(self, http, fields):
        reply = http.get(DEPOT, params={"fields": fields}).json()["depot:depot"]
        assert reply == {"name": "main", "bay": [{"name": "north", "door": 1}, SOUTH]}

    def test_fields_on_the_datastore_span_modules(self, http):
        reply = http.get(
            f"{DATA}?fields=depot:depot/name;ietf-yang-library:yang-library/content-id"
        )
        data = reply.json()["ietf-restconf:data"]
        assert data["depot:depot"] == {"name": "main"}
        assert list(data["ietf-yang-library:yang-library"]) == ["content-id"]

    def test_with_defaults_has_four_modes(self, http):
        http.put(f"{DEPOT}/bay=north/mtu", json={"depot:mtu": 1500})

        def bays(mode):
            return http.get(f"{DEPOT}/bay?with-defaults={mode}").json()["depot:bay"]

        assert [bay.get("mtu") for bay in bays("explicit")] == [1500, None]
        assert [bay.get("mtu") for bay in bays("trim")] == [None, None]
        assert [bay.get("mtu") for bay in bays("report-all")] == [1500, 1500]
        assert bays("report-all-tagged")[1]["@mtu"] == {"ietf-netconf-with-defaults:default": True}
        tagged = http.get(f"{DEPOT}/capacity?with-defaults=report-all-tagged", headers=IN_XML)
        assert xml(tagged).get("{urn:ietf:params:xml:ns:netconf:default:1.0}default") == "true"

    def test_a_leaf_that_is_not_set_gives_its_default(self, http):
        assert http.get(f"{DEPOT}/capacity").json() == {"depot:capacity": 100}
        assert http.get(f"{VALUES}/hints").json() == {"depot:hints": ["a", "b"]}

    @pytest.mark.parametrize(
        "query",
        [
            "depth=0",
            "depth=65536",
            "depth=x",
            "depth=",
            "depth=1&depth=1",
            "content=some",
            "colour=red",
            "insert=first",
            "with-defaults=all",
            "with-origin",
            "filter=a",
            "fields=",
            "fields=bay(",
            "fields=name;",
            "fields=shed",
            "fields=bay(door))",
            "fields=name/x",
        ],
    )
    def test_a_wrong_parameter_is_refused(self, http, query):
        assert error_of(http.get(f"{DEPOT}?{query}"), 400)["error-tag"] == "invalid-value"

    @pytest.mark.parametrize(
        ("accept", "chosen"),
        [
            ("*/*", JSON),
            ("application/*", JSON),
            ("application/json", JSON),
            ("application/xml", XML),
            ("text/html,application/xml;q=0.9,*/*;q=0.8", JSON),
            (f"{XML}, */*", XML),
            (f"{JSON};q=0.2, {XML};q=0.8", XML),
            (f"{JSON};q=0, */*", XML),
        ],
    )
    def test_accept_chooses_the_encoding(self, http, accept, chosen):
        assert http.get(DEPOT, headers={"accept": accept}).headers["content-type"] == chosen

    def test_other_media_types_are_refused(self, http):
        error_of(http.get(DEPOT, headers={"accept": "text/csv"}), 406)
        assert "Content-Type" in error_of(http.post(DEPOT, data={"a": "b"}), 415)["error-message"]
        error_of(http.post(DEPOT, content=b"{}"), 415)


class TestEditing:
    def test_post_creates_once_and_says_where(self, http, server):
        body = {"depot:slot": [{"row": 3, "column": "x/y, é"}]}
        created = http.post(f"{DEPOT}/bay=north", json=body)
        assert (created.status_code, created.content) == (201, b"")
        location = f"{server.url}{DEPOT}/bay=north/slot=3,x%2Fy%2C%20%C3%A9"
        assert created.headers["location"] == location
        read = http.get(location)
        assert (read.json(), read.headers["etag"]) == (body, created.headers["etag"])
        assert (
            error_of(http.post(f"{DEPOT}/bay=north", json=body), 409)["error-tag"] == "data-exists"
        )

    def test_post_creates_a_top_level_node(self, http):
        body = f'<values xmlns="{NAMESPACE}"><i8>5</i8></values>'
        assert http.post(DATA, content=body, headers=AS_XML).headers["location"].endswith(VALUES)
        assert http.get(f"{VALUES}/i8").json() == {"depot:i8": 5}

    @pytest.mark.parametrize(
        "body",
        [
            {},
            [],
            {"depot:bay": []},
            {"depot:bay": [{"name": "x"}, {"name": "y"}]},
            {"a": 1, "b": 2},
        ],
    )
    def test_post_takes_exactly_one_instance(self, http, body):
        error_of(http.post(DEPOT, json=body), 400)

    def test_post_and_patch_do_not_create_their_target(self, http, server):
        before = server.configured()
        error_of(http.post(f"{DEPOT}/bay=west", json={"depot:door": 9}), 404)
        error_of(http.patch(f"{DEPOT}/bay=west", json={"depot:bay": [{"name": "west"}]}), 404)
        error_of(http.patch(f"{DEPOT}/bay=west/position", json={"depot:position": {"row": 2}}), 404)
        error_of(http.patch(f"{DEPOT}/bay=north/load", json={"depot:load": 2}), 404)
        assert server.configured() == before

    def test_put_creates_and_then_replaces(self, http):
        west = f"{DEPOT}/bay=west"
        assert http.put(west, json={"depot:bay": [{"name": "west", "door": 5}]}).status_code == 201
        assert http.put(west, json={"depot:bay": [{"name": "west", "load": 1}]}).status_code == 204
        assert http.get(f"{west}?content=config").json()["depot:bay"] == [
            {"name": "west", "load": 1}
        ]
        assert http.put(f"{VALUES}/flag", json={"depot:flag": False}).status_code == 201
        assert http.put(f"{VALUES}/flag", json={"depot:flag": False}).status_code == 204
        assert http.put(f"{VALUES}/numbers=0", json={"depot:numbers": [0]}).status_code == 201
        error_of(http.put(west), 400)

    @pytest.mark.parametrize("method", ["PUT", "PATCH"])
    def test_the_body_must_be_what_the_path_names(self, http, server, method):
        http.put(f"{DEPOT}/stops=x", json={"depot:stops": ["x"]})
        before = server.configured()
        for path, body in {
            "bay=north": {"depot:bay": [{"name": "west"}]},
            "bay=north/name": {"depot:name": "west"},
            "stops=x": {"depot:stops": ["y"]},
            "name": {"depot:capacity": 5},
        }.items():
            error_of(http.request(method, f"{DEPOT}/{path}", json=body), 400)
        assert server.configured() == before

    def test_put_replaces_the_datastore_only_with_the_wrapper(self, http, server):
        error_of(http.put(DATA, json={"depot:values": {"i8": 1}}), 400)
        body = (
            f'<data xmlns="{RESTCONF}"><depot xmlns="{NAMESPACE}"><name>new</name></depot></data>'
        )
        assert http.put(DATA, content=body, headers=AS_XML).status_code == 204
        assert server.configured() == {"name": "new"}

    def test_patch_merges_and_may_leave_the_key_out(self, http, server):
        body = f'<bay xmlns="{NAMESPACE}"><load>4</load></bay>'
        assert http.patch(f"{DEPOT}/bay=north", content=body, headers=AS_XML).status_code == 204
        assert http.patch(f"{DEPOT}/capacity", json={"depot:capacity": 9}).status_code == 204
        both = {"depot:depot": {"name": "both"}, "depot:values": {"i8": 1}}
        assert http.patch(DATA, json={"ietf-restconf:data": both}).status_code == 204
        now = server.configured()
        assert (now["name"], now["capacity"], now["bay"][0]) == ("both", 9, NORTH | {"load": 4})

    def test_delete_needs_something_to_delete(self, http):
        assert http.delete(f"{DEPOT}/bay=north").status_code == 204
        assert error_of(http.delete(f"{DEPOT}/bay=north"), 404)["error-tag"] == "data-missing"
        error_of(http.delete(f"{DEPOT}/bay=south?depth=1"), 400)

    def test_insert_and_point_place_and_move_entries(self, http):
        def post(name, query):
            return http.post(f"{DEPOT}?{query}", json={"depot:route": [{"name": name}]})

        assert post("x/y", "insert=first").status_code == 201
        post("c", "insert=after&point=" + quote("/depot:depot/route=x%2Fy", safe=""))
        post("d", "insert=before&point=/depot:depot/route=x%2Fy")
        post("e", f"insert=before&point={DEPOT}/route=b")
        http.put(f"{DEPOT}/route=a?insert=last", json={"depot:route": [{"name": "a"}]})
        assert routes(http) == ["d", "x/y", "c", "e", "b", "a"]
        for query in (
            "insert=before",
            "insert=middle",
            "point=/depot:depot/route=a",
            "insert=first&point=/depot:depot/route=a",
            "insert=after&point=/depot:depot/route=none",
            "insert=after&point=/depot:depot/bay=north",
            "insert=after&point=/",
            "insert=after&point=/shed",
        ):
            error_of(post("z", query), 400)
        error_of(http.post(f"{DEPOT}?insert=first", json={"depot:bay": [{"name": "z"}]}), 400)

    def test_a_lock_refuses_edits_until_it_goes(self, http, server):
        holder, writes = Session("bob", "netconf", id=41), server.operations.writes
        server.run(writes.lock(holder, Name.RUNNING))
        try:
            error = error_of(http.delete(f"{DEPOT}/name"), 409)
            assert (error["error-tag"], error["error-info"]) == ("in-use", {"session-id": "41"})
            assert http.get(DEPOT).status_code == 200
        finally:
            server.run(writes.unlock(holder, Name.RUNNING))
        assert http.delete(f"{DEPOT}/name").status_code == 204


class TestErrors:
    @pytest.mark.parametrize(
        ("members", "status", "tag", "path"),
        [
            ({"capacity": -1}, 400, "invalid-value", "/capacity"),
            ({"shed": 1}, 400, "unknown-element", ""),
            ({"traffic": {}}, 400, "invalid-value", "/traffic"),
            ({"bay": [{"door": 1}]}, 400, "missing-element", "/bay"),
            ({"bay": [{"name": "x", "load": 101}]}, 412, "operation-failed", "/bay[name='x']"),
            ({"battery": 1}, 400, "missing-element", "/panels"),
            ({"route": [{"name": "a", "bay": "x"}]}, 409, "data-missing", "/route[name='a']/bay"),
        ],
    )
    def test_a_refusal_has_a_status_a_tag_and_a_path(self, http, members, status, tag, path):
        error = error_of(http.patch(DEPOT, json={"depot:depot": members}), status)
        assert (error["error-tag"], error["error-path"]) == (tag, "/depot:depot" + path)

    def test_common_mistakes_are_answered_with_the_way_out(self, http):
        patch = {"ietf-yang-patch:yang-patch": {"patch-id": "p"}}
        for reply, status, advice in [
            (http.patch(DEPOT, json={"name": "bare"}), 400, '{"depot:depot": ...}'),
            (http.put(f"{DEPOT}/bay=north", json=NORTH), 400, '{"depot:bay": ...}'),
            (http.patch(DEPOT, json=patch), 415, "application/yang-patch+json"),
            (http.post(f"{DEPOT}/bay", json={"depot:bay": [NORTH]}), 405, "bay=KEY"),
            (http.delete(f"{DEPOT}/traffic"), 405, "is state"),
            (http.get(f"{DEPOT}/bay=north/pin"), 404, "content=config"),
        ]:
            assert advice in error_of(reply, status)["error-message"]

    def test_an_xml_request_is_refused_in_xml_with_its_prefixes_declared(self, http):
        body = f'<door xmlns="{NAMESPACE}">&lt;wide&gt;</door>'
        (error,) = xml(http.put(f"{DEPOT}/bay=north/door", content=body, headers=AS_XML))
        path = error.find(f"{{{RESTCONF}}}error-path")
        assert (path.text, path.nsmap["dp"]) == (
            "/dp:depot/dp:bay[dp:name='north']/dp:door",
            NAMESPACE,
        )
        assert "<wide>" in error.findtext(f"{{{RESTCONF}}}error-message")

    @pytest.mark.parametrize(
        ("body", "media_type"),
        [
            (b"{", JSON),
            (b"\xff", JSON),
            (b"<a>", XML),
            (b'<!DOCTYPE a [<!ENTITY b "c">]><a/>', XML),
        ],
    )
    def test_a_body_that_does_not_parse_is_malformed(self, http, body, media_type):
        reply = http.patch(
            DEPOT, content=body, headers={"content-type": media_type, "accept": JSON}
        )
        assert error_of(reply, 400)["error-tag"] == "malformed-message"

    @pytest.mark.parametrize("login", [None, ("ada", "wrong"), ("eve", "builder"), ("", "")])
    @pytest.mark.parametrize("path", ["/restconf", DATA, "/yang/depot.yang", "/", "/nothing"])
    def test_a_login_is_required(self, server, login, path):
        with server.client(auth=login) as client:
            reply = client.get(path)
        assert error_of(reply, 401)["error-tag"] == "access-denied"
        assert reply.headers["www-authenticate"].startswith("Basic ")


class TestConditions:
    def test_a_change_renews_the_tags_of_its_ancestors_only(self, http):
        paths = [DATA, DEPOT, f"{DEPOT}/bay=north", f"{DEPOT}/bay=north/door", f"{DEPOT}/bay=south"]
        before = [http.get(path).headers["etag"] for path in paths]
        http.put(f"{DEPOT}/bay=north/door", json={"depot:door": 9})
        same = [http.get(p).headers["etag"] == tag for p, tag in zip(paths, before, strict=True)]
        assert same == [False, False, False, False, True]

    def test_an_entry_made_again_has_a_new_tag_all_the_way_down(self, http):
        slot = f"{DEPOT}/bay=south/slot=1,a"
        tag = http.get(slot).headers["etag"]
        http.delete(f"{DEPOT}/bay=south")
        http.post(DEPOT, json={"depot:bay": [SOUTH]})
        assert http.get(slot).headers["etag"] != tag

    def test_a_read_is_spared_what_the_client_has(self, http):
        first = http.get(DEPOT)
        tag, date = first.headers["etag"], first.headers["last-modified"]
        for condition in ({"if-none-match": f'"x", W/{tag}'}, {"if-modified-since": date}):
            spared = http.get(DEPOT, headers=condition)
            assert (spared.status_code, spared.content, spared.headers["etag"]) == (304, b"", tag)
        assert http.get(DEPOT, headers={"if-none-match": tag} | IN_XML).status_code == 200
        http.delete(f"{DEPOT}/name")
        assert http.get(DEPOT, headers={"if-none-match": tag}).status_code == 200

    def test_state_is_always_sent(self, http):
        for path in (f"{DEPOT}/traffic", f"{DEPOT}?content=nonconfig"):
            reply = http.get(path, headers={"if-none-match": http.get(DEPOT).headers["etag"]})
            assert (reply.status_code, reply.headers.get("etag")) == (200, None)

    def test_if_match_lets_only_the_first_of_two_writers_through(self, http, server):
        seen = {"if-match": http.get(DEPOT).headers["etag"]}
        first = http.patch(DEPOT, json={"depot:depot": {"name": "first"}}, headers=seen)
        second = http.patch(DEPOT, json={"depot:depot": {"name": "second"}}, headers=seen)
        assert error_of(second, 412)["error-tag"] == "operation-failed"
        assert server.configured()["name"] == "first"
        assert http.delete(DEPOT, headers={"if-match": first.headers["etag"]}).status_code == 204

    def test_a_star_asks_whether_the_resource_exists(self, http):
        def put(condition):
            body = {"depot:bay": [{"name": "west"}]}
            return http.put(f"{DEPOT}/bay=west", json=body, headers={condition: "*"}).status_code

        conditions = ("if-match", "if-none-match", "if-none-match", "if-match")
        assert [put(condition) for condition in conditions] == [412, 201, 412, 204]

    def test_if_unmodified_since_refuses_an_edit_of_newer_data(self, http):
        name = f"{DEPOT}/name"
        long_ago = {"if-unmodified-since": "Thu, 26 Jan 2017 20:56:30 GMT"}
        error_of(http.delete(name, headers=long_ago), 412)
        current = {"if-unmodified-since": http.get(name).headers["last-modified"]}
        assert http.delete(name, headers=current).status_code == 204


class TestOperations:
    DISPATCH = "/restconf/operations/depot:dispatch"

    def test_rpcs_are_listed_as_empty_leaves(self, http):
        listed = http.get("/restconf/operations").json()["ietf-restconf:operations"]
        assert listed["depot:dispatch"] == [None]
        in_xml = xml(http.get("/restconf/operations", headers=IN_XML))
        assert in_xml.find(f"{{{NAMESPACE}}}dispatch") is not None

    def test_an_rpc_takes_input_and_gives_output(self, http):
        reply = http.post(self.DISPATCH, json={"depot:input": {"bay": "north"}})
        assert reply.json() == {"depot:output": {"ticket": "ada at north"}}
        body = f'<input xmlns="{NAMESPACE}"><bay>south</bay></input>'
        output = xml(http.post(self.DISPATCH, content=body, headers=AS_XML))
        assert (output.tag, output[0].text) == (f"{{{NAMESPACE}}}output", "ada at south")

    def test_get_schema_gives_a_module_s_text(self, http):
        url, text = (
            "/restconf/operations/ietf-netconf-monitoring:get-schema",
            (MODELS / "depot.yang").read_text(),
        )
        body = {"ietf-netconf-monitoring:input": {"identifier": "depot", "format": "yang"}}
        assert http.post(url, json=body).json() == {
            "ietf-netconf-monitoring:output": {"data": text}
        }
        assert xml(http.post(url, json=body, headers=IN_XML))[0].text == text
        for wrong in ({}, {"identifier": "shed"}, {"identifier": "depot", "format": "yin"}):
            error_of(http.post(url, json={"input": wrong}), 400)

    def test_input_is_validated(self, http):
        assert error_of(http.post(self.DISPATCH), 400)["error-tag"] == "missing-element"
        error_of(http.post(self.DISPATCH, json={"depot:input": {"bay": "west"}}), 409)
        error_of(http.post(self.DISPATCH, json={"bay": "north"}), 400)
        error_of(http.post("/restconf/operations/depot:vanish"), 404)

    def test_an_action_runs_on_an_entry_that_exists(self, http):
        reply = http.post(f"{DEPOT}/bay=north/sweep", json={"depot:input": {"passes": 2}})
        assert reply.json() == {"depot:output": {"swept": "north x2"}}
        assert http.post(f"{DEPOT}/bay=north/sweep").status_code == 204
        error_of(http.post(f"{DEPOT}/bay=west/sweep"), 404)
