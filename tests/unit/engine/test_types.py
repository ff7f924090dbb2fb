"""Each type's verdicts and canonical values, in XML and JSON, beside libyang's."""

import pytest

from keyturn.engine.codec.xml_reader import XmlReader, parse_xml
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import format_path
from tests.support.depot import NAMESPACE, depot_schema, from_json, to_json

REFUSED = object()
EXTRAS = "urn:keyturn:test:depot-extras"


def document(leaf, text):
    prefixes = f'xmlns:a="{NAMESPACE}" xmlns:b="{EXTRAS}"'
    return f'<values xmlns="{NAMESPACE}" {prefixes}><{leaf}>{text}</{leaf}></values>'


def from_xml(xml):
    schema = depot_schema()
    return XmlReader(schema).node(schema.root, parse_xml(f"<config>{xml}</config>".encode()))


def as_xml(tree):
    return XmlWriter(depot_schema()).children(depot_schema().root, tree)


@pytest.mark.parametrize(
    ("leaf", "text", "value"),
    [
        ("i8", "-128", -128),
        ("i8", "+007", 7),
        ("i8", "\n 5 ", 5),
        *(("i8", text, REFUSED) for text in ("128", "", "1.0", "0x1", "1_0", "\u0663", "- 1")),
        ("i64", "-9223372036854775808", "-9223372036854775808"),
        ("u64", "18446744073709551615", "18446744073709551615"),
        ("u64", "18446744073709551616", REFUSED),
        ("u64", "9" * 5000, REFUSED),
        ("u16", "100", 100),
        ("u16", "11", REFUSED),
        ("level", "100", 100),
        ("level", "9", REFUSED),
        ("level", "101", REFUSED),
        ("price", "3", "3.0"),
        ("price", "-10.500", "-10.5"),
        ("price", "-0.0", "0.0"),
        ("price", "100.00", "100.0"),
        *(("price", text, REFUSED) for text in ("1.234", "-10.51", "1e2", "NaN")),
        ("text", " &lt;é&amp;&gt; ", " <é&> "),
        ("text", "", ""),
        ("text", "a<![CDATA[<b>]]>", "a<b>"),
        ("code", "AB1", "AB1"),
        *(("code", text, REFUSED) for text in ("A", "ABCDE", "ab", "XY", "AB\n")),
        ("word", "Łódź", "Łódź"),
        ("word", "a1", REFUSED),
        ("flag", "false", False),
        *(("flag", text, REFUSED) for text in ("True", "1")),
        ("marker", "", [None]),
        ("marker", "x", REFUSED),
        ("colour", "green", "green"),
        ("cool", "red", REFUSED),
        ("days", "sun  mon", "mon sun"),
        *(("days", text, REFUSED) for text in ("mon mon", "wed")),
        ("blob", "AAH/", "AAH/"),
        *(("blob", text, REFUSED) for text in ("AAAAAAA=", "A", "é")),
        ("vehicle", "van", "depot:van"),
        ("vehicle", "a:barge", "depot:barge"),
        ("vehicle", "b:tricycle", "depot-extras:tricycle"),
        *(("vehicle", text, REFUSED) for text in ("vehicle", "drone", "b:van", "c:van", "")),
        ("either", "7", 7),
        ("either", "true", True),
        ("either", "auto", "auto"),
        ("either", "a:van", "depot:van"),
        ("either", "12345678", "12345678"),
        ("either", "a:barge", REFUSED),
        ("address", "2001:DB8:0::1", "2001:db8::1"),
        ("address", "192.0.2.256", REFUSED),
        ("network", "192.0.2.9/24", "192.0.2.0/24"),
        ("network", "192.0.2.0", REFUSED),
        ("target", "/a:values/a:target", "/depot:values/target"),
        ("target", "/a:depot/a:nothing", REFUSED),
        ("query", "/a:depot/a:bay[a:door=1]/b:lock", "/depot:depot/bay[door=1]/depot-extras:lock"),
        ("query", "/a:depot[", REFUSED),
    ],
    ids=lambda part: ascii(part)[:20] if part is not REFUSED else "refused",
)
def test_xml_values_agree_with_libyang(libyang, leaf, text, value):
    xml = document(leaf, text)
    if value is REFUSED:
        assert libyang.read(xml) is None
        with pytest.raises(YangError) as refusal:
            from_xml(xml)
        assert refusal.value.tag is Tag.INVALID_VALUE
        assert format_path(refusal.value.path) == f"/depot:values/{leaf}"
        return
    tree, expected = from_xml(xml), {"depot:values": {leaf: value}}
    assert to_json(tree) == expected
    assert from_json(expected) == from_xml(as_xml(tree)) == tree
    assert libyang.read(xml) == libyang.read(as_xml(tree)) == libyang.read(expected) is not None


@pytest.mark.parametrize(
    ("leaf", "value"),
    [
        ("i8", "5"),
        ("i8", 5.5),
        ("i8", True),
        ("i8", None),
        ("text", 5),
        ("text", "a\u0000"),
        ("text", ["a"]),
        ("flag", "true"),
        ("marker", None),
        ("marker", True),
        ("either", "7"),
        ("numbers", 5),
        ("numbers", [1, 1]),
    ],
)
def test_json_of_the_wrong_kind_is_refused_as_libyang_refuses_it(libyang, leaf, value):
    members = {"depot:values": {leaf: value}}
    assert libyang.read(members) is None
    with pytest.raises(YangError, match=leaf):
        from_json(members)


def test_a_64_bit_number_may_come_without_quotes():
    tree = from_json({"depot:values": {"u64": 2**64 - 1}})
    assert to_json(tree) == {"depot:values": {"u64": "18446744073709551615"}}


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("2030-01-01T09:01:00+09:01", "2030-01-01T00:00:00Z"),
        ("2030-01-01T00:00:00-00:00", "2030-01-01T00:00:00Z"),
        ("2099-12-31T23:30:00.125-01:00", "2100-01-01T00:30:00.125Z"),
        ("2024-02-29T00:00:00Z", "2024-02-29T00:00:00Z"),
        ("2017-01-01T00:59:60+01:00", "2016-12-31T23:59:60Z"),
        ("0000-02-29T00:00:00Z", "0000-02-29T00:00:00Z"),
        ("9999-12-31T23:59:59-01:00", "9999-12-31T23:59:59-01:00"),
        ("\n  2030-01-01T00:00:00Z\n", "2030-01-01T00:00:00Z"),
    ],
)
def test_times_are_kept_in_utc(given, kept):
    assert to_json(from_xml(document("stamp", given))) == {"depot:values": {"stamp": kept}}


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("2023-02-29T00:00:00Z", "no such day"),
        ("2100-02-29T00:00:00Z", "no such day"),
        ("2030-04-31T00:00:00Z", "no such day"),
        ("2030-01-01T24:00:00Z", "no such day or time"),
        ("2030-01-01T00:00:61Z", "no such day or time"),
        ("2030-01-01T00:00:00+24:00", "offset"),
        ("2030-01-01T00:00:00", "a zone"),
        ("2030-01-01 00:00:00Z", "2030-01-31T12:00:00Z"),
        ("\u0662030-01-01T00:00:00Z", "a date"),
    ],
)
def test_times_that_do_not_exist_are_refused_with_the_cause(given, cause):
    with pytest.raises(YangError, match=cause):
        from_xml(document("stamp", given))


@pytest.mark.parametrize("text", ["dx:tricycle", "depot-extras:tricycle", "tricycle"])
def test_an_identity_is_found_without_a_declared_prefix(text):
    tree = from_xml(document("vehicle", text))
    assert to_json(tree) == {"depot:values": {"vehicle": "depot-extras:tricycle"}}
    assert f'<vehicle xmlns:dx="{EXTRAS}">dx:tricycle<' in as_xml(tree)


def test_anchors_are_ordinary_characters_in_a_pattern():
    assert to_json(from_xml(document("money", "^12$"))) == {"depot:values": {"money": "^12$"}}
    with pytest.raises(YangError):
        from_xml(document("money", "12"))


def test_a_restriction_gives_its_own_app_tag():
    with pytest.raises(YangError) as refusal:
        from_xml(document("code", "XY"))
    assert refusal.value.app_tag == "reserved"


def test_line_ends_and_markup_survive_xml():
    tree = from_json({"depot:values": {"text": "a\r\n\t]]><b>&amp;"}})
    assert from_xml(as_xml(tree)) == tree


def test_anydata_crosses_between_the_encodings():
    tree = from_xml(document("extra", "<b:note><b:line>1</b:line><b:line>&lt;</b:line></b:note>"))
    members = {"depot:values": {"extra": {"depot-extras:note": {"line": ["1", "<"]}}}}
    assert to_json(tree) == to_json(from_xml(as_xml(from_json(members)))) == members
