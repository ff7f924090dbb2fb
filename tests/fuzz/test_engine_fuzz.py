"""Mangled XML, JSON and XPath give data or a YangError, and never anything else."""

import json
import random
import re

from harness.paths import LONG
from keyturn.engine.codec.json_reader import JsonReader, parse_json
from keyturn.engine.codec.xml_edit import read_edits
from keyturn.engine.codec.xml_reader import NETCONF, XmlReader, parse_xml
from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.content import assemble
from keyturn.engine.edit import Operation, apply_edits
from keyturn.engine.errors import YangError
from keyturn.engine.subtree import read_filter, select_subtree
from keyturn.engine.validation import Validator
from keyturn.engine.view import Defaults, View
from keyturn.engine.xpath.expression import XPath
from keyturn.engine.xpath.syntax import ARITY, Axis
from tests.support.depot import depot_schema, from_json, to_json

ROUNDS = 200_000 if LONG else 2500
SCHEMA = depot_schema()
VALIDATOR = Validator(SCHEMA)
MEMBERS = {
    "depot:values": {
        "i8": 1,
        "u64": "2",
        "price": "1.5",
        "text": "t",
        "marker": [None],
        "days": "mon",
        "blob": "AA==",
        "vehicle": "van",
        "either": True,
        "stamp": "2030-01-01T00:00:00Z",
        "network": "::/0",
        "target": "/depot:depot/bay[name='a']",
        "query": "/depot:depot/*",
        "numbers": [1, 2],
        "extra": {"depot:x": [1, {"y": "z"}]},
        "colour": "red",
    },
    "depot:depot": {
        "bay": [{"name": "a", "serves": "van", "slot": [{"row": 1, "column": "x"}]}],
        "route": [{"name": "r", "bay": "a"}, {"name": "s"}],
        "stops": ["x", "y"],
        "alarm": {"sirens": ["s"], "light": "red"},
    },
}
TREE = from_json(MEMBERS)
ODD = ["", " ", "-1", "1e999", "9" * 30, "é", ":", "/", "[", "'", "a:b", "/depot:depot", "\\u0000"]
ATTRIBUTES = [
    *(f' nc:operation="{name}"' for name in Operation),
    *(f' insert="{where}" key="[name=\'r\']" value="x"' for where in ("first", "after", "no")),
    ' xmlns=""',
    ' xmlns:wd="urn:ietf:params:xml:ns:netconf:default:1.0" wd:default="true"',
]


def survive(seed, attempt):
    """Run an attempt many times, and check that it both succeeds and is refused."""
    chance, outcomes = random.Random(seed), set()
    for _ in range(ROUNDS):
        try:
            attempt(chance)
            outcomes.add("accepted")
        except YangError as error:
            assert str(error)
            outcomes.add("refused")
    assert outcomes == {"accepted", "refused"}


def mangle(chance, text, pattern, make):
    """Replace a few matches of a pattern."""
    for _ in range(chance.randrange(3)):
        match = chance.choice(list(re.finditer(pattern, text)))
        text = text[: match.start()] + make() + text[match.end() :]
    return text


def check_round_trip(tree):
    VALIDATOR.validate(VALIDATOR.settle(TREE, tree), TREE)
    xml = f"<config>{XmlWriter(SCHEMA).children(SCHEMA.root, tree)}</config>"
    again = XmlReader(SCHEMA).node(SCHEMA.root, parse_xml(xml.encode()))
    assert to_json(again).get("depot:depot") == to_json(tree).get("depot:depot")


def test_xml_edits_and_filters():
    clean = XmlWriter(SCHEMA).children(SCHEMA.root, TREE)
    leaves = re.findall(r"<([\w-]+)>[^<]*</\1>", clean)

    def attempt(chance):
        xml = mangle(chance, clean, r"(?<=>)[^<]+", lambda: chance.choice(ODD))
        xml = mangle(
            chance, xml, r"(?<=>)", lambda: f"<{chance.choice(leaves)}/>" * chance.randrange(2)
        )
        xml = mangle(
            chance,
            xml,
            r"(?<=\w\")>|(?<=bay|ute|ops|arm)>",
            lambda: chance.choice(ATTRIBUTES) + ">",
        )
        config = parse_xml(f'<config xmlns:nc="{NETCONF}">{xml}</config>'.encode())
        view = View(SCHEMA, TREE, defaults=chance.choice(list(Defaults)))
        to_json(assemble(view, select_subtree(view, read_filter(SCHEMA, config))))
        default = chance.choice([Operation.MERGE, Operation.REPLACE, Operation.NONE])
        check_round_trip(apply_edits(TREE, read_edits(SCHEMA, config, default)))

    survive(1, attempt)


def test_json():
    clean = json.dumps(MEMBERS)
    odd = [
        *(f'"{text}"' for text in ODD),
        "null",
        "[]",
        "{}",
        "[[]]",
        "[{}]",
        "1e999",
        "true",
        '"\\ud800"',
    ]

    def attempt(chance):
        pattern = r'"[^"]*"|\d+(?=[,\]}])|\[[^\[\]]*\]|\{[^{}]*\}'
        members = parse_json(mangle(chance, clean, pattern, lambda: chance.choice(odd)).encode())
        check_round_trip(JsonReader(SCHEMA).node(SCHEMA.root, members))

    survive(2, attempt)


def test_xpath():
    names = [node.name for node in (SCHEMA / "depot:depot").walk()] + ["*", "node()", "text()"]
    operators = ["or", "and", "=", "!=", "<", "+", "*", "div", "mod", "|", "/"]

    def expression(chance, depth):
        def inner():
            return expression(chance, depth - 1)

        function = chance.choice(list(ARITY))
        forms = [
            lambda: chance.choice(["1", "0", ".5", "9" * 400, "'a'", "''", "'['", ".", "..", "/"]),
            lambda: "//" + chance.choice([*names, "target", "days", "colour", "vehicle", "extra"]),
            lambda: f"{inner()}/{chance.choice(list(Axis))}::{chance.choice(names)}",
            lambda: f"//{chance.choice(names)}[{inner()}]",
            lambda: f"//bay[name={inner()}]",
            lambda: f"({inner()}) {chance.choice(operators)} {inner()}",
            lambda: f"{function}({', '.join(inner() for _ in range(ARITY[function][0]))})",
        ]
        return chance.choice(forms if depth else forms[:2])()

    def attempt(chance):
        text = expression(chance, 3)
        if chance.random() < 0.2:
            text = mangle(chance, text, ".", lambda: chance.choice("[]()@:,-' "))
        view, xpath = View(SCHEMA, TREE), XPath(text, SCHEMA.json_prefixes())
        xpath.is_true(view.root, 2000)
        to_json(assemble(view, xpath.select(view.root)))

    survive(3, attempt)
