"""Random edits of a real node, over NETCONF and RESTCONF, end as libyang says they must."""

import json
import random
import re

import pytest
from lxml import etree

from harness.node import Node
from harness.paths import LONG
from tests.support.depot import MODELS, NAMESPACE
from tests.support.depot_model import KEYS, edited, nested
from tests.support.judge import Judge, unwrapped
from tests.support.netconf import Client, edit_config, get_config, text
from tests.support.random_edits import random_edit
from tests.support.restconf import DEPOT, JSON, XML


@pytest.fixture
def node(tmp_path):
    """Started twice, so that what is judged is the schema from the cache."""
    node = Node(tmp_path / "node", "--yang-dir", MODELS)
    node.start().stop()
    with node:
        yield node


def as_xml(members):
    parts = []
    for member, value in members.items():
        module, _, name = member.rpartition(":")
        own = f' xmlns="{NAMESPACE}-extras"' if module else ""
        for item in value if isinstance(value, list) else [value]:
            inside = as_xml(item) if isinstance(item, dict) else "" if item is None else item
            parts.append(f"<{name}{own}>{inside}</{name}>")
    return "".join(parts)


class OverNetconf:
    def __init__(self, client):
        self._client = client

    def edit(self, datastore, resource, value):
        """Return the refusal's tag and app-tag, if there is one."""
        name, _, keys = resource.rpartition("/")[2].partition("=")
        content = as_xml(
            nested(resource, ({} if keys and name in KEYS else keys) if value is None else value)
        )
        if value is None:
            content = re.sub(
                rf"<{name.rpartition(':')[2]}\b", r'\g<0> nc:operation="delete"', content, count=1
            )
        prefixes = f'xmlns:depot="{NAMESPACE}" xmlns:depot-extras="{NAMESPACE}-extras"'
        config = f'<depot xmlns="{NAMESPACE}" {prefixes}>{content}</depot>'
        reply = self._client.ask(edit_config(config, datastore, "<test-option>set</test-option>"))
        if datastore == "candidate" and not text(reply, "error-tag"):
            reply = self._client.ask("<validate><source><candidate/></source></validate>")
        return text(reply, "error-tag"), text(reply, "error-app-tag")

    def read(self, datastore):
        data = self._client.data(
            get_config(datastore, f'<filter><depot xmlns="{NAMESPACE}"/></filter>')
        )
        return unwrapped(etree.tostring(data, encoding="unicode")), XML


class OverRestconf:
    def __init__(self, http):
        self._http = http

    def edit(self, datastore, resource, value):
        depot = f"/restconf/ds/ietf-datastores:{datastore}/depot:depot"
        if value is None:
            reply = self._http.delete(f"{depot}/{resource}")
        elif isinstance(value, dict):
            reply = self._http.patch(depot, json={"depot:depot": nested(resource, value)})
        else:
            reply = self._http.put(
                f"{depot}/{resource}", json=nested(resource.rpartition("/")[2], value)
            )
        if datastore == "candidate" and reply.is_success:
            source = {"ietf-netconf:input": {"source": {"candidate": [None]}}}
            reply = self._http.post("/restconf/operations/ietf-netconf:validate", json=source)
        error = {} if reply.is_success else reply.json()["ietf-restconf:errors"]["error"][0]
        return error.get("error-tag"), error.get("error-app-tag")

    def read(self, datastore):
        return self._http.get(f"/restconf/ds/ietf-datastores:{datastore}/depot:depot").text, JSON


def next_edit(chance):
    if chance.random() < 0.03:  # Neither of these two is valid without the other.
        return f"bay={chance.choice('abc')}", {"serves": "depot:barge", "draught": 3}
    return random_edit(chance)


def test_random_edits_through_both_protocols_agree_with_libyang(node, tmp_path):
    """Each edit goes to the candidate by one protocol, and then to running by the other."""
    judge = Judge(node.http, tmp_path)
    chance, depot, verdicts = random.Random(6), {}, set()
    with Client(node.netconf_port, "admin", node.password) as client:
        ways = [OverNetconf(client), OverRestconf(node.http)]
        for _ in range(10_000 if LONG else 300):
            step = next_edit(chance)
            if (wanted := edited(depot, *step)) is None:
                continue
            try:
                result = judge.depot(json.dumps({"depot:depot": wanted}))
            except ValueError:
                result = None
            chance.shuffle(ways)
            answers = []
            for way, datastore in zip(ways, ("candidate", "running"), strict=True):
                answers.append(way.edit(datastore, *step))
                assert (answers[-1][0] is None) == (result is not None), (depot, step, way, answers)
                if result is not None:
                    assert sort(judge.depot(*way.read(datastore))) == sort(result), (
                        depot,
                        step,
                        way,
                    )
                client.ok("<discard-changes/>")
            assert answers[0] == answers[1], (depot, step)
            verdicts.add(answers[0])
            depot = depot if result is None else wanted
    assert sort(judge.depot(node.http.get(f"{DEPOT}?content=config").text)) == sort(
        judge.depot(json.dumps({"depot:depot": depot}))
    )
    assert len(verdicts) >= 7, verdicts


def sort(depot):
    """The order of bays is the server's to choose."""
    return depot | {"bay": sorted(depot.get("bay", ()), key=lambda bay: bay["name"])}
