import random

import pytest

from keyturn.engine.diff import changes
from keyturn.engine.edit import Operation, apply_edits
from keyturn.engine.entries import Entries
from keyturn.engine.errors import YangError
from keyturn.engine.paths import format_path
from keyturn.engine.tree import Node
from tests.support.depot import depot, edits, to_json

A = {"name": "a", "door": 1, "load": 5}
B = {"name": "b"}
NONE, REPLACE = Operation.NONE, Operation.REPLACE


def edited(tree, xml, default=Operation.MERGE):
    return to_json(apply_edits(tree, edits(xml, default))).get("depot:depot", {})


@pytest.mark.parametrize(
    ("xml", "bays"),
    [
        ("<bay><door>2</door><name>a</name></bay>", [A | {"door": 2}, B]),
        ('<bay nc:operation="replace"><name>a</name></bay>', [{"name": "a"}, B]),
        ('<bay nc:operation="create"><name>0</name></bay>', [{"name": "0"}, A, B]),
        ('<bay operation="delete"><name>a</name></bay>', [B]),
        ('<bay nc:operation="remove"><name>z</name></bay>', [A, B]),
        ('<bay><name>a</name><door nc:operation="delete"/></bay>', [{"name": "a", "load": 5}, B]),
        ('<bay><name nc:operation="merge">b</name><door>3</door></bay>', [A, B | {"door": 3}]),
        (
            '<bay nc:operation="replace"><name>a</name><door nc:operation="delete"/></bay>',
            [{"name": "a"}, B],
        ),
        (
            '<bay nc:operation="delete"><name>a</name></bay>'
            '<bay nc:operation="create"><name>a</name></bay>',
            [{"name": "a"}, B],
        ),
    ],
)
def test_operations(xml, bays):
    assert edited(depot(bay=[A, B]), xml) == {"bay": bays}


@pytest.mark.parametrize(
    ("xml", "default", "tag"),
    [
        ('<bay nc:operation="create"><name>a</name></bay>', Operation.MERGE, "data-exists"),
        ('<bay nc:operation="create"><name>a</name></bay>', REPLACE, "data-exists"),
        ('<bay nc:operation="delete"><name>z</name></bay>', Operation.MERGE, "data-missing"),
        ('<capacity nc:operation="delete"/>', Operation.MERGE, "data-missing"),
        ('<bay><name>z</name><door nc:operation="merge">1</door></bay>', NONE, "data-missing"),
        ('<bay><name nc:operation="delete">a</name></bay>', Operation.MERGE, "bad-attribute"),
        ('<bay yang:insert="first"><name>b</name></bay>', Operation.MERGE, "bad-attribute"),
        ('<stops yang:insert="after">b</stops>', Operation.MERGE, "missing-attribute"),
        ('<stops yang:insert="after" yang:value="z">b</stops>', Operation.MERGE, "bad-attribute"),
    ],
)
def test_refused_operations(xml, default, tag):
    with pytest.raises(YangError) as refusal:
        edited(depot(bay=[A, B]), xml, default)
    assert refusal.value.tag == tag


def test_default_operation_none_changes_only_what_is_marked():
    xml = '<bay><name>a</name><load>9</load><door nc:operation="merge">2</door></bay>'
    assert edited(depot(bay=[A]), xml, NONE) == {"bay": [A | {"door": 2}]}


def test_a_merge_inside_a_replace_keeps_its_own_node():
    xml = '<bay nc:operation="merge"><name>a</name><door>2</door></bay>'
    assert edited(depot(bay=[A, B], name="x"), xml, REPLACE) == {"bay": [A | {"door": 2}]}


@pytest.mark.parametrize(
    ("before", "xml", "after"),
    [
        ({"volts": 1}, "<panels>2</panels>", {"panels": 2}),
        ({"panels": 2, "battery": 1}, "<volts>1</volts>", {"volts": 1}),
        (
            {"panels": 2, "battery": 1},
            "<flywheel><mass>3</mass></flywheel>",
            {"panels": 2, "flywheel": {"mass": 3}},
        ),
        ({"volts": 1}, '<panels>2</panels><volts nc:operation="delete"/>', {"panels": 2}),
        ({"depot-extras:wind": 1}, "<volts>1</volts>", {"volts": 1}),
        ({"volts": 1}, '<flywheel><mass nc:operation="remove"/></flywheel>', {"volts": 1}),
    ],
)
def test_setting_one_case_removes_the_others(before, xml, after):
    assert edited(depot(**before), xml) == after


@pytest.mark.parametrize(
    ("xml", "default", "order"),
    [
        ("<route><name>a</name></route>", Operation.MERGE, "zya"),
        ('<route yang:insert="first"><name>a</name></route>', Operation.MERGE, "azy"),
        ('<route yang:insert="last"><name>z</name></route>', Operation.MERGE, "yz"),
        (
            "<route yang:insert='after' yang:key='[name=\"z\"]'><name>a</name></route>",
            Operation.MERGE,
            "zay",
        ),
        (
            "<route yang:insert='before' yang:key='[dp:name=\"z\"]'><name>y</name></route>",
            Operation.MERGE,
            "yz",
        ),
        ("<route><name>y</name></route><route><name>z</name></route>", REPLACE, "yz"),
    ],
)
def test_user_ordered_lists_keep_their_order(xml, default, order):
    routes = edited(depot(route=[{"name": "z"}, {"name": "y"}]), xml, default)["route"]
    assert "".join(route["name"] for route in routes) == order


def test_a_leaf_list_entry_is_inserted_by_value():
    xml = '<stops yang:insert="before" yang:value="a">m</stops>'
    assert edited(depot(stops=["z", "a"]), xml) == {"stops": ["z", "m", "a"]}


@pytest.mark.parametrize("default", [Operation.MERGE, REPLACE])
def test_writing_what_is_there_gives_the_same_tree(default):
    tree = depot(bay=[A], stops=["x"])
    xml = "<bay><name>a</name><door>01</door><load>5</load></bay><stops>x</stops>"
    assert apply_edits(tree, edits(xml, default)) is tree


def test_true_replaces_one_in_a_union():
    one = apply_edits(Node(), edits("<either>1</either>", top="values"))
    true = apply_edits(one, edits("<either>true</either>", top="values"))
    assert [change.new is True for change in changes(one, true)] == [True]


def test_changes_name_exactly_what_differs():
    old = depot(bay=[A, B], stops=["x", "y"])
    new = depot(bay=[A | {"door": 2}, {"name": "c"}], stops=["y", "x"])
    found = {
        (format_path(c.path), c.old is None, c.new is None, c.moved) for c in changes(old, new)
    }
    assert found == {
        ("/depot:depot/bay[name='a']/door", False, False, False),
        ("/depot:depot/bay[name='b']", False, True, False),
        ("/depot:depot/bay[name='c']", True, False, False),
        ("/depot:depot/stops[.='x']", False, False, True),
    }


def test_entries_behave_as_a_sorted_dict():
    chance = random.Random(1)
    entries, model = Entries.of({}, ordered=False), {}
    for turn in range(300):
        start, adding = chance.randrange(2000), chance.random() < (0.7 if turn < 150 else 0.1)
        keys = [(start + step,) for step in range(chance.choice([1, 5, 400]))]
        updates = {key: Node() if adding else None for key in keys}
        new = entries.update(updates)
        expected = {key for key, entry in updates.items() if entry is not model.get(key)}
        model = {key: entry for key, entry in (model | updates).items() if entry is not None}
        assert {key for key, _, _ in new.changes_since(entries)} == expected
        assert list(new) == sorted(model) and len(new) == len(model)
        assert all(new.get(key) is model.get(key) for key in keys)
        entries = new
