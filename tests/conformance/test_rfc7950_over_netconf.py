"""RFC 7950's rules for NETCONF: insert, rpcs, actions, and the errors of section 15."""

import pytest

from tests.support.depot import NAMESPACE
from tests.support.netconf import YANG, bare, edit_config, get_config, in_depot, text, texts


def route(name, attributes=""):
    return f"<route {attributes}><name>{name}</name></route>"


def beside(where, name):
    return f'yang:insert="{where}" xmlns:t="{NAMESPACE}" yang:key="[t:name=\'{name}\']"'


def order(nc, path):
    return "".join(texts(nc.data(get_config()), path))


def sweep(content="", bay="<name>a</name>"):
    inner = in_depot(f"<bay>{bay}<sweep>{content}</sweep></bay>")
    return f'<action xmlns="{YANG}">{inner}</action>'


@pytest.fixture
def nc(nc):
    nc.edit(f"<bay><name>a</name><door>1</door></bay>{route('b')}{route('a')}")
    nc.edit("<stops>b</stops><stops>a</stops>")
    return nc


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (route("c"), "bac"),
        (route("b"), "ba"),
        (route("c", 'yang:insert="first"'), "cba"),
        (route("b", 'yang:insert="last"'), "ab"),
        (route("c", beside("after", "b") + ' nc:operation="create"'), "bca"),
        (route("a", beside("before", "b") + ' nc:operation="replace"'), "ab"),
        (route("c", 'yang:insert="first"') + route("d", beside("after", "c")), "cdba"),
    ],
)
def test_insert_places_and_moves_list_entries(nc, change, expected):
    nc.edit(change, "candidate")
    nc.ok("<commit/>")
    assert order(nc, "route/name") == expected


def test_insert_places_and_moves_leaf_list_values(nc):
    nc.edit('<stops yang:insert="before" yang:value="a">c</stops>')
    nc.edit('<stops yang:insert="first">a</stops>')
    assert order(nc, "stops") == "abc"


@pytest.mark.parametrize(
    ("change", "tag", "app_tag"),
    [
        (route("c", beside("after", "z")), "bad-attribute", "missing-instance"),
        (route("c", 'yang:insert="after"'), "missing-attribute", None),
        ('<bay yang:insert="first"><name>b</name></bay>', "bad-attribute", None),
        ("<bay><name>b</name><door>1</door></bay>", "operation-failed", "data-not-unique"),
        ("".join(f"<stops>{n}</stops>" for n in "cde"), "operation-failed", "too-many-elements"),
        ("<alarm><bell/></alarm>", "operation-failed", "too-few-elements"),
        ("<bay><name>a</name><load>101</load></bay>", "operation-failed", "must-violation"),
        ("<route><name>a</name><bay>z</bay></route>", "data-missing", "instance-required"),
        ("<alarm><sirens>s</sirens></alarm>", "data-missing", "missing-choice"),
        ("<volts>1</volts><panels>1</panels>", "bad-element", None),
        ("<bay><name>a</name><draught>1</draught></bay>", "unknown-element", None),
        ("<pads>1</pads>", "unknown-element", None),
    ],
)
def test_a_broken_constraint_has_its_own_tags(nc, change, tag, app_tag):
    assert text(nc.refused(edit_config(in_depot(change)), tag), "error-app-tag") == app_tag


def test_error_info_names_the_leaf_or_the_choice_in_yangs_namespace(nc):
    twin = edit_config(in_depot("<bay><name>b</name><door>1</door></bay>"))
    assert (
        nc.refused(twin, "operation-failed").findtext(f".//{{{YANG}}}non-unique").endswith("door")
    )
    silent = edit_config(in_depot("<alarm><sirens>s</sirens></alarm>"))
    assert nc.refused(silent, "data-missing").findtext(f".//{{{YANG}}}missing-choice") == "signal"


def test_an_rpc_checks_its_input_and_returns_its_output(nc):
    reply = nc.ask(in_depot("<bay>a</bay>", "dispatch"))
    assert [(child.tag, child.text) for child in reply] == [(f"{{{NAMESPACE}}}ticket", "for a")]
    nc.refused(in_depot("", "dispatch"), "missing-element")
    nc.refused(in_depot("<bay>z</bay>", "dispatch"), "data-missing")
    nc.refused(in_depot("<bay>a</bay><copies>x</copies>", "dispatch"), "invalid-value")


def test_an_action_runs_on_the_entry_that_it_names(nc):
    assert bare(nc.ask(sweep("<passes>2</passes>"))) == "<swept>a x2</swept>"
    nc.ok(sweep())


@pytest.mark.parametrize(
    ("operation", "tag"),
    [
        (sweep(bay="<name>z</name>"), "data-missing"),
        (sweep(bay=""), "missing-element"),
        (sweep("<passes>9</passes>"), "invalid-value"),
        (sweep(bay="<name>a</name><sweep/>"), "bad-element"),
        (sweep().replace("sweep", "door"), "bad-element"),
        (sweep().replace("sweep", "paint"), "unknown-element"),
        (f'<action xmlns="{YANG}"/>', "missing-element"),
    ],
)
def test_a_wrong_action_is_refused(nc, operation, tag):
    nc.refused(operation, tag)
