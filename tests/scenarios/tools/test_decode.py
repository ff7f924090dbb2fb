"""`keyturn decode`, on captures and packets that are made without keyturn's code."""

import gzip
import json
import subprocess
from random import Random

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_wrap_with_padding
from typer.testing import CliRunner

from harness.commands import keyturn
from harness.paths import KEYTURN, LONG, SHARED, needs_shared
from harness.rift_wire import UNSIGNED, WireKey, lie, prefix_tie, with_origin, wrap
from keyturn.cli.failure import Failure
from keyturn.cli.main import application
from tests.support.captures import capture_of, framed, ipv4, ipv6, pcap, pcapng, udp
from tests.support.docs import code_blocks

OUTER, ORIGIN = WireKey(7, "outer-secret"), WireKey(66051, "origin-secret", "hmac-sha-512")
LIE = wrap(lie(1001), OUTER, number=5, local=11, remote=22)
ETHERNET = framed(ipv4(udp(LIE)))
APPLICATION = application()
CHAIN = {"name": "c", "key": [OUTER.as_json()]}
XML_CHAIN = """<name>c</name><key><key-id>7</key-id>
<crypto-algorithm>hmac-sha-256</crypto-algorithm>
<key-string><keystring>outer-secret</keystring></key-string></key>"""
NAMESPACE = 'xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain"'
XML = f"<key-chains {NAMESPACE}><key-chain>{XML_CHAIN}</key-chain></key-chains>"


def topology(*keys):
    entries = [{"id": k.id, "algorithm": k.algorithm, "secret": k.secret} for k in keys]
    return f"authentication_keys: {json.dumps(entries)}\n"


@pytest.fixture
def run(tmp_path):
    def run(capture, *options, keys=topology(OUTER, ORIGIN)):  # noqa: B008
        (tmp_path / "capture").write_bytes(capture)
        if keys is not None:
            (tmp_path / "keys").write_bytes(keys if isinstance(keys, bytes) else keys.encode())
            options += ("--keys", str(tmp_path / "keys"))
        return CliRunner().invoke(APPLICATION, ["decode", str(tmp_path / "capture"), *options])

    return run


def packets(result):
    assert result.exception is None
    return json.loads(result.stdout)


def refusal(result):
    assert isinstance(result.exception, Failure)
    return str(result.exception)


def tie(origin=ORIGIN, hosts=(1,)):
    return wrap(with_origin(prefix_tie(1001, 9, hosts=hosts), origin), OUTER, lifetime=600)


def test_each_packet_is_a_line_that_names_its_keys(run):
    start = "2030-01-01T00:00:00.500000Z 192.0.2.1:5000 > 192.0.2.2:914 ttl=1"
    assert run(capture_of(LIE, tie())).stdout.splitlines() == [
        f"1 {start} LIE sender=1001 level=0 nr=5 nonces=11/22"
        " | outer: verified by key 7 (hmac-sha-256)",
        f"2 {start} TIE north/1001/prefix/1 seq=9 nr=0 nonces=1/0 lifetime=600"
        " | outer: verified by key 7 (hmac-sha-256) | origin: verified by key 66051 (hmac-sha-512)",
        "2 RIFT packets in 2 frames: 2 verified",
    ]


@pytest.mark.parametrize(
    "capture",
    [
        pcap([ETHERNET], order=">"),
        pcap([ETHERNET], nanoseconds=True),
        pcap([framed(ipv4(udp(LIE)), vlan=True)]),
        *(
            pcap([framed(family(udp(LIE)), link)], link)
            for link in (0, 1, 101, 113, 276)
            for family in (ipv4, ipv6)
        ),
        pcapng([(1, ETHERNET)]),
        pcapng([(1, ETHERNET)], order=">"),
        gzip.compress(pcapng([(1, ETHERNET)]), mtime=0),
    ],
    ids=len,
)
def test_every_form_of_capture_gives_the_same_packet(run, capture):
    (packet,) = packets(run(capture, "--json"))
    assert (packet["result"], packet["time"]) == ("verified", "2030-01-01T00:00:00.500000Z")


def test_interfaces_and_sections_of_a_pcapng_file_may_differ(run):
    frames = [(link, framed(ipv4(udp(LIE)), link)) for link in (1, 276, 101)]
    found = packets(run(pcapng(frames) + pcapng(frames[1:], order=">"), "--json"))
    assert [(p["frame"], p["result"]) for p in found] == [(n, "verified") for n in range(1, 6)]
    assert len({packet["time"] for packet in found}) == 1


@pytest.mark.parametrize("family", [ipv4, ipv6])
def test_fragments_are_joined_in_any_order_and_a_missing_one_is_no_forgery(run, family):
    data = udp(tie(hosts=range(100)))
    pieces = [
        framed(family(data[at : at + 1000], at, at + 1000 < len(data)))
        for at in range(0, len(data), 1000)
    ]
    (whole,) = packets(run(pcap([pieces[1], *pieces[::-1]]), "--json"))
    assert whole["result"] == "verified"
    assert len(whole["packet"]["content"]["tie"]["element"]["prefixes"]["prefixes"]) == 100
    (part,) = packets(run(pcap([pieces[0], *pieces[2:]]), "--json"))
    assert part["result"] == "not-checked"


@pytest.mark.parametrize(
    ("payload", "result", "words"),
    [
        (wrap(lie(1), UNSIGNED), "unsigned", "outer: unsigned"),
        (wrap(lie(1), WireKey(9, "other")), "unknown-key", "unknown key id 9"),
        (wrap(lie(1), WireKey(7, "other")), "wrong-fingerprint", "key 7 is known but the finger"),
        (LIE[:-3] + b"\1" + LIE[-2:], "wrong-fingerprint", "or the packet was altered"),
        (wrap(lie(1), OUTER._replace(id=8)), "unknown-key", "secret of key 7 with hmac-sha-256 m"),
        (
            wrap(lie(1), OUTER._replace(algorithm="sha-1")),
            "wrong-fingerprint",
            "it has 20 octets, and hmac-sha-256 makes 32; the secret of key 7 with sha-1 matches",
        ),
        (tie(ORIGIN._replace(secret="x")), "wrong-fingerprint", "origin: key 66051 is known but"),
        (tie(WireKey(5)), "malformed", "origin: key id 5 and yet no fingerprint"),
        (wrap(prefix_tie(1), OUTER), "malformed", "the TIE has no origin security envelope"),
        (wrap(lie(1)[:-9], OUTER), "malformed", "(hmac-sha-256) | malformed: the packet is cut"),
        (b"junk, and more junk", "malformed", "not a packet of RIFT version 8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_packet_that_no_key_verifies_says_why(run, payload, result, words):
    line, summary = run(capture_of(payload)).stdout.splitlines()
    assert words in line and summary.endswith(f"1 {result}")
    assert "-secret" not in line


def test_a_snap_length_is_no_forgery_and_other_traffic_is_passed_over(run):
    others = [framed(ipv4(udp(b"a query", 53))), framed(ipv4(udp(LIE), protocol=6)), b"short"]
    lines = run(pcap([*others, ETHERNET[:96]])).stdout.splitlines()
    assert lines[0].startswith("4 ") and f"holds only 54 of its {len(LIE)} octets" in lines[0]
    assert lines[1] == "1 RIFT packets in 4 frames: 1 not-checked"
    assert len(packets(run(pcap(others), "--json", "--port", "53"))) == 1


def test_failed_picks_packets_and_verbose_shows_content_safely(run):
    bad = wrap(lie(1, name="\x1b[2J\nname"), WireKey(9, "other"))
    text = run(capture_of(LIE, bad), "--failed", "--verbose").stdout
    assert text.startswith("2 ") and "name: \\x1b[2J\\nname\n" in text and "\x1b" not in text


def test_without_keys_nothing_is_called_verified(run):
    assert "outer: key 7 not checked" in run(capture_of(LIE), keys=None).stdout


@pytest.mark.parametrize(
    "keys",
    [
        json.dumps({"ietf-key-chain:key-chains": {"key-chain": [CHAIN]}, "other:module": {}}),
        json.dumps({"ietf-restconf:data": {"ietf-key-chain:key-chains": {"key-chain": [CHAIN]}}}),
        json.dumps({"ietf-key-chain:key-chain": [CHAIN]}).encode("utf-8-sig"),
        f'<?xml version="1.0"?><rpc-reply><data>{XML}<x xmlns="other"/></data></rpc-reply>',
        f"<key-chain {NAMESPACE}>{XML_CHAIN}</key-chain>".encode("utf-16"),
    ],
    ids=["configuration", "restconf", "one-chain", "netconf", "one-chain-xml"],
)
def test_a_key_file_may_be_any_document_with_chains(run, keys):
    (packet,) = packets(run(capture_of(LIE), "--json", keys=keys))
    assert (packet["outer"]["result"], packet["outer"]["key-chain"]) == ("verified", "c")


def test_chains_may_share_an_id_and_a_lifetime_is_remarked_on(run):
    ended = {"send-accept-lifetime": {"end-date-time": "2029-01-01T00:00:00Z"}}
    chains = [
        {"name": "other", "key": [OUTER._replace(secret="x").as_json()]},
        {"name": "old", "key": [OUTER.as_json(lifetime=ended)]},
    ]
    assert (
        "verified by key 7 of 'old' (hmac-sha-256), "
        "but its accept lifetime ended at 2029-01-01T00:00:00Z"
    ) in run(capture_of(LIE), keys=json.dumps({"ietf-key-chain:key-chain": chains})).stdout


def test_wrapped_secrets_need_their_key(run, tmp_path):
    wrapped = aes_key_wrap_with_padding(bytes(16), OUTER.secret.encode()).hex(":")
    key = OUTER.as_json(**{"key-string": {"hexadecimal-string": wrapped}})
    chains = {"aes-key-wrap": {"enable": True}, "key-chain": [{"name": "c", "key": [key]}]}
    keys = json.dumps({"ietf-key-chain:key-chains": chains})
    assert "Give --key-encryption-key" in refusal(run(capture_of(LIE), keys=keys))
    (tmp_path / "kek").write_text("00" * 16)
    result = run(capture_of(LIE), "--key-encryption-key", str(tmp_path / "kek"), keys=keys)
    assert "1 verified" in result.stdout


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (XML.replace("<keystring>outer-secret</keystring>", ""), "holds no secret"),
        (XML.replace("</keystring>", ""), "not well-formed at line 3"),
        ("outer-secret", "neither XML nor a JSON object"),
        ("shards: []", "has no authentication_keys"),
    ],
    ids=["no-secret", "broken", "bare", "keyless-topology"],
)
def test_a_key_file_that_is_no_use_says_why_and_shows_no_secret(run, keys, words):
    message = refusal(run(capture_of(LIE), keys=keys))
    assert words in message and "outer-secret" not in message


@pytest.mark.parametrize(
    ("capture", "whole", "words"),
    [
        (b"", 0, "is empty"),
        (b"some text", 0, "is not a pcap or pcapng file"),
        (capture_of(LIE, LIE)[:-5], 1, "is cut short after frame 1"),
        (pcapng([(1, ETHERNET)] * 2)[:-5], 1, "is cut short after frame 1"),
        (capture_of(LIE) + b"\xff" * 40, 1, "impossible length"),
        (gzip.compress(capture_of(LIE), mtime=0)[:-4], 1, "unfinished gzip file"),
        (pcapng([(1, ETHERNET), (127, b"radio")]), 1, "link type 127"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_capture_gives_what_is_whole_and_then_the_cause(run, capture, whole, words):
    result = run(capture, "--json")
    assert words in refusal(result) and len(json.loads(result.stdout)) == whole


def test_no_mangled_capture_ends_in_an_internal_error(run):
    random, frames = Random(0), [ETHERNET, framed(ipv6(udp(tie()), more=True))]
    for _ in range(20_000 if LONG else 100):
        data = bytearray(random.choice([pcap(frames), pcapng([(1, each) for each in frames])]))
        for _ in range(random.randint(1, 6)):
            data[random.randrange(len(data))] = random.choice([0, 255, random.randrange(256)])
        assert isinstance(run(bytes(data), "-v").exception, Failure | None), data.hex()


def test_the_command_reads_a_pipe():
    command = [KEYTURN, "decode", "-"]
    done = subprocess.run(command, input=capture_of(LIE), capture_output=True, check=True)
    assert done.stdout.endswith(b"1 RIFT packets in 1 frames: 1 not-checked\n")


@needs_shared
def test_all_of_another_implementations_session_verifies(run):
    keys = topology(
        WireKey(7, "link-secret-seven"),
        WireKey(66051, "leaf-origin-secret", "hmac-sha-512"),
        WireKey(300, "spine-origin-secret", "sha-256"),
    )
    found = packets(run((SHARED / "rift/keyed-session.pcap").read_bytes(), "--json", keys=keys))
    assert [packet["result"] for packet in found] == ["verified"] * 99
    origins = {p["frame"]: p["origin"]["key-id"] for p in found if p["type"] == "TIE"}
    assert origins == {11: 300, 13: 66051, 14: 66051, 21: 300}


def test_the_manuals_commands_print_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rift.pcap").write_bytes(capture_of(LIE, wrap(lie(1), WireKey(9, "other"))))
    (tmp_path / "keys.json").write_text(json.dumps({"ietf-key-chain:key-chain": [CHAIN]}))
    commands = code_blocks("docs/packet-tools.md")[0].splitlines()
    everything, failed = (keyturn(*command.split()[1:]).succeeded() for command in commands)
    assert everything.startswith(code_blocks("docs/packet-tools.md", "text")[0])
    assert failed.startswith("2 ") and "holdtime: 3" in failed
