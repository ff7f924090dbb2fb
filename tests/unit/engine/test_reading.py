"""Documents that are wrong in structure: the tag, the path, and no secret in the message."""

import pytest

from keyturn.engine.codec.json_reader import parse_json
from keyturn.engine.codec.xml_reader import parse_xml
from keyturn.engine.edit import apply_edits
from keyturn.engine.errors import YangError
from keyturn.engine.paths import format_path
from keyturn.engine.tree import NOTHING
from tests.support.depot import NAMESPACE, depot, depot_schema, edits

BAY = "/depot:depot/bay[name='a']"


@pytest.mark.parametrize(
    ("xml", "tag", "path", "words"),
    [
        ("<bay><name>a</name><dor>1</dor></bay>", "unknown-element", BAY, "may hold name, door"),
        ("<bay><door>x</door><name>a</name></bay>", "invalid-value", BAY + "/door", "'x'"),
        ("<bay><door>1</door></bay>", "missing-element", "/depot:depot/bay", "its key, name"),
        ("<bay><name>a</name></bay>" * 2, "bad-element", BAY, "twice"),
        ("<name>a</name><name>b</name>", "bad-element", "/depot:depot/name", "twice"),
        ("<volts>1</volts><panels>1</panels>", "bad-element", "/depot:depot/panels", "exclude"),
        ("<bay><name>a</name><lock>key</lock></bay>", "unknown-element", BAY, "depot-extras"),
        ('<name xmlns="urn:x">a</name>', "unknown-namespace", "/depot:depot", "urn:x"),
        ("<bay><name>a</name><busy>true</busy></bay>", "invalid-value", BAY + "/busy", "state"),
        ("<pads>1</pads>", "unknown-element", "/depot:depot", "pads"),
        ("<obsolete-code>1</obsolete-code>", "unknown-element", "/depot:depot", "obsolete"),
        ("<name>thirteen long</name>", "invalid-value", "/depot:depot/name", "1..12"),
        ("<name>a</name>stray", "bad-element", "/depot:depot", "not text"),
        ('<name colour="red">a</name>', "unknown-attribute", "/depot:depot", "colour"),
        ('<name nc:operation="drop"/>', "bad-attribute", "/depot:depot/name", "merge, replace"),
        (
            '<volts nc:operation="merge">1</volts><panels nc:operation="merge">1</panels>',
            "bad-element",
            "/depot:depot/panels",
            "exclude",
        ),
    ],
)
def test_wrong_xml_names_the_place_and_the_cause(xml, tag, path, words):
    with pytest.raises(YangError) as refusal:
        edits(xml)
    assert (refusal.value.tag, format_path(refusal.value.path)) == (tag, path)
    assert words in refusal.value.message


@pytest.mark.parametrize(
    "read",
    [
        lambda: edits("<bay><name>a</name><pin>MARKER is far too long a pin</pin></bay>"),
        lambda: edits("<bay><name>a</name><pin>a<MARKER/></pin></bay>"),
        lambda: edits("<bay><name>a</name><pin>a&MARKER;</pin></bay>"),
        lambda: edits("<bay><name>a</name><pin>a<MARKER></pin></bay>"),
        lambda: edits("<bay><name>a</name><pin>a<MARKER:x/></pin></bay>"),
        lambda: depot(bay=[{"name": "a", "pin": "MARKER is far too long a pin"}]),
        lambda: depot(bay=[{"name": "a", "pin": ["MARKER"]}]),
        lambda: depot(bay=[{"name": "a", "door": {"pin": "MARKER"}}]),
        lambda: depot(bay=["MARKER"]),
        lambda: parse_json(b'{"pin": "a"MARKER"}'),
        lambda: parse_json(b'{"pin": "MARKER\\q"}'),
    ],
)
def test_no_error_repeats_a_secret(read):
    with pytest.raises(YangError) as refusal:
        read()
    assert "MARKER" not in f"{refusal.value} {refusal.value.info}".upper()


def test_a_tree_does_not_show_its_values():
    (edit,) = edits("<bay><name>a</name><pin>MARKER</pin></bay>")
    assert "MARKER" not in f"{edit} {edit.value} {[dict(v) for v in edit.value.values()]}"


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type"),
        (b"<a>" * 300 + b"</a>" * 300, "deeper than 256"),
        (b"<a>\xff</a>", "encoding"),
        (b"<a>\n<b></a>", "line 2"),
        (b"", "does not start with an element"),
    ],
)
def test_malformed_xml_is_refused_with_the_cause(document, cause):
    with pytest.raises(YangError, match=cause):
        parse_xml(document)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (b'{"a": 1, "a": 2}', "twice"),
        (b"[" * 100_000, "too deeply"),
        (b"[NaN]", "NaN"),
        (b'["\xff"]', "UTF-8"),
        (b"1" * 10_000, "digits"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_malformed_json_is_refused_with_the_cause(document, cause):
    with pytest.raises(YangError, match=cause):
        parse_json(document)


def test_byte_order_marks_and_comments_change_nothing():
    assert parse_json(b'\xef\xbb\xbf{"a":\r\n1}') == {"a": 1}
    assert parse_xml(b"\xef\xbb\xbf<?xml version='1.0'?>\r\n<a>b<!-- c -->d</a>").text == "bd"


def bays(*contents):
    xml = "".join(f"<bay><name>{n}</name>{content}</bay>" for n, content in enumerate(contents))
    tree = apply_edits(NOTHING, edits(xml))
    return list(tree[depot_schema() / "depot:depot"][depot_schema() / "depot:depot/bay"].values())


def test_entries_share_a_container_only_where_it_is_the_same():
    position = depot_schema() / "depot:depot/bay/position"
    rows = [7, 7, *(f"{'0' * (n // 256)}{n % 256}" for n in range(600)), 7]
    found = [
        bay[position]
        for bay in sorted(
            bays(*(f"<position><row>{row}</row></position>" for row in rows)),
            key=lambda bay: int(bay[position.parent / "name"]),
        )
    ]
    assert [node[position / "row"] for node in found] == list(map(int, rows))
    assert found[0] is found[1]


def test_the_same_text_under_other_namespaces_is_read_anew():
    position = "<position><p:row>1</p:row></position>"
    xml = f'<bay xmlns:p="{NAMESPACE}"><name>a</name>{position}</bay>'
    assert edits(xml)
    with pytest.raises(YangError, match="urn:x"):
        edits(f'{xml}<bay xmlns:p="urn:x"><name>b</name>{position}</bay>')
