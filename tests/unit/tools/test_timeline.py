"""The terminal's timeline and tables."""

from math import inf

import pytest

from keyturn.tools.show.timeline import Bar, Stroke, draw
from keyturn_common.spans import duration
from keyturn_common.tables import table
from keyturn_datapath.keychain import ALWAYS, NEVER, Lifetime

NOW, YEAR = 2e9, 3e7


def sides(span):
    """Return what is drawn before now and after it, on a line of twenty years."""
    scale = Bar("a", Stroke.ACCEPT, [Lifetime(NOW - 10 * YEAR, NOW + 10 * YEAR)])
    line = list(draw([Bar("s", Stroke.SEND, [span]), scale], NOW, 80))[1]
    return tuple(side.count("#") for side in line.split("|"))


@pytest.mark.parametrize(
    ("start", "end", "drawn"), [(-2, -1, (1, 0)), (-1, 0, (1, 0)), (-1, 1, (1, 1)), (1, 2, (0, 1))]
)
def test_a_span_of_a_second_shows_on_its_side_of_now(start, end, drawn):
    assert sides(Lifetime(NOW + start, NOW + end)) == drawn


def test_never_is_empty_and_always_is_full():
    assert sides(NEVER) == (0, 0)
    assert sum(sides(ALWAYS)) == 77


def test_a_gap_is_red():
    assert list(draw([Bar("g", Stroke.GAP, [Lifetime(NOW, inf)])], NOW, 80))[1].startswith(
        "\x1b[31m"
    )


def test_wide_and_control_characters_keep_a_table_aligned():
    assert table(("A", "B"), [("鍵", 0), ("\n", None)]) == ["A   B", "--  -", "鍵  0", "\\n  -"]


def test_a_duration_has_its_two_largest_units():
    assert [duration(s) for s in (0, 61, 3601, 90061)] == ["0 s", "1 min 1 s", "1 h", "1 d 1 h"]
