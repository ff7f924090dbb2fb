"""RFC 6241 sections 6 and 8.9: subtree and XPath filters."""

import pytest

from tests.support.depot import NAMESPACE
from tests.support.netconf import bare, get_config, in_depot, text, texts

POSITION = "<position><row>2</row></position>"
A = f"<bay><name>a</name><door>1</door>{POSITION}<serves>dp:van</serves></bay>"
B = "<bay><name>b</name><door>2</door><load>5</load><serves>dp:lorry</serves></bay>"
C = "<bay><name>c</name><load>5</load></bay>"
ROUTE = "<route><name>r</name><bay>b</bay></route>"
STOPS = "<stops>y</stops><stops>x</stops>"
ALL = f"<name>north</name>{A}{B}{C}{ROUTE}{STOPS}"


def bays(*contents):
    return "".join(f"<bay>{content}</bay>" for content in contents)


def named(*names):
    return bays(*(f"<name>{name}</name>" for name in names))


@pytest.fixture(scope="module")
def stocked(depot_server):
    client = depot_server.reset()
    client.edit(ALL)
    return client


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        pytest.param("", ALL, id="a whole subtree"),
        pytest.param("<bay/>", A + B + C, id="all entries"),
        pytest.param(bays("<name/>"), named(*"abc"), id="one leaf of each entry"),
        pytest.param(named("b"), B, id="one entry"),
        pytest.param(named("\n b \n"), B, id="space around a content match"),
        pytest.param(named("z"), "", id="no such entry"),
        pytest.param(bays("<load>5</load>"), B + C, id="a leaf that is no key"),
        pytest.param(bays("<load>05</load>"), B + C, id="another spelling of the value"),
        pytest.param(bays("<load>x</load>"), "", id="a value outside the type"),
        pytest.param(bays("<load>5</load><door>2</door>"), B, id="all matches must hold"),
        pytest.param(
            bays("<name>b</name><door/>"),
            bays("<name>b</name><door>2</door>"),
            id="some leaves of one entry",
        ),
        pytest.param(
            bays(
                "<name>a</name><position/>", "<name>b</name><load/>", "<name>c</name><door>9</door>"
            ),
            bays(f"<name>a</name>{POSITION}", "<name>b</name><load>5</load>"),
            id="several subtrees",
        ),
        pytest.param(named("b") + bays("<door>2</door>"), B, id="an entry selected twice"),
        pytest.param(bays(f'<serves xmlns:q="{NAMESPACE}">q:van</serves>'), A, id="an identity"),
        pytest.param("<stops>x</stops><name/>", "<name>north</name><stops>x</stops>", id="a value"),
        pytest.param("<stops/>", STOPS, id="a leaf-list in its order"),
        pytest.param('<bay kind="x"/>', "", id="an attribute that no data has"),
        pytest.param("<attic/>", "", id="an unknown node"),
    ],
)
def test_a_subtree_filter_selects(stocked, chosen, expected):
    assert stocked.depot(more=f'<filter type="subtree">{in_depot(chosen)}</filter>') == expected


@pytest.mark.parametrize("chosen", ["", "\n ", '<depot xmlns="urn:example"/>'])
def test_an_empty_filter_or_another_namespace_selects_nothing(stocked, chosen):
    assert len(stocked.data(f"<get><filter>{chosen}</filter></get>")) == 0


@pytest.mark.parametrize("namespace", ["", ' xmlns=""'])
def test_a_filter_without_a_namespace_matches_any(stocked, namespace):
    assert stocked.depot(more=f"<filter><depot{namespace}>{named('b')}</depot></filter>") == B


def test_get_adds_state_and_leaves_secrets_to_get_config(stocked):
    stocked.edit(bays("<name>c</name><pin>1234</pin>"), "candidate")
    assert text(stocked.data(get_config("candidate")), "pin") == "1234"
    stocked.ok("<discard-changes/>")
    data = stocked.data("<get/>")
    assert (text(data, "arrivals"), texts(data, "busy")) == ("7", ["false"] * 3)
    assert "traffic" not in stocked.depot()


def xpath(select):
    return f'<filter type="xpath" xmlns:t="{NAMESPACE}" select="{select}"/>'


@pytest.mark.parametrize(
    ("select", "expected"),
    [
        ("/", ALL),
        ("/t:depot/t:bay[t:name='b']", B),
        ("t:depot/t:bay[t:door > 1]/t:load", bays("<name>b</name><load>5</load>")),
        ("//t:row", bays(f"<name>a</name>{POSITION}")),
        ("/t:depot/t:route | /t:depot/t:name", "<name>north</name>" + ROUTE),
        ("/t:depot/t:stops[2]", "<stops>x</stops>"),
        ("/t:depot/t:bay[not(t:door)]/t:name/text()", named("c")),
        ("/t:depot/t:bay[t:name='z']", ""),
        ("/depot/bay[name='b']", B),
        ("/depot:depot/bay[name='b']", B),
        ("//t:bay[derived-from(t:serves, 't:road')]/t:name", named("a", "b")),
        ("//t:bay[derived-from-or-self(t:serves, 't:van')]", A),
        ("//t:bay[t:serves = 't:van']", A),
        ("deref(/t:depot/t:route/t:bay)/..", B),
        ("/t:depot/t:bay[re-match(t:name, '[bc]')]", B + C),
        ("/t:depot/t:bay[t:name = current()/t:depot/t:route/t:bay]", B),
    ],
)
def test_an_xpath_filter_selects_nodes_with_their_ancestors_and_keys(stocked, select, expected):
    assert stocked.depot(more=xpath(select)) == expected


@pytest.mark.parametrize("select", ["/t:depot[", "count(//t:bay)", "/no:depot", "//*[no()]", ""])
def test_an_xpath_that_gives_no_node_set_is_refused(stocked, select):
    stocked.refused(get_config(more=xpath(select)), "invalid-value")


def test_an_xpath_filter_reaches_state(stocked):
    data = stocked.data(f"<get>{xpath('//t:traffic[t:arrivals = 7]')}</get>")
    assert bare(data[0]) == "<traffic><arrivals>7</arrivals></traffic>"
