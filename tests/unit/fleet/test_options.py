"""Times, spans and files of secrets, as people give them to the fleet commands."""

import json
from datetime import UTC, datetime

import pytest
import typer

from harness.commands import keyturn
from keyturn.cli.times import instant, seconds
from keyturn.rollover import FleetError, Secret, read_secrets
from keyturn.rollover.secret_files import as_line


@pytest.mark.parametrize(
    ("text", "value"),
    [("90", 90), ("1.5m", 90), ("1h30m", 5400), ("2 days", 172_800), (" 1W", 604_800), ("0", 0)],
)
def test_spans_are_read(text, value):
    assert seconds(text, "--overlap") == value


@pytest.mark.parametrize("text", ["", "-5", "5ms", "1 month", "1h30", "nan", "1e9", "1,5h"])
def test_a_span_that_is_unclear_is_refused(text):
    with pytest.raises(typer.BadParameter, match="span of time"):
        seconds(text, "--overlap")


@pytest.mark.parametrize(
    "text",
    [
        "2030-01-31T02:00:00Z",
        "2030-01-31t02:00:00z",
        "2030-01-31 03:00+01:00",
        "2030-01-30T21:00:00.000-0500",
        "2030-01-31 02:00 UTC",
        "20300131T020000Z",
    ],
)
def test_times_are_read_in_any_zone(text):
    assert instant(text, "--at") == datetime(2030, 1, 31, 2, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("2030-01-31T02:00", "no time zone"), ("01/02/2030", "not a time"), ("+999999999w", "not a")],
)
def test_a_time_that_is_ambiguous_is_refused(text, cause):
    with pytest.raises(typer.BadParameter, match=cause):
        instant(text, "--at")


@pytest.mark.parametrize(
    "content",
    [
        b"one\nhex:74:77:6f",
        b"# The keys.\none\n  #\nHEX:74776F",
        b"\xef\xbb\xbfone\r\n\r\ntwo\r\n",
        "one\ntwo\n".encode("utf-16"),
    ],
)
def test_a_file_of_secrets_is_read_however_it_was_saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    assert read_secrets(tmp_path / "file") == (Secret(b"one"), Secret(b"two"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\n \n", "no secret"),
        (b"fine\nSECRET \n", "line 2: the secret begins or ends with white space"),
        (b"hex:SECRET", "line 1: pairs of hexadecimal digits"),
        (b"SECRET\xe9", "not UTF-8"),
        (b"hex:", "line 1: pairs of hexadecimal digits"),
        (b"#SECRET", "may be a comment or a secret"),
        ("SECRET\xa0SECRET".encode(), "has a no-break space"),
        ("SECRET\u200b".encode(), "has a zero width space"),
        (b"SECRET" * 200_000, "too large"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_secret_is_refused_without_being_shown(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(FleetError, match=cause) as error:
        read_secrets(tmp_path / "file")
    assert "SECRET" not in str(error.value)


def test_any_secret_that_is_kept_is_read_back_the_same(tmp_path):
    secrets = tuple(map(Secret, (b"plain", b"hex:00", b" padded ", b"\x00\xff\n", "é".encode())))
    secrets += tuple(map(Secret, (b"HEX:00", b"# remark", b"#1")))
    (tmp_path / "file").write_text("\n".join(map(as_line, secrets)), "utf-8")
    assert read_secrets(tmp_path / "file") == secrets


def test_an_inventory_that_is_missing_is_a_refusal_with_a_report(tmp_path):
    ended = keyturn("rollover", "-i", tmp_path / "absent", "--chain=rift", "--json")
    assert (ended.status, json.loads(ended.output)["outcome"]) == (1, "refused")
    assert "absent: No such file" in ended.errors
