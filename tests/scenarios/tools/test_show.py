"""`keyturn show` against the leaf of a running lab."""

import json
import re

import pytest

from harness.commands import keyturn
from harness.lab import Lab, chain_topology
from harness.node import PASSWORD
from harness.paths import SHARED, needs_shared
from harness.waiting import wait_until
from tests.support.keyed import chain, key, span

VIEWS = [
    "security",
    "interface up security",
    "interface up statistics",
    "key-chains",
    "neighbors",
    "database",
    "routes",
    "routes 192.0.2.1",
]


def merge(node, members):
    reply = node.http.patch("/restconf/data", json={"ietf-restconf:data": members})
    assert reply.is_success, reply.text


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(chain_topology(2), tmp_path_factory.mktemp("show") / "lab") as lab:
        wait_until(lambda: len(lab.nodes["node2"].rift().get("route", [])) > 1, "a default route")
        yield lab


@pytest.fixture
def show(lab):
    def show(words):
        return keyturn("show", *words.split(), "--dir", lab.nodes["node2"].directory, COLUMNS="80")

    return show


def rows(outcome):
    return [re.split(r"  +", line) for line in outcome.succeeded().splitlines()]


@pytest.mark.parametrize("view", VIEWS)
def test_every_view_has_json_and_none_has_a_secret(show, view):
    text, data = show(view).succeeded(), show(f"{view} --json").succeeded()
    assert text and json.loads(data)
    assert "secret-" not in text + data


def test_security_has_the_keys_and_the_origin_selection(show):
    table = rows(show("security"))
    assert [row[:4] for row in table if row[0] == "rift"] == [
        ["rift", "1", "hmac-sha-256", "(hidden)"],
        ["rift", "300", "hmac-sha-256", "(hidden)"],
    ]
    assert ["Active Origin Key", "300", "rift", "Node Active Key"] in table


def test_interface_security_says_where_each_setting_comes_from(lab, show):
    link = {"name": "up", "outer-authentication": {"accept-key": [0]}}
    merge(lab.nodes["node2"], {"keyturn-rift:rift": {"interface": [link]}})
    table = rows(show("interface up security"))
    assert ["Active Outer Key", "1", "rift", "Node Active Key"] in table
    assert ["Accept Outer Keys", "0 (unsigned), 1", "rift", "Interface Accept Keys"] in table
    assert int({row[0]: row for row in table}["Last Received LIE Nonce"][1]) > 0


@needs_shared
def test_the_tables_have_every_row_of_the_guide(show):
    guide = (SHARED / "specs" / "rift-security-guide.md").read_text()
    wanted = set(re.findall(r"^\| ([A-Z][^|]*?) +\|", guide, re.MULTILINE))
    assert len(wanted) > 30
    assert wanted <= {cell for view in VIEWS[:3] for row in rows(show(view)) for cell in row}


def test_neighbors_and_database_describe_the_fabric(show):
    link = rows(show("neighbors"))[2]
    assert link[:7] == ["up", "three-way", "node1:down", "1", "1", "127.0.0.1", "1"]
    ties = {(*row[:3], *row[6:]) for row in rows(show("database"))}
    assert {("south", "1", "node", "300", "yes"), ("north", "2", "prefix", "300", "own")} <= ties


def test_routes_say_why_they_were_chosen(show):
    assert rows(show("routes"))[2][:4] == ["0.0.0.0/0", "south-prefix", "2", "up (127.0.0.1)"]
    assert "from the north by node 1" in show("routes 192.0.2.1").succeeded()
    assert rows(show("routes 10.0.2.9")) == [
        ["Route:", "10.0.2.0/24, local-prefix, metric 1"],
        ["Next hops:", "none"],
        ["Why:", "Configured on this node."],
        ["Less specific: 0.0.0.0/0"],
    ]


def test_a_chain_is_drawn_with_its_gap_and_its_next_change(lab, show):
    first, second = span(end="2090-01-01T00:00:00Z"), span("2110-01-01T01:00:00+01:00")
    keys = key(1, send=first, accept=first), key(2, send=second)
    merge(lab.nodes["node2"], chain(*keys, name="a/b,c", description="\u009b2J[red]\u202e"))
    text = show("key-chains a/b,c").succeeded()
    assert text.startswith("Key chain a/b,c: \\x9b2J[red]\\u202e\n")
    assert re.search(r"key 1 now, and .* at 2090-01-01T00:00:00Z", text)
    assert "from 2110-01-01T00:00:00Z" in text
    old, _, new, _, gaps = text.splitlines()[-6:-1]
    assert re.fullmatch(r"1 send #+\|#+", old) and re.fullmatch(r"2 send +\| +#+", new)
    assert (gaps.index("!"), len(gaps)) == (len(old), new.index("#"))


def test_a_url_needs_the_password_and_the_certificate(lab):
    node = lab.nodes["node2"]
    words = ("show", "database", "--url", node.variables["restconf_url"])
    trust = ("--cacert", node.directory / "tls.crt")
    assert "south" in keyturn(*words, *trust, KEYTURN_PASSWORD=PASSWORD).succeeded()
    assert "refused the user name" in keyturn(*words, *trust, KEYTURN_PASSWORD="no").failed()
    assert "--cacert" in keyturn(*words, KEYTURN_PASSWORD=PASSWORD).failed()


def test_a_mistake_names_the_way_out(lab, show, tmp_path):
    assert "The node has up." in show("interface down security").failed()
    assert "interface NAME security|statistics" in show("interface up colour").failed(2)
    assert "no key chain 'x'" in show("key-chains x").failed()
    assert "not an IP address" in show("routes x").failed()
    assert "either --dir DIR or --url URL" in keyturn("show", "security").failed(2)
    assert "No node is running" in keyturn("show", "security", "--dir", tmp_path).failed()
    assert "Name one node" in keyturn("show", "security", "--dir", lab.directory).failed()


def test_a_link_that_a_key_keeps_down_says_so(lab, show):
    def down_because(sentence):
        wait_until(lambda: sentence in show("neighbors").succeeded(), sentence)
        assert sentence in show("interface up security").succeeded()

    top, leaf = lab.nodes.values()
    sends_7 = {"protect-adjacencies": False, "outer-authentication": {"active-key": 7}}
    merge(top, chain(key(7), name="rift") | {"keyturn-rift:rift": sends_7})
    down_because("unknown outer key id 7")

    later = span("2090-01-01T00:00:00Z")
    by_lifetime = {"outer-authentication": {"key-chain": "c", "active-key": "by-lifetime"}}
    keys = key(1), key(7, "another", send=later, accept=later)
    merge(leaf, chain(*keys) | {"keyturn-rift:rift": by_lifetime})
    down_because("key 7 is not valid until 2090-01-01T00:00:00Z")

    merge(leaf, chain(key(7, "another", accept=span("2020-01-01T00:00:00Z"))))
    down_because("key id 7 is known but the fingerprint differs")
