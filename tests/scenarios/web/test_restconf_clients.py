"""What real RESTCONF clients send to a real node, and what its users may get."""

import codecs
import json
from urllib.parse import quote

import httpx
import pytest
from lxml import etree

from harness.node import Node
from harness.paths import SHARED, needs_shared
from tests.support.keyed import chain, key, span
from tests.support.restconf import DATA, JSON, XML, error_of, listening, notification

MODULE = "ietf-key-chain"
NAMESPACE = f"urn:ietf:params:xml:ns:yang:{MODULE}"
CHAINS = f"{DATA}/{MODULE}:key-chains"
STATE = f"{CHAINS}-state"
KEY = f"{CHAINS}/key-chain=c/key=1"
USERS = {"operator": "key-operators", "watcher": "monitors"}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("clients") / "node") as node:
        users = [{"name": name, "password": f"$0${node.password}"} for name in (*USERS, "nobody")]
        groups = [{"name": group, "user-name": [name]} for name, group in USERS.items()]
        denial = {
            "name": "none",
            "group": ["outsiders"],
            "rule": [{"name": "all", "action": "deny"}],
        }
        members = {
            "ietf-system:system": {"authentication": {"user": users}},
            "ietf-netconf-acm:nacm": {
                "groups": {"group": [*groups, {"name": "outsiders", "user-name": ["nobody"]}]},
                "rule-list": [denial],
            },
        }
        assert node.http.patch(DATA, json=members).status_code == 204
        yield node


@pytest.fixture
def http(node):
    assert node.http.put(CHAINS, json=chain(key(1), description="first")).is_success
    return node.http


def value(reply):
    assert reply.status_code == 200, reply.text
    (found,) = reply.json().values()
    return found


def configured(http, url):
    return value(http.get(f"{url}?content=config"))


class TestPaths:
    @pytest.mark.parametrize(
        "name", ["a/b", "a,b", " a b ", "clé 鍵", "%2F", "a=b?c#d+e", "'\"", "..", ""]
    )
    def test_any_chain_name_works_in_a_path(self, http, node, name):
        entry = "/key-chain=" + quote(name, safe="")
        created = http.post(CHAINS, json={f"{MODULE}:key-chain": [{"name": name}]})
        assert created.headers["location"] == f"{node.url}{CHAINS}{entry}"
        assert http.put(f"{CHAINS}{entry}/key=7", json={"key": [key(7)]}).status_code == 201
        assert [one["name"] for one in value(http.get(STATE + entry))] == [name]
        assert value(http.get(f"{STATE}{entry}/key=7/send-lifetime-active")) is True
        assert http.delete(CHAINS + entry).status_code == 204
        error_of(http.get(STATE + entry), 404)
        assert [one["name"] for one in configured(http, f"{CHAINS}/key-chain")] == ["c"]

    def test_an_empty_key_does_not_stand_for_the_list(self, http):
        error_of(http.get(f"{CHAINS}/key-chain="), 404)
        error_of(http.delete(f"{CHAINS}/key-chain="), 404)
        error_of(http.delete(f"{CHAINS}/key-chain=c/key="), 400)
        assert configured(http, f"{KEY}/key-id") == "1"

    @pytest.mark.parametrize("end", ["?", "??", "?&", "?&&depth=9&", "/", "/?"])
    def test_a_stray_mark_changes_nothing(self, http, end):
        assert value(http.get(f"{CHAINS}/key-chain=c/description{end}")) == "first"

    @pytest.mark.parametrize("end", ["&", "&depth=1", "?=", "?depth=1?", "?%", "//"])
    def test_a_stray_mark_that_may_mean_something_is_refused(self, http, end):
        assert http.get(CHAINS + end).status_code in (400, 404)

    def test_key_chains_state_is_read_at_any_depth_and_only_by_name(self, http):
        path, found = STATE, value(http.get(STATE))
        for segment in ("key-chain=c", "key=1", "crypto-algorithm"):
            path += f"/{segment}"
            inner = (found[0] if isinstance(found, list) else found)[segment.partition("=")[0]]
            found = value(http.get(path))
            assert type(found) is type(inner)
            element = etree.fromstring(http.get(path, headers={"accept": XML}).content)
            assert element.tag == f"{{{NAMESPACE}}}{segment.partition('=')[0]}"
        assert found == f"{MODULE}:hmac-sha-256"
        assert "key-chains-state" not in http.get(DATA).text
        error_of(http.delete(f"{STATE}/key-chain=c"), 405)

    @pytest.mark.parametrize(
        "url",
        [
            DATA,
            STATE,
            f"{STATE}?content=config",
            f"{STATE}/key-chain=c/key=1/key-string?content=config",
            f"{STATE}/key-chain=c/key=1/key-string/keystring",
            f"{STATE}?fields=key-chain/key/key-string&with-defaults=report-all",
            f"{DATA}?content=config&fields={MODULE}:key-chains-state",
            f"/restconf/ds/ietf-datastores:running/{MODULE}:key-chains-state",
            f"/restconf/ds/ietf-datastores:operational/{MODULE}:key-chains?content=config",
            f"{KEY}/key-string/keystring?content=all",
        ],
    )
    def test_only_a_read_of_configuration_has_secrets(self, http, url):
        reply = http.get(url)
        assert reply.status_code in (200, 404) and "secret number" not in reply.text


class TestBodies:
    def test_a_uint64_is_read_as_a_string_or_a_number_and_written_as_a_string(self, http):
        most = 2**64 - 1
        keys = [key(0) | {"key-id": most}, key(most - 1)]
        assert http.patch(CHAINS, json=chain(*keys)).status_code == 204
        ids = [entry["key-id"] for entry in configured(http, f"{CHAINS}/key-chain=c/key")]
        assert ids == ["1", str(most - 1), str(most)]
        for wrong in (most + 1, -1, 1.5, True):
            error_of(http.patch(CHAINS, json=chain(key(0) | {"key-id": wrong})), 400)

    def test_an_empty_leaf_is_null_in_an_array(self, http):
        always = f"{KEY}/lifetime/send-accept-lifetime/always"
        assert http.put(always, json={f"{MODULE}:always": [None]}).status_code == 201
        assert configured(http, always) == [None]
        assert "[null]" in error_of(http.put(always, json={"always": None}), 400)["error-message"]

    @pytest.mark.parametrize(
        "media_type",
        ["application/json", f"{JSON}; charset=utf-8", 'Application/JSON;Charset="UTF-8"'],
    )
    @pytest.mark.parametrize("start", [b"", codecs.BOM_UTF8, b"\r\n "])
    def test_json_comes_under_several_names(self, http, media_type, start):
        url, headers = (
            f"{CHAINS}/key-chain=c/description",
            {"content-type": media_type, "accept": "*/*"},
        )
        body = start + f'{{\r\n"{MODULE}:description": "é"\r\n}}\r\n'.encode()
        assert http.put(url, content=body, headers=headers).status_code == 204
        assert value(http.get(url, headers=headers)) == "é"

    def test_a_patch_to_the_empty_string_takes_effect(self, http):
        url = f"{CHAINS}/key-chain=c/description"
        assert http.patch(url, json={f"{MODULE}:description": ""}).status_code == 204
        assert configured(http, url) == ""
        http.patch(url, json={f"{MODULE}:description": "again"})
        body = f'<key-chain xmlns="{NAMESPACE}"><name>c</name><description/></key-chain>'
        http.patch(f"{CHAINS}/key-chain=c", content=body, headers={"content-type": XML})
        assert configured(http, url) == ""

    def test_entries_and_members_come_in_any_order(self, http):
        url = f"{CHAINS}/key-chain=c"
        entry = {"name": "c", "key": [key(1), key(2), key(10)]}
        http.put(url, json={"key-chain": [entry]})
        in_order = configured(http, url)
        backwards = {
            "key": [dict(reversed(one.items())) for one in entry["key"][::-1]],
            "name": "c",
        }
        assert (
            http.delete(url).is_success and http.put(url, json={"key-chain": backwards}).is_success
        )
        assert configured(http, url) == in_order
        key_last = "<crypto-algorithm>md5</crypto-algorithm><key-id>3</key-id>"
        body = f'<key xmlns="{NAMESPACE}">{key_last}</key>'
        assert http.post(url, content=body, headers={"content-type": XML}).status_code == 201

    @pytest.mark.parametrize("method", ["PUT", "PATCH"])
    def test_a_key_that_differs_from_the_path_s_is_refused(self, http, method):
        error_of(http.request(method, KEY, json={f"{MODULE}:key": [key(2)]}), 400)
        assert http.request(method, KEY, json={"key": [key(1) | {"key-id": 1}]}).status_code == 204
        assert len(configured(http, f"{CHAINS}/key-chain=c/key")) == 1

    def test_put_answers_201_for_what_is_new_and_204_for_the_rest(self, http):
        http.delete(CHAINS)
        puts = [
            (CHAINS, chain()),
            (KEY, {"key": [key(1)]}),
            (f"{KEY}/keyturn-key-chain:revoked", {"revoked": False}),
        ]
        for url, body in puts:
            assert [http.put(url, json=body).status_code for _ in "12"] == [201, 204]

    def test_a_patch_moves_a_choice_to_another_case(self, http):
        start = "2040-01-01T09:01:00.5+09:01"
        lifetimes = [
            {"send-accept-lifetime": span(start, duration=60)},
            {"send-accept-lifetime": span(start, "2041-01-01T00:00:00-00:00")},
            {"send-lifetime": span(start), "accept-lifetime": {"always": [None]}},
        ]
        for lifetime in lifetimes:
            assert http.patch(f"{KEY}/lifetime", json={"lifetime": lifetime}).status_code == 204
            stored = configured(http, f"{KEY}/lifetime")
            assert {n: set(v) for n, v in stored.items()} == {
                n: set(v) for n, v in lifetime.items()
            }
        shown = value(http.get(f"{STATE}/key-chain=c/key=1/lifetime/send-lifetime/start-date-time"))
        assert shown == "2040-01-01T00:00:00.5Z"
        http.patch(f"{KEY}/key-string", json={"key-string": {"hexadecimal-string": "00:01"}})
        assert configured(http, f"{KEY}/key-string") == {"hexadecimal-string": "00:01"}
        error_of(http.patch(CHAINS, json=chain(key(1, send=span("2023-02-29T00:00:00Z")))), 400)

    @pytest.mark.parametrize(
        "given", ["hmac-sha-512", "key-chain:hmac-sha-512", "keyturn-key-chain:sha-256"]
    )
    def test_an_identity_in_an_xml_reply_has_its_prefix_declared(self, http, given):
        url = f"{KEY}/crypto-algorithm"
        body = f'<crypto-algorithm xmlns="{NAMESPACE}">{given}</crypto-algorithm>'
        assert http.put(url, content=body, headers={"content-type": XML}).status_code == 204
        for source in (url, f"{CHAINS}?content=config", STATE):
            reply = etree.fromstring(http.get(source, headers={"accept": XML}).content)
            (element,) = reply.iter("{*}crypto-algorithm")
            prefix, name = element.text.split(":")
            namespace = "urn:keyturn:yang:key-chain" if "keyturn" in given else NAMESPACE
            assert (element.nsmap[prefix], name) == (namespace, given.rpartition(":")[2])

    @needs_shared
    @pytest.mark.parametrize("method", ["POST", "PATCH"])
    @pytest.mark.parametrize("sample", ["a1", "a2", "a3"])
    def test_the_examples_of_rfc_8177_load_as_they_are(self, http, sample, method):
        body = (SHARED / "samples" / f"rfc8177-{sample}.xml").read_bytes()
        http.delete(CHAINS)
        assert http.request(method, DATA, content=body, headers={"content-type": XML}).is_success
        assert "keystring_in_ascii" in json.dumps(configured(http, CHAINS))


class TestAccess:
    def test_an_edit_gets_409_while_a_netconf_session_holds_the_lock(self, node, http):
        with node.netconf() as session, session.locked("running"):
            assert error_of(http.delete(KEY), 409)["error-info"]["session-id"] == session.session_id
        assert http.delete(KEY).status_code == 204

    def test_metrics_follow_the_access_rules_and_health_names_nothing(self, node, http):
        with node.client("watcher") as watcher, node.client("nobody") as nobody:
            assert '"c"' in watcher.get("/metrics").text
            assert '"c"' not in nobody.get("/metrics").text
        for path in ("/metrics", "/openapi.json", "/docs", "/streams/NETCONF/json"):
            error_of(http.get(path, auth=httpx.Auth()), 401)
        assert http.get("/health", auth=httpx.Auth()).json() == {"status": "ok"}

    def test_a_monitor_reads_and_listens_but_does_not_write(self, node, http):
        with (
            node.client("watcher") as watcher,
            listening(watcher, "/streams/NETCONF/json") as events,
        ):
            assert error_of(watcher.delete(KEY), 403)["error-tag"] == "access-denied"
            assert "secret number" not in json.dumps(configured(watcher, CHAINS))
            http.delete(KEY)
            assert any("config-change" in notification(data)[0] for data in events)

    def test_nothing_in_the_answer_tells_a_right_guess_from_a_wrong_one(self, node, http):
        def guess(secret):
            url = f"{KEY}/key-string"
            before = operator.get(KEY).headers["etag"]
            reply = operator.patch(url, json={"key-string": {"keystring": secret}})
            return reply.status_code, reply.text, operator.get(KEY).headers["etag"] == before

        with node.client("operator") as operator:
            assert guess("secret number 1") == guess("wrong") == (204, "", False)

    def test_writing_back_a_chain_that_was_read_without_secrets_is_refused(self, node, http):
        url = f"{CHAINS}/key-chain=c"
        with node.client("operator") as operator:
            refused = operator.put(url, json=operator.get(f"{url}?content=config").json())
        assert refused.is_client_error
        assert configured(http, f"{KEY}/key-string/keystring") == "secret number 1"
