import random

import pytest

from keyturn.engine.content import assemble
from keyturn.engine.edit import apply_edits
from keyturn.engine.errors import YangError
from keyturn.engine.paths import format_path, parse_path
from keyturn.engine.tree import Node, build
from keyturn.engine.validation import Validator
from keyturn.engine.view import Defaults, View
from tests.support.depot import depot, depot_schema, edits, from_json, to_json
from tests.support.random_edits import as_edit, random_edit

VALIDATOR = Validator(depot_schema())
ALARM = {"sirens": ["s"], "bell": [None]}


def refusal_of(check, *arguments):
    try:
        check(*arguments)
    except YangError as error:
        return error
    return None


@pytest.mark.parametrize(
    ("members", "tag", "app_tag", "path"),
    [
        ({"battery": 1}, "missing-element", None, "panels"),
        (
            {"bay": [{"name": "a", "serves": "barge"}]},
            "missing-element",
            None,
            "bay[name='a']/draught",
        ),
        ({"alarm": {"sirens": ["s"]}}, "data-missing", "missing-choice", "alarm"),
        ({"alarm": {"bell": [None]}}, "operation-failed", "too-few-elements", "alarm/sirens"),
        ({"stops": list("abcde")}, "operation-failed", "too-many-elements", "stops"),
        ({"freezers": 10}, "operation-failed", "must-violation", "freezers"),
        (
            {"bay": [{"name": "a", "load": 101}]},
            "operation-failed",
            "must-violation",
            "bay[name='a']",
        ),
        (
            {"bay": [{"name": "a", "door": 1}, {"name": "b", "door": 1, "position": {"row": 1}}]},
            "operation-failed",
            "data-not-unique",
            "bay[name='b']",
        ),
        (
            {"route": [{"name": "r", "bay": "a"}]},
            "data-missing",
            "instance-required",
            "route[name='r']/bay",
        ),
        ({"alarm": ALARM | {"phone": "1"}}, "unknown-element", None, "alarm/phone"),
    ],
)
def test_each_constraint_has_its_error(libyang, members, tag, app_tag, path):
    error = refusal_of(VALIDATOR.validate, depot(**members))
    assert (error.tag, error.app_tag) == (tag, app_tag)
    assert format_path(error.path) == f"/depot:depot/{path}"
    assert libyang.read({"depot:depot": members}) is None


def test_an_instance_identifier_keeps_its_target_alive():
    target = {"depot:values": {"target": "/depot:depot/bay[name='a']"}}
    valid = from_json(target | {"depot:depot": {"bay": [{"name": "a"}]}})
    VALIDATOR.validate(valid)
    broken = apply_edits(valid, edits('<bay nc:operation="delete"><name>a</name></bay>'))
    assert refusal_of(VALIDATOR.validate, broken, valid).app_tag == "instance-required"


def test_a_node_goes_when_its_condition_turns_false():
    old = depot(bay=[{"name": "a", "serves": "van", "ramp": {"slope": 2}}])
    new = apply_edits(old, edits('<bay><name>a</name><serves nc:operation="delete"/></bay>'))
    assert to_json(VALIDATOR.settle(old, new)) == {"depot:depot": {"bay": [{"name": "a"}]}}


def test_writing_a_node_whose_condition_is_false_is_refused():
    new = depot(bay=[{"name": "a", "ramp": {"slope": 2}}])
    assert "only when derived-from" in refusal_of(VALIDATOR.settle, Node(), new).message


@pytest.mark.parametrize(
    ("given", "tag"),
    [({}, "missing-element"), ({"bay": "z"}, "data-missing"), ({"bay": "a"}, None)],
)
def test_the_input_of_an_rpc_is_checked_against_the_datastore(given, tag):
    path = parse_path(depot_schema(), "/depot:dispatch")
    tree, parameters = depot(bay=[{"name": "a"}]), build(path[0].schema, given)
    error = refusal_of(VALIDATOR.validate_operation, tree, path, parameters)
    assert (error and error.tag) == tag


def plain(value):
    """Drop what RFC 7951 leaves open: empty containers, and the module on a local identity."""
    if isinstance(value, str):
        return value.removeprefix("depot:")
    if isinstance(value, list):
        return [plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {name: kept for name, item in value.items() if (kept := plain(item)) != {}}


@pytest.mark.parametrize("seed", range(4))
def test_checking_only_the_change_agrees_with_libyang_checking_everything(libyang, seed):
    chance, valid, verdicts = random.Random(seed), Node(), set()
    for _ in range(700):
        steps = [random_edit(chance) for _ in range(chance.choice([1, 1, 2, 3]))]
        tree = apply_edits(valid, [as_edit(*step) for step in steps])
        if chance.random() < 0.5 and not refusal_of(VALIDATOR.settle, valid, tree):
            tree = VALIDATOR.settle(valid, tree)
        error = refusal_of(VALIDATOR.validate, tree, valid)
        theirs = libyang.read(to_json(tree), defaults=True)
        assert (error is None) == (theirs is not None), (to_json(valid), steps, str(error))
        verdicts.add(error and (error.app_tag or error.tag))
        if error is None:
            view = View(depot_schema(), tree, defaults=Defaults.REPORT_ALL)
            assert plain(to_json(assemble(view, [view.root]))) == plain(theirs)
            valid = tree
    assert len(verdicts) >= 7
