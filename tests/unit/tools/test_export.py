"""What `keyturn export` writes, and what it refuses."""

import calendar
import json
import random
import re
import stat
import time

import pytest

from harness.commands import keyturn
from keyturn.tools.errors import ToolError
from keyturn_datapath.keychain import NEVER, KeyChain
from tests.support import keyed
from tests.support.exports import draft, during, exported, key

OLD = key(1, "old", send=during(end="2030-07-01"), accept=during(end="2030-07-02"))
NEW = key(2, "new", "md5", send=during("2030-07-01"))


def test_frr_gets_a_key_chain_block():
    assert exported("frr", NEW, OLD, tolerance=30).splitlines()[2:] == [
        "key chain c",
        " key 1",
        "  send-lifetime 00:00:00 Jan 01 1993 00:00:00 Jul 01 2030",
        "  accept-lifetime 00:00:00 Jan 01 1993 00:00:30 Jul 02 2030",
        "  key-string old",
        "  cryptographic-algorithm hmac-sha-256",
        " exit",
        " key 2",
        "  send-lifetime 00:00:00 Jul 01 2030 infinite",
        "  accept-lifetime 00:00:00 Jan 01 1993 infinite",
        "  key-string new",
        "  cryptographic-algorithm md5",
        " exit",
        "exit",
    ]


def test_bird_gets_passwords_with_the_highest_id_first():
    assert exported("bird", OLD, NEW, tolerance=30).splitlines()[2:] == [
        'password "new" {',
        "  id 2;",
        "  algorithm keyed md5;",
        '  generate from "2030-07-01 00:00:00";',
        "};",
        'password "old" {',
        "  id 1;",
        "  algorithm hmac sha256;",
        '  generate to "2030-07-01 00:00:00";',
        '  accept to "2030-07-02 00:00:30";',
        "};",
    ]


@pytest.mark.parametrize(
    ("zone", "instant", "written"),
    [
        ("Europe/Paris", "2030-01-01T12:00:00Z", "2030-01-01 13:00:00"),
        ("Europe/Paris", "2030-07-01T12:00:00Z", "2030-07-01 13:00:00"),
        ("America/New_York", "2030-03-10T07:30:00Z", "2030-03-10 02:30:00"),
        ("America/New_York", "2030-11-03T05:30:00Z", "2030-11-03 00:30:00"),
        ("Europe/Moscow", "2012-01-01T00:00:00Z", "2012-01-01 04:00:00"),
        ("+05:45", "2030-12-31T23:00:00.25Z", "2031-01-01 04:45:00.25"),
        ("-0330", "2030-01-01T00:00:00Z", "2029-12-31 20:30:00"),
    ],
)
def test_times_are_in_the_zones_standard_time(zone, instant, written):
    text = exported("bird", key(1, send=during(instant)), zone=zone)
    assert f'generate from "{written}";' in text


@pytest.mark.parametrize("zone", ["Mars/Olympus", "../zoneinfo/UTC", "", "CEST", "+25:00"])
def test_an_unknown_zone_is_not_taken_for_utc(zone):
    with pytest.raises(ToolError, match="no time zone"):
        exported("bird", OLD, zone=zone)


@pytest.mark.parametrize(
    ("target", "bad", "cause"),
    [
        ("frr", key(7, algorithm="hmac-sha-224"), "algorithm hmac-sha-224 is not one of"),
        ("frr", key(7, algorithm="hmac-sha-512"), "algorithm hmac-sha-512 needs .* --openssl"),
        ("frr", key(2**31), "id is above 2147483647"),
        ("frr", key(7, "marked secret"), "secret has a space"),
        ("frr", key(7, "marked\nexit"), "secret has a newline"),
        ("frr", key(7, "marked\tsecret"), "secret is not printable"),
        ("frr", key(7, b"marked\xff"), "secret is not printable"),
        ("frr", key(7, "marked" * 200), "secret is longer than"),
        ("frr", key(7, send=during(end="2036-01-01")), "year 2036"),
        ("frr", key(7, accept=during("1992-12-31")), "year 1992"),
        ("frr", key(7, send=during("2030-01-01T00:00:00.5Z")), "fraction of a second"),
        ("bird", key(256), "id is above 255"),
        ("bird", key(7, algorithm="aes-cmac-prf-128"), "algorithm aes-cmac-prf-128"),
        ("bird", key(7, algorithm="sha-256"), "algorithm sha-256"),
        ("bird", key(7, algorithm="cleartext"), "algorithm cleartext"),
        ("bird", key(7, 'marked"'), "double quote"),
        ("bird", key(7, "marked\n"), "newline"),
        ("bird", key(7, "marked-secret-017", "md5"), "cut off after 16 octets"),
        ("bird", key(7, None), "no secret"),
        ("bird", key(7, send=during("1969-12-31")), "before the year 1970"),
    ],
)
def test_what_a_target_cannot_express_is_refused_by_name(target, bad, cause):
    with pytest.raises(ToolError, match=f"key {bad.id}: .*{cause}") as refusal:
        exported(target, bad)
    assert "marked" not in str(refusal.value)


def test_a_name_cannot_become_a_command():
    with pytest.raises(ToolError, match="its name has a newline"):
        exported("frr", OLD, name="c\nend")
    assert exported("bird", OLD, name="c\nend").startswith("# Key chain c\\nend,")


@pytest.mark.parametrize("target", ["frr", "bird"])
def test_a_revoked_secret_is_left_out(target):
    assert "marked" not in exported(target, OLD, key(999, revoked=True))
    with pytest.raises(ToolError, match="no key that is not revoked"):
        exported(target, key(1, revoked=True))


def test_a_gap_and_a_shortened_lifetime_give_warnings():
    assert draft("frr", OLD, NEW).warnings == []
    [gap] = draft("bird", key(1, send=during(end="2100-01-01"))).warnings
    assert gap.startswith("No key is valid for sending from 2100-01-01T00:00:00Z")
    assert "key 1 is cut" in draft("frr", key(1), NEW).warnings[0]


def sent_by_frr(text, now):
    """FRR sends the first key, in the order of ids, whose send lifetime holds the time."""

    def instant(words):
        return calendar.timegm(time.strptime(words, "%H:%M:%S %b %d %Y"))

    for key_id, start, end in re.findall(r" key (\d+)\n  send-lifetime (.{20}) (.*)", text):
        if instant(start) <= now and (end == "infinite" or now <= instant(end)):
            return int(key_id)
    return None


def test_frr_sends_the_key_that_the_chain_sends_or_the_chain_is_refused():
    chance, base, outcomes = random.Random(1), 2_000_000_000, set()
    for _ in range(300):
        ends = [sorted(base + 10 * chance.randrange(8) for _ in "ab") for _ in range(4)]
        spans = [chance.choice([during(a, b), during(a), during(end=b), NEVER]) for a, b in ends]
        keys = [key(i, send=span) for i, span in enumerate(spans)]
        try:
            text = exported("frr", *keys)
        except ToolError as refusal:
            outcomes.add("refused")
            assert "sent before and after" in str(refusal)
            continue
        outcomes.add("exported")
        for now in range(base - 5, base + 80, 10):
            chosen = KeyChain.of("c", keys).select(now)
            wanted = chosen.send.id if chosen.send and not chosen.kept else None
            assert sent_by_frr(text, now) == wanted
    assert outcomes == {"exported", "refused"}


def test_the_command_replaces_a_file_only_with_a_whole_chain(tmp_path):
    source, output = tmp_path / "chains.json", tmp_path / "keys.conf"
    source.write_text(json.dumps(keyed.chain(keyed.key(1, "has a space"))))
    keyturn("export", "bird", "--config", source, "-o", output).succeeded()
    assert stat.S_IMODE(output.stat().st_mode) == 0o600
    output.chmod(0o640)
    assert (
        "key 1: its secret" in keyturn("export", "frr", "--config", source, "-o", output).failed()
    )
    assert '"has a space"' in output.read_text()
    try:
        keyturn("export", "bird", "--config", source, "-o", output, TZ="XXX-3").succeeded()
    finally:
        time.tzset()
    assert "XXX (UTC+03:00)" in output.read_text()
    assert stat.S_IMODE(output.stat().st_mode) == 0o640
    assert (
        "These exist: c." in keyturn("export", "frr", "--config", source, "--chain", "x").failed()
    )
    assert "one of --dir" in keyturn("export", "frr").failed(2)


def test_frr_is_told_to_delete_the_keys_that_only_an_earlier_export_has(tmp_path):
    def export(name, *ids, since=()):
        (file := tmp_path / "c.json").write_text(
            json.dumps(keyed.chain(*(keyed.key(n, "word") for n in ids), name=name))
        )
        return keyturn("export", "frr", "--config", file, "--timezone", "UTC", *since)

    (earlier := tmp_path / "earlier").write_text(
        export("c", 1, 2).succeeded(), "utf-16", newline="\r\n"
    )
    later = export("c", 2, 3, since=["--since", earlier]).succeeded()
    assert later.endswith(" exit\n no key 1\nexit\n") and "no key 2" not in later
    assert "not one of this chain" in export("d", 2, since=["--since", earlier]).failed()
