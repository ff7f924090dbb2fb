"""The policy file, and when it has a key rolled."""

from datetime import UTC
from itertools import islice
from zoneinfo import ZoneInfo

import pytest

from keyturn.rollover import FleetError, read_policy
from keyturn.rollover.rotation.calendar import Calendar, Freeze, Window
from keyturn_common.times import format_time, parse_time

DAY = 86_400
PARIS = ZoneInfo("Europe/Paris")


def at(text):
    return parse_time(text + "2030-01-01T00:00:00Z"[len(text) :])


def freezes(*spans):
    return tuple(Freeze(at(start), at(end)) for start, end in spans)


@pytest.mark.parametrize(
    ("window", "frozen", "due"),
    [
        (None, [], "2030-03-23T00"),
        (None, [("2030-03-20", "2030-03-25")], "2030-03-25T00"),
        (None, [("2030-03-20", "2030-03-25"), ("2030-03-25", "2030-04-20")], "2030-03-11T00"),
        ("0 2 * * TUE", [], "2030-03-19T01"),
        ("0 2 * * TUE", [("2030-03-10", "2030-04-20")], "2030-02-26T01"),
        ("0 2 * * TUE", [("2030-03-19", "2030-03-19T02")], "2030-03-19T02"),
        ("0 2 * * TUE", [("2030-01-02", "2030-06-01")], "2030-06-04T00"),
        ("0 2 1 3 *", [], "2030-03-01T01"),
        ("0 2 1 7 *", [], "2030-07-01T00"),
    ],
)
def test_when_a_key_of_new_years_day_is_due(window, frozen, due):
    calendar = Calendar(90 * DAY, window and Window(window, PARIS, 7200), freezes(*frozen))
    assert calendar.due(at("2030-01-01T01:30" if window else "2030")) == at(due)


@pytest.mark.parametrize("change", ["2030-03-31", "2030-10-27"])
def test_a_change_of_the_clocks_neither_drops_a_window_nor_doubles_it(change):
    window = Window("30 2 * * *", PARIS, 600)
    starts = list(islice(window.starts(at(change) - 2 * DAY), 5))
    assert len({format_time(each)[:10] for each in starts}) == 5
    assert list(islice(window.starts(starts[-1] + 1, reverse=True), 5)) == starts[::-1]
    calendar = Calendar(DAY * 9, window)
    assert all(calendar.is_open(t + 599) and not calendar.is_open(t + 600) for t in starts)


def test_a_window_that_is_always_open_keeps_even_a_second():
    assert Calendar(1, Window("* * * * *", UTC, 60)).due(1_900_000_000) == 1_900_000_000.9


def policy(tmp_path, text, encoding="utf-8"):
    (file := tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    return read_policy(file, at("2030"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max_age: 9d", "p.yaml:3: c has no field 'max_age'; did you mean max-age?"),
        ("hosts: a", "p.yaml:2: c needs the setting max-age"),
        ("max-age: 90", "with its unit"),
        ("max-age: 9d\n    max-age: 8d", "already set on line 3"),
        ("max-age: 9d\n    keys-ahead: 1\n    canary: a", "p.yaml:5: with keys-ahead"),
        ("max-age: 9d\n    window: {cron: 0 25 * * *, length: 1h}", "bad hour"),
        ("max-age: 9d\n    window: {cron: 0 2 * * *, zone: Paris, length: 1h}", "a time zone"),
        ("max-age: 9d\n    freezes: [{from: 2030-01-01, until: 2030-01-02}]", "and a zone"),
        ("max-age: 9d\n    store: {command: [a], vault: {}}", "a store is one of"),
        ("max-age: 9d\n    store: {age: {directory: d, recipients: AGE-SECRET}}", "a public key"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, cause):
    with pytest.raises(FleetError) as error:
        policy(tmp_path, f"chains:\n  c:\n    {text}")
    assert cause in str(error.value) and "SECRET" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_what_cannot_keep_the_age_is_a_warning_with_its_line(tmp_path, encoding):
    lines = [
        "chains:",
        "  'ospf-*':",
        "    max-age: 30d",
        "    window: {cron: 0 2 1 * *, length: 2h}",
        "  ospf-core:",
        "    max-age: 30 days",
        "    window: {cron: 0 2 * * TUE, length: 2h}",
        "    freezes:",
        "      - {from: 2030-02-01T00:00:00Z, until: 2030-02-10 00:00 UTC}",
        "      - {from: 2030-06-01T00:00:00+02:00, until: 2030-06-29T00:00:00Z}",
    ]
    read = policy(tmp_path, "\r\n".join(lines), encoding)
    assert [each.split(":")[1] for each in read.warnings] == ["4", "10"]
    assert [read.rule_for(name).pattern for name in ("ospf-core", "ospf-a")] == [
        "ospf-core",
        "ospf-*",
    ]
    assert read.rule_for("rift") is None
