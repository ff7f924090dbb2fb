"""RFC 8526 and RFC 8342: get-data, edit-data and origins."""

import pytest

from tests.support.depot import NAMESPACE
from tests.support.netconf import IETF, NC, edit_config, in_depot, text, texts

NMDA = f'xmlns="{IETF}netconf-nmda" xmlns:ds="{IETF}datastores" xmlns:or="{IETF}origin"'
BAY = "<bay><name>a</name><door>1</door><pin>1234</pin></bay>"
INTENDED, DEFAULT = 'or:origin="or:intended"', 'or:origin="or:default"'


def subtree(content):
    return f"<subtree-filter>{in_depot(content)}</subtree-filter>"


SOME = subtree("<bay><door/><mtu/><pin/><busy/></bay>")


def get_data(datastore, more=SOME):
    return f"<get-data {NMDA}><datastore>ds:{datastore}</datastore>{more}</get-data>"


def edit_data(datastore, content, more=""):
    return (
        f"<edit-data {NMDA}><datastore>ds:{datastore}</datastore>{more}"
        f"<config>{in_depot(content)}</config></edit-data>"
    )


def on(operation, place, datastore):
    named = f"<datastore {NMDA}>ds:{datastore}</datastore>"
    return f'<{operation} xmlns="{NC}"><{place}>{named}</{place}></{operation}>'


def bay(content, attribute=""):
    return f"<depot{attribute}><bay><name>a</name>{content}</bay></depot>"


@pytest.fixture
def nc(nc):
    nc.ok(edit_data("running", BAY))
    return nc


@pytest.mark.parametrize("datastore", ["running", "candidate", "intended"])
def test_a_configuration_datastore_holds_what_was_set(nc, datastore):
    assert nc.data(get_data(datastore)).tag == f"{{{IETF}netconf-nmda}}data"
    assert nc.content(get_data(datastore, "")) == f"<depot>{BAY}</depot>"


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", "<door>1</door><mtu>1500</mtu><busy>false</busy>"),
        ("<config-filter>true</config-filter>", "<door>1</door><mtu>1500</mtu>"),
        ("<config-filter>false</config-filter>", "<busy>false</busy>"),
        ("<with-defaults>trim</with-defaults>", "<door>1</door><busy>false</busy>"),
        ("<origin-filter>or:intended</origin-filter>", "<door>1</door><busy>false</busy>"),
        ("<origin-filter>or:default</origin-filter>", "<mtu>1500</mtu><busy>false</busy>"),
        ("<origin-filter>or:learned</origin-filter>", "<busy>false</busy>"),
        (
            "<origin-filter>or:default</origin-filter><origin-filter>or:intended</origin-filter>",
            "<door>1</door><mtu>1500</mtu><busy>false</busy>",
        ),
        (
            "<negated-origin-filter>or:default</negated-origin-filter>",
            "<door>1</door><busy>false</busy>",
        ),
    ],
)
def test_operational_has_state_and_defaults_in_use_but_no_secrets(nc, more, expected):
    assert nc.content(get_data("operational", SOME + more)) == bay(expected)


@pytest.mark.parametrize(
    ("more", "mark"),
    [("", ""), ("<with-defaults>report-all-tagged</with-defaults>", ' wd:default="true"')],
)
def test_with_origin_marks_the_top_and_whatever_differs(nc, more, mark):
    assert nc.content(get_data("operational", f"{SOME}<with-origin/>{more}")) == bay(
        f"<door>1</door><mtu {DEFAULT}{mark}>1500</mtu><busy>false</busy>", f" {INTENDED}"
    )


def test_state_has_no_origin(nc):
    data = nc.data(get_data("operational", "<with-origin/>"))
    assert not data.find("{*}netconf-state").attrib
    assert not data.find(".//{*}traffic").attrib


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("<max-depth>1</max-depth>", "<depot/>"),
        (subtree("<bay/>") + "<max-depth>1</max-depth>", bay("")),
        (subtree("") + "<max-depth>3</max-depth>", f"<depot>{BAY}</depot>"),
        ("<max-depth>unbounded</max-depth>", f"<depot>{BAY}</depot>"),
        (f'<xpath-filter xmlns:t="{NAMESPACE}">//t:door</xpath-filter>', bay("<door>1</door>")),
        ("<subtree-filter/>", ""),
        ("<subtree-filter><depot/></subtree-filter>", f"<depot>{BAY}</depot>"),
    ],
)
def test_filters_and_depth(nc, more, expected):
    assert nc.content(get_data("running", more)) == expected


@pytest.mark.parametrize(
    ("request_", "tag"),
    [
        (get_data("running", "<with-origin/>"), "invalid-value"),
        (get_data("startup"), "invalid-value"),
        (get_data("dynamic"), "invalid-value"),
        (get_data("running", "<max-depth>0</max-depth>"), "invalid-value"),
        (get_data("running", f"{SOME}<xpath-filter>/</xpath-filter>"), "bad-element"),
        (f"<get-data {NMDA}/>", "missing-element"),
        (edit_data("operational", BAY), "invalid-value"),
        (edit_data("intended", BAY), "invalid-value"),
        (on("lock", "target", "operational"), "invalid-value"),
        (on("validate", "source", "operational"), "invalid-value"),
    ],
)
def test_what_a_datastore_does_not_allow_is_refused(nc, request_, tag):
    nc.refused(request_, tag)


def test_edit_data_on_the_candidate_reaches_intended_by_commit(nc):
    replace = "<default-operation>replace</default-operation>"
    nc.ok(edit_data("candidate", "<name>north</name>", replace))
    assert texts(nc.data(get_data("intended")), "door") == ["1"]
    nc.ok(on("validate", "source", "candidate"))
    nc.ok("<commit/>")
    assert nc.content(get_data("intended", "")) == "<depot><name>north</name></depot>"


def test_a_lock_by_identity_is_the_same_lock(nc, other):
    nc.ok(on("lock", "target", "running"))
    assert text(other.refused(edit_config(in_depot(BAY)), "in-use"), "session-id") == str(nc.id)
    nc.ok(on("unlock", "target", "running"))
    other.edit(BAY)
