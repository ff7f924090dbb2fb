"""Secrets, fingerprints and the times that lifetimes are made of."""

import hashlib
import hmac
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keyturn_datapath.keychain import Algorithm, Key, Lifetime, Secret, format_time, parse_time


def fingerprint(name, secret, payload):
    return Key(1, Algorithm(name), Secret(secret)).fingerprint(payload)


@pytest.mark.parametrize("bits", [1, 224, 256, 384, 512])
@pytest.mark.parametrize("secret", [b"\0k\0", b"x" * 64, b"y" * 200])
def test_hashes_and_hmacs_match_the_standard_library(bits, secret):
    key = Key(1, Algorithm(f"hmac-sha-{bits}"), Secret(secret))
    for payload in (b"", b"packet", memoryview(b"a packet")[2:]):
        assert key.fingerprint(payload) == hmac.digest(secret, payload, f"sha{bits}")
        bare = hashlib.new(f"sha{bits}", secret + payload).digest()
        assert fingerprint(f"sha-{bits}", secret, payload) == bare


def test_the_other_algorithms_of_rfc_8177():
    assert fingerprint("md5", b"k", b"p") == hashlib.md5(b"kp").digest()
    assert fingerprint("hmac-sha-1-12", b"k", b"p") == hmac.digest(b"k", b"p", "sha1")[:12]
    assert Key(1, Algorithm.REPLAY_PROTECTION_ONLY).fingerprint(b"p") == b""


@pytest.mark.parametrize(
    ("secret", "expected"),
    [
        (bytes(range(16)) + b"\xed\xcb", "84a348a4a45d235babfffc0d2b4da09a"),
        (bytes(range(16)), "980ae87b5f4c9c5214f5b6a8455e4c2d"),
        (bytes(range(10)), "290d9e112edb09ee141fcf64c0b72f3d"),
    ],
)
def test_aes_cmac_prf_matches_rfc_4615(secret, expected):
    assert fingerprint("aes-cmac-prf-128", secret, bytes(range(20))).hex() == expected


@pytest.mark.parametrize(
    "key",
    [
        Key(1, Algorithm.CLEARTEXT, Secret(b"k")),
        Key(1, Algorithm.HMAC_SHA_256),
        Key(1, Algorithm.SHA_256, Secret(b"")),
    ],
)
def test_a_key_without_secret_or_algorithm_cannot_sign(key):
    assert not key.can_sign
    with pytest.raises(ValueError, match="key 1"):
        key.fingerprint(b"packet")


def test_a_secret_is_never_printed_and_has_a_check_value():
    key = Key(1, Algorithm.MD5, Secret(b"hunter2"))
    assert "hunter2" not in f"{key!r} {key} {key.secret}"
    assert key.secret.check_value == hmac.digest(b"hunter2", b"keyturn check value", "sha256")[:3]


@pytest.mark.parametrize(
    ("text", "in_utc"),
    [
        ("2040-01-01T09:01:00+09:01", "2040-01-01T00:00:00Z"),
        ("2024-02-29T00:00:00.250-00:00", "2024-02-29T00:00:00.25Z"),
        ("2016-12-31T23:59:60.5Z", "2017-01-01T00:00:00Z"),
        ("1969-12-31T23:59:59.123456789Z", "1969-12-31T23:59:59.123456Z"),
        ("0000-02-29T00:00:00Z", "0000-02-29T00:00:00Z"),
        ("0000-01-01T00:00:00+01:00", "0000-01-01T00:00:00Z"),
        ("9999-12-31T23:59:59.1Z", "9999-12-31T23:59:59.1Z"),
        ("9999-12-31T23:59:59-01:00", "9999-12-31T23:59:59Z"),
    ],
)
def test_times_are_printed_in_utc(text, in_utc):
    assert format_time(parse_time(text)) == in_utc


@pytest.mark.parametrize(
    "text", ["2023-02-29T00:00:00Z", "2023-01-01T24:00:00Z", "2023-01-01T00:00:00+00:60", "2023"]
)
def test_times_that_do_not_exist_are_refused(text):
    with pytest.raises(ValueError, match="2023"):
        parse_time(text)


@settings(derandomize=True, deadline=None, database=None)
@given(st.datetimes(timezones=st.just(UTC)).map(lambda moment: moment.replace(microsecond=0)))
def test_times_agree_with_the_standard_library(moment):
    assert parse_time(moment.isoformat()) == moment.timestamp()
    assert datetime.fromisoformat(format_time(moment.timestamp())) == moment


def test_a_duration_leaves_no_rounding_gap_before_the_next_key():
    for tenth in range(1, 10):
        first = Lifetime.lasting(parse_time(f"2038-01-19T03:00:00.{tenth}Z"), 3600)
        assert first.end == parse_time(f"2038-01-19T04:00:00.{tenth}Z")
