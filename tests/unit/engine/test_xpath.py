"""XPath 1.0 beside libxml2's, and YANG's own functions."""

import math

import pytest
from lxml import etree

from keyturn.engine.codec.xml_writer import XmlWriter
from keyturn.engine.errors import YangError
from keyturn.engine.view import View
from keyturn.engine.xpath.evaluation import Evaluation
from keyturn.engine.xpath.expression import XPath
from tests.support.depot import NAMESPACE, depot, depot_schema, from_json

SCHEMA = depot_schema()
TREE = depot(
    name="north  yard",
    bay=[
        {"name": "a", "door": 1, "load": 5, "slot": [{"row": 1, "column": "x", "label": "l"}]},
        {"name": "b", "door": 2, "load": 50},
        {"name": "c"},
    ],
    route=[{"name": "z", "bay": "b"}, {"name": "y", "bay": "a"}],
    stops=["q", "p"],
)


def evaluate(text, tree=TREE):
    root, prefixes = View(SCHEMA, tree).root, SCHEMA.json_prefixes()
    run = Evaluation(root, prefixes, 10**6)
    value = run.value(XPath(text, prefixes).expression, root)
    return [run.text([node]) for node in value] if isinstance(value, list) else value


@pytest.mark.parametrize(
    "text",
    """
    /dp:depot/dp:bay/dp:name ; //dp:name ; //dp:bay[2] ; //dp:bay[last()]/dp:name ; (//dp:name)[3]
    //dp:bay[dp:name='b']/dp:door ; //dp:bay[dp:name='nope'] ; //dp:bay[dp:door][2]/dp:name
    //dp:slot[dp:row=1][dp:column='x']/dp:label ; //dp:slot[dp:row=1.5] ; //dp:stops[.='p']
    //dp:bay[dp:load > 10 or not(dp:door)]/dp:name ; //dp:bay[dp:name=/dp:depot/dp:route/dp:bay]
    //dp:label/ancestor::*[2]/dp:name ; //dp:door/.. ; //dp:stops | //dp:door | //dp:stops
    //dp:bay[3]/preceding-sibling::*[1] ; //dp:bay[1]/following-sibling::dp:bay/dp:name
    //dp:label/following::dp:name ; //dp:stops[1]/preceding::dp:door ; /*/dp:*[1] ; //@x
    //dp:bay[dp:name/text()='a']/dp:door ; //dp:bay/descendant-or-self::*/dp:name ; //*/*/dp:name
    count(//dp:bay) ; sum(//dp:load) ; 7 mod 3 - -2 * 3 div 4 ; 1 div 0 ; -1 div 0 ; 0 div 0
    //dp:door = 2 ; //dp:door != 1 ; //dp:door < //dp:load ; //dp:none = false() ; 1 = '1.0'
    true() > false() ; 'a' < 'b' ; 3 > 2 > 1 ; boolean('') ; boolean(0 div 0) ; number(' 5 ')
    round(2.5) ; round(-2.5) ; floor(-1.5) ; ceiling(1.2) ; string(1.50) ; string(4 div 2)
    substring('12345', 1.5, 2.6) ; substring('12345', 0 div 0) ; substring('12345', 2)
    substring-before('a/b', '/') ; substring-after('a/b', 'x') ; translate('abca', 'aab', 'XY')
    normalize-space(/dp:depot/dp:name) ; string-length(//dp:name) ; concat('a', 1, true())
    starts-with(//dp:name, 'no') ; contains('a', '') ; local-name(/*) ; namespace-uri(/*)
    //dp:name[string-length() = 1][position() = 1] ; count(//dp:bay[dp:door*2=4])
    """.strip()
    .replace("\n", ";")
    .split(";"),
    ids=str.strip,
)
def test_agrees_with_libxml2(text):
    document = etree.fromstring(XmlWriter(SCHEMA).children(SCHEMA.root, TREE))
    theirs = document.getroottree().xpath(text, namespaces={"dp": NAMESPACE})
    if isinstance(theirs, list):
        theirs = ["".join(node.itertext()) for node in theirs]
    ours = evaluate(text)
    assert ours == theirs or (math.isnan(ours) and math.isnan(theirs))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("derived-from(//vehicle, 'depot:road')", True),
        ("derived-from(//vehicle, 'depot:van')", False),
        ("derived-from-or-self(//vehicle, 'dp:van')", True),
        ("//vehicle = 'dp:van' and //vehicle = 'van' and //vehicle != 'dp:barge'", True),
        ("enum-value(//colour)", 6),
        ("bit-is-set(//days, 'sun') and not(bit-is-set(//days, 'tue'))", True),
        ("re-match('1.22', '\\d\\.\\d+') and not(re-match('1.22x', '\\d\\.\\d+'))", True),
        ("deref(//route/bay)/../door", ["4"]),
        ("deref(//target)", ["4"]),
        ("//stamp = '2030-01-01T01:00:00+01:00'", True),
    ],
)
def test_yang_functions(text, expected):
    values = {"vehicle": "van", "colour": "blue", "days": "sun", "stamp": "2030-01-01T00:00:00Z"}
    tree = from_json(
        {
            "depot:values": values | {"target": "/depot:depot/bay[name='a']/door"},
            "depot:depot": {
                "bay": [{"name": "a", "door": 4}],
                "route": [{"name": "r", "bay": "a"}],
            },
        }
    )
    assert evaluate(text, tree) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("/a[", "needs a path or a value"),
        ("/nope:a", "prefix 'nope'"),
        ("frob()", "no function"),
        ("count()", "arguments"),
        ("#x", "stray"),
        ("$x", "variable"),
        ("1 + 1", "nodes are needed"),
        ("(" * 40 + "/" + ")" * 40, "nests"),
        ("|".join(["/a"] * 300), "operators"),
    ],
    ids=lambda part: part[:20],
)
def test_a_wrong_expression_names_its_fault(text, cause):
    with pytest.raises(YangError, match=cause):
        XPath(text, SCHEMA.json_prefixes()).select(View(SCHEMA, TREE).root)


def test_an_explosive_expression_is_cut_short():
    explosive = XPath("//*[" * 8 + "1" + "]" * 8, SCHEMA.json_prefixes())
    with pytest.raises(YangError, match="more than 20,000 steps") as refusal:
        explosive.is_true(View(SCHEMA, TREE).root, 20_000)
    assert refusal.value.tag == "resource-denied"


def test_a_filter_may_take_steps_in_proportion_to_the_data_that_it_reaches():
    explosive = XPath("//*[" * 8 + "1" + "]" * 8, SCHEMA.json_prefixes())
    with pytest.raises(YangError, match=r"more than 5\d,\d00 steps"):
        explosive.select(View(SCHEMA, TREE).root)
    large = depot(bay=[{"name": f"bay {number}", "load": 5} for number in range(5000)])
    everywhere = XPath("//*[contains(., 'bay 4999') and not(*)]", SCHEMA.json_prefixes())
    assert [found.value for found in everywhere.select(View(SCHEMA, large).root)] == ["bay 4999"]
