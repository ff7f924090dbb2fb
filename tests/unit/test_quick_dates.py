"""The short cuts for dates in whole seconds of UTC agree with the long ways."""

from itertools import product

import pytest

import keyturn_models
from keyturn.engine.common_types import date_and_time
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.schema import BadValue
from keyturn_datapath.keychain import parse_time
from tests.support.depot import depot_schema

USUAL = "2030-01-31T12:00:00Z"
TEXTS = [
    *(
        f"{year}-{month:02}-{day:02}T00:00:00Z"
        for year, month, day in product(("0000", "2023", "2024", "2100"), range(14), range(33))
    ),
    *(
        f"2030-12-31T{hour:02}:{minute:02}:{second:02}Z"
        for hour, minute, second in product(range(26), (0, 59, 60), (0, 59, 60, 61))
    ),
    *(USUAL[:at] + odd + USUAL[at + 1 :] for at in range(19) for odd in "9WZ+-.,: \0\u0663"),
]


def outcome(parse, text):
    try:
        return parse(text)
    except (BadValue, ValueError):
        return None


def test_the_type_accepts_the_same_dates():
    kind = (depot_schema() / "depot:values/stamp").type
    assert kind.plain.fullmatch(USUAL)
    for text in TEXTS:
        assert outcome(lambda text: kind.parse(text, None), text) == outcome(date_and_time, text)


def test_the_instant_is_that_of_the_same_time_with_an_offset():
    for text in TEXTS:
        assert outcome(parse_time, text) == outcome(parse_time, text[:-1] + "+00:00"), text


@pytest.mark.parametrize("restriction", ["pattern '1.*';", "length 25;"])
@pytest.mark.parametrize("leaf", ["direct", "derived"])
def test_a_date_that_a_module_restricts_further_is_still_checked(tmp_path, restriction, leaf):
    (tmp_path / "dated.yang").write_text(
        'module dated { namespace "urn:dated"; prefix d; import ietf-yang-types { prefix yang; }'
        f" typedef narrow {{ type yang:date-and-time {{ {restriction} }} }}"
        f" leaf direct {{ type yang:date-and-time {{ {restriction} }} }}"
        " leaf derived { type narrow; } }"
    )
    schema = load_schema([tmp_path, *keyturn_models.search_path()], {"dated": ()})
    with pytest.raises(BadValue):
        (schema / f"dated:{leaf}").type.parse(USUAL, None)
