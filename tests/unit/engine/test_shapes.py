"""Reading list entries by their shape gives what reading each in full does, for far less work."""

import random
from unittest import mock

import pytest

from keyturn.engine.codec import xml_shapes
from keyturn.engine.codec.xml_reader import XmlReader
from keyturn.engine.edit import apply_edits
from keyturn.engine.errors import YangError
from keyturn.engine.paths import format_path
from keyturn.engine.tree import NOTHING
from tests.support.depot import NAMESPACE, edits, to_json

SLOTS = "".join(
    f"<slot><row>{{row{n}}}</row><column>c</column><label>{{text}}</label></slot>" for n in (1, 2)
)
PARTS = [
    "<door>{byte}</door>",
    "<pin>{pin}</pin>",
    "<position><row>{byte}</row></position>",
    "<ramp/>",
    f'<serves xmlns:p="{NAMESPACE}">{{vehicle}}</serves>',
    SLOTS,
    "<slot><row>9</row><column>{text}</column></slot>",
]
ODD_PARTS = [
    "<ramp> </ramp><ramp><slope>1</slope></ramp>",
    '<serves xmlns:p="urn:other">p:van</serves>',
    "<door>1</door><door>2</door>",
    "<load/>",
    "<busy>true</busy>",
    "stray",
    "<position>stray</position>",
    '<mtu xml:lang="a&gt;b">9</mtu>',
    "<mtu>1<!-- c -->5</mtu>",
]
TEXTS = [
    "a",
    "b c",
    " a ",
    "",
    " ",
    "\n",
    "\xa0",
    "é😀",
    "&lt;/label&gt;",
    "<![CDATA[<]]>",
    "&#13;",
]
VALUES = {
    "byte": (["1", "2", " 3\n", "+04"], ["256", "x", " "]),
    "pin": (["1234", "    ", "a&amp;bcd", "abcdef"], ["123"]),
    "vehicle": (["van", "p:lorry", "dp:barge"], ["q:van", "drone"]),
    "row1": (["1", "3"], ["2"]),
    "row2": (["2"], ["1"]),
    "text": (TEXTS, ["<b/>"]),
}


def document(chance):
    """Bays of a few shapes, now and then with one thing wrong."""
    layouts = [chance.sample(PARTS, chance.randrange(len(PARTS))) for _ in range(2)]
    gap, bays = chance.choice(["", "\n  ", "\r\n\t"]), []
    for number in range(12):
        parts = chance.choice(layouts) + [chance.choice(ODD_PARTS)] * (chance.random() < 0.02)
        values = {name: chance.choice(of[chance.random() < 0.02]) for name, of in VALUES.items()}
        content = gap.join([f"<name>{number}</name>", *parts]).format(**values)
        bays.append(f"<bay>{gap}{content}{gap}</bay>")
    return gap.join(bays)


def outcome(xml):
    try:
        return to_json(apply_edits(NOTHING, edits(xml)))
    except YangError as error:
        return error.tag, format_path(error.path), error.message


def test_random_documents_give_the_same_data_or_the_same_error():
    chance, kinds = random.Random(1), []
    for _ in range(500):
        xml = document(chance)
        with mock.patch.object(xml_shapes, "_CREDIT", 0):
            expected = outcome(xml)
        assert outcome(xml) == expected, xml
        kinds.append(type(expected))
    assert min(kinds.count(dict), kinds.count(tuple)) > 100


def calls(owner, name, xml):
    with mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name)) as spy:
        assert edits(xml)
    return spy.call_count


def bays(count, content):
    return "".join(f"<bay><name>{n}</name>{content(n)}</bay>" for n in range(count))


@pytest.mark.parametrize("gap", ["", "\r\n  "])
def test_only_the_first_of_like_entries_is_read_in_full(gap):
    def content(n):
        return gap.join(["", SLOTS.format(row1=1, row2=2, text=n), f"<pin>{n:04}</pin>", ""])

    few, many = (calls(XmlReader, "node", bays(count, content)) for count in (2, 500))
    assert many == few


@pytest.mark.parametrize(
    "content",
    [
        lambda n: " " * n,
        lambda n: f"<slot><row>1</row><column>{'c' * 40_000}</column></slot>",
        lambda n: "<pin>a&amp;bc</pin>" + " " * 1000,
    ],
    ids=["all unlike", "long", "escaped"],
)
def test_entries_that_gain_nothing_are_soon_no_longer_compared(content):
    assert calls(xml_shapes.etree, "tostring", bays(400, content)) < 200


def test_long_namespaces_are_not_written_out_for_every_entry():
    declared = "".join(f' xmlns:p{n}="urn:{"x" * 1000}"' for n in range(20))
    slots = "".join(f"<slot><row>1</row><column>{n}</column></slot>" for n in range(400))
    assert calls(xml_shapes.etree, "tostring", f"<bay{declared}><name>a</name>{slots}</bay>") < 10
