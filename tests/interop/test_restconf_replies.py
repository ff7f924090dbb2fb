"""Every kind of RESTCONF reply from a real node is valid for libyang."""

import json
import re

import pytest

from harness.node import Node
from harness.paths import needs_program
from tests.support.depot import MODELS
from tests.support.judge import FORMATS, Judge, unwrapped
from tests.support.keyed import chain, in_seconds, key, link_ends, rift, span
from tests.support.restconf import DATA, JSON, XML, listening, yang_patch

SUBSCRIPTIONS = "ietf-subscribed-notifications"
VALUES = {
    "i64": "-9",
    "price": "1.5",
    "text": " <&>\r\n",
    "marker": [None],
    "days": "mon sun",
    "blob": "AA==",
    "vehicle": "depot-extras:tricycle",
    "target": "/depot:values/i64",
    "either": "depot:van",
    "numbers": [1, 2],
}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("judged") / "node", "--yang-dir", MODELS) as node:
        dated = span(in_seconds(1000), in_seconds(9000))
        members = chain(key(1), key(2, b"\0\1", send=dated)) | rift(1, link_ends()[0])
        reply = node.http.patch(DATA, json=members | {"depot:values": VALUES})
        assert reply.status_code == 204, reply.text
        yield node


@pytest.fixture(scope="module")
def judge(node, tmp_path_factory):
    return Judge(node.http, tmp_path_factory.mktemp("modules"))


def read(node, url, form):
    reply = node.http.get(url, headers={"accept": form})
    assert (reply.status_code, reply.headers["content-type"]) == (200, form), reply.text
    return reply.text


@pytest.mark.parametrize("form", FORMATS)
class TestReplies:
    @pytest.mark.parametrize(
        ("url", "options"),
        [
            (DATA, {"whole": True}),
            (f"{DATA}?with-defaults=report-all", {"whole": True}),
            (f"{DATA}?with-defaults=report-all-tagged", {}),
            (f"{DATA}?with-defaults=trim", {"whole": True}),
            (f"{DATA}?content=config", {"whole": True, "state": False}),
            (f"{DATA}?content=nonconfig", {}),
            (f"{DATA}?depth=3", {}),
            (f"{DATA}?fields=ietf-key-chain:key-chains/key-chain/key(crypto-algorithm)", {}),
            ("/restconf/ds/ietf-datastores:candidate", {"whole": True, "state": False}),
            ("/restconf/ds/ietf-datastores:operational?with-origin", {"whole": True}),
        ],
    )
    def test_a_datastore_is_valid(self, node, judge, form, url, options):
        document = unwrapped(read(node, url, form))
        # libyang 4 has this annotation in a module of its own, not in the one of RFC 8040 4.8.9.
        document = document.replace('"ietf-netconf-with-defaults:default"', '"default:default"')
        tree = judge.parse(document, form, **options)
        assert list(tree.find("/ietf-key-chain:key-chains/key-chain[name='c']"))

    def test_key_chains_state_is_valid_under_its_other_name(self, node, judge, form):
        document = read(node, f"{DATA}/ietf-key-chain:key-chains-state", form)
        tree = judge.parse(document.replace("key-chains-state", "key-chains"), form)
        assert list(tree.find("/ietf-key-chain:key-chains/key-chain/keyturn-rift:interface"))
        with pytest.raises(ValueError):
            judge.parse(document, form)

    def test_the_protocol_s_own_messages_are_valid(self, node, judge, form):
        accept, keys = {"accept": form}, "/ietf-key-chain:key-chains/key-chain=c/key=1"
        replies = [
            node.http.get("/restconf", headers=accept),
            node.http.get(f"{DATA}{keys}0", headers=accept),
            node.http.delete(f"{DATA}{keys}", headers=accept),
            node.http.put(f"{DATA}/depot:values/i8", json={"i8": "\1<"}, headers=accept),
            yang_patch(node.http, DATA, headers=accept),
            yang_patch(node.http, DATA, {"operation": "delete", "target": keys}, headers=accept),
            yang_patch(
                node.http, DATA, {"operation": "delete", "target": f"{keys}0"}, headers=accept
            ),
        ]
        assert [reply.status_code for reply in replies] == [200, 404, 400, 400, 200, 400, 404]
        for reply in replies:
            document = re.sub('^{"[^:]*:', '{"templates:', reply.text)
            document = re.sub(
                'xmlns="[^"]*"', 'xmlns="urn:keyturn:test:templates"', document, count=1
            )
            assert judge.parse(document, form).path.startswith("/templates:")

    @needs_program("yanglint")
    def test_an_rpc_s_output_and_notifications_are_valid(self, node, judge, form):
        def establish(terms):
            url = f"/restconf/operations/{SUBSCRIPTIONS}:establish-subscription"
            output = node.http.post(url, json={"input": terms}, headers={"accept": form}).text
            return output, re.search('https://[^"<]*', output)[0]

        def lint_event(message):
            if form == XML:
                return judge.lint("nc-notif", form, message, data)
            members = json.loads(message)["ietf-restconf:notification"]
            del members["eventTime"]
            return judge.lint("notif", form, json.dumps(members), data)

        data = unwrapped(read(node, f"{DATA}?content=config", JSON))
        output, stream = establish({"stream": "NETCONF"})
        judge.lint("reply", form, output.replace("output", "establish-subscription"), data)
        _, push = establish({"datastore": "ietf-datastores:running", "on-change": {}})
        with listening(node.http, stream) as events, listening(node.http, push) as updates:
            lint_event(next(updates))
            node.http.put(f"{DATA}/depot:values/price", json={"depot:price": str(len(form))})
            lint_event(next(events))
            lint_event(next(updates))
