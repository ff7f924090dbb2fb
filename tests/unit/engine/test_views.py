"""What a reader gets: state, defaults, hidden nodes, depth and subtree filters."""

import pytest

from keyturn.engine.codec.xml_reader import parse_xml
from keyturn.engine.content import assemble
from keyturn.engine.subtree import read_filter, select_subtree
from keyturn.engine.view import Defaults, Gate, StateProviders, View
from keyturn.engine.xpath.expression import XPath
from tests.support.depot import NAMESPACE, depot, depot_schema, to_json

SCHEMA = depot_schema()
A = {"name": "a", "door": 1, "mtu": 1500, "pin": "1234"}
B = {"name": "b", "door": 2}
TREE = depot(name="n", bay=[A, B], stops=["z", "y"])


class NoPins(Gate):
    def enter(self, schema, key):
        return None if schema.name == "pin" else self

    def hides_below(self, schema):
        return schema.has_secret


def read(view, xml=None, depth=None):
    chosen = [view.root]
    if xml is not None:
        element = parse_xml(f'<filter><depot xmlns="{NAMESPACE}">{xml}</depot></filter>'.encode())
        chosen = select_subtree(view, read_filter(SCHEMA, element))
    return to_json(assemble(view, chosen, depth)).get("depot:depot")


def with_state(asked, **options):
    def busy(bay):
        asked.append(bay.key[0])
        return {"busy": True if bay.key == ("a",) else None}

    state = StateProviders()
    state.provide(SCHEMA / "depot:depot/bay", ["busy"], busy)
    return View(SCHEMA, TREE, state=state, **options)


@pytest.mark.parametrize(
    ("xml", "expected"),
    [
        ("<name/>", {"name": "n"}),
        ("<bay><door/></bay>", {"bay": [{"name": "a", "door": 1}, B]}),
        ("<bay><name>\n b </name></bay>", {"bay": [B]}),
        ("<bay><door>01</door><mtu/></bay>", {"bay": [{"name": "a", "door": 1, "mtu": 1500}]}),
        ("<bay><name>a</name><door>2</door></bay>", None),
        ("<bay><door>x</door></bay>", None),
        ("<bay><name>b</name></bay><bay><name>b</name><door/></bay>", {"bay": [B]}),
        ("<stops>y</stops><stops>z</stops><name/>", {"name": "n", "stops": ["z", "y"]}),
        ('<name xmlns=""/>', {"name": "n"}),
        ('<name xmlns="urn:other"/>', None),
    ],
)
def test_subtree_filters(xml, expected):
    assert read(View(SCHEMA, TREE), xml) == expected


@pytest.mark.parametrize("options", [{"secrets": False}, {"gate": NoPins()}])
def test_no_filter_can_see_a_hidden_node(options):
    view = View(SCHEMA, TREE, **options)
    assert "1234" not in str(read(view))
    assert read(view, "<bay><pin>1234</pin></bay>") is None
    for text in ("//bay[pin='1234']", "//bay[contains(., '1234')]"):
        xpath = XPath(text, SCHEMA.json_prefixes())
        assert xpath.select(View(SCHEMA, TREE).root) and not xpath.select(view.root)


def test_state_is_computed_only_where_it_is_asked_for():
    asked = []
    assert read(with_state(asked), "<bay><name>a</name></bay>") == {"bay": [A | {"busy": True}]}
    read(with_state(asked), "<bay><door/></bay>")
    assert asked == ["a"]


def test_state_alone_keeps_the_keys_that_it_needs():
    assert read(with_state([], config=False)) == {"bay": [{"name": "a", "busy": True}]}


def test_trim_leaves_out_a_value_that_equals_its_default():
    assert read(View(SCHEMA, TREE, defaults=Defaults.TRIM), "<bay><mtu/></bay>") is None


def test_depth_cuts_the_tree_and_keeps_keys():
    assert read(View(SCHEMA, TREE), depth=1) == {}
    assert read(View(SCHEMA, TREE), depth=2)["bay"] == [{"name": "a"}, {"name": "b"}]
