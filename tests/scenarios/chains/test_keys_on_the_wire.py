"""Keys written to a real node by stock clients, checked on the packets that it sends."""

import hashlib
import hmac
import os
import socket
import subprocess
from xml.sax.saxutils import escape

import pytest
from ncclient.operations import RPCError

from harness.node import Node
from harness.paths import SHARED, needs_program, needs_shared
from keyturn_datapath.keychain import Algorithm
from tests.support.docs import code_blocks
from tests.support.keyed import chain, in_seconds, key, link_ends, patch, rift, span, write

DATA = "/restconf/data"
CHAIN = f"{DATA}/ietf-key-chain:key-chains/key-chain=c"
STATE = f"{DATA}/ietf-key-chain:key-chains-state/key-chain=c"
OWN = "keyturn-key-chain:"


class Wire:
    """The far end of the node's link. It reads envelopes with none of keyturn's code."""

    def __init__(self, listener, transport):
        self.listener, self.transport = listener, transport

    def drain(self):
        self.listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            while True:
                self.listener.recv(2000)

    def next(self, key_id=None, timeout=30):
        """Return key id, fingerprint and signed bytes of the next packet, or the next of a key."""
        self.listener.settimeout(timeout)
        for _ in range(30):
            packet = self.listener.recv(2000)
            end = 8 + 4 * packet[7]
            if key_id in (None, packet[6]):
                return packet[6], packet[8:end], packet[end:]
        pytest.fail(f"no packet was signed with key {key_id}")

    def is_signed_with(self, secret, key_id=None):
        _, fingerprint, signed = self.next(key_id)
        return fingerprint == hmac.digest(secret, signed, "sha256")


def edit(session, key_id, content):
    session.edit_config(
        target="running",
        config='<config><key-chains xmlns="urn:ietf:params:xml:ns:yang:ietf-key-chain">'
        f"<key-chain><name>c</name><key><key-id>{key_id}</key-id>{content}</key></key-chain>"
        "</key-chains></config>",
    )


def state(node):
    return node.http.get(STATE).json()["ietf-key-chain:key-chain"][0]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("wire") / "node") as node:
        yield node


@pytest.fixture(scope="module")
def netconf(node):
    with node.netconf() as session:
        yield session


@pytest.fixture
def wire(node):
    """A link from a node that has only chain c with key 1, and no packet waiting on it."""
    transport = link_ends()[0]
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", transport["lie-tx-port"]))
        write(node, chain(key(1)) | rift(0, transport))
        wire = Wire(listener, transport)
        assert wire.is_signed_with(b"secret number 1")
        wire.drain()
        yield wire
    for top in ("keyturn-rift:rift", "ietf-key-chain:key-chains"):
        assert node.http.delete(f"{DATA}/{top}").status_code == 204


@pytest.mark.parametrize(
    "secret", ["  spaces at both ends ", "<&>\"'", "clé à 鍵", "a\tb\nc", "0123"]
)
def test_a_keystring_signs_with_exactly_its_bytes_over_both_protocols(node, netconf, wire, secret):
    text = f"<key-string><keystring>{escape(secret)}</keystring></key-string>"
    edit(netconf, 2, f"<crypto-algorithm>hmac-sha-256</crypto-algorithm>{text}")
    assert wire.is_signed_with(secret.encode(), 2)
    write(node, chain(key(3, secret)))
    assert wire.is_signed_with(secret.encode(), 3)


def test_a_keystring_becomes_a_hexadecimal_string_with_zero_octets(node, netconf, wire):
    edit(
        netconf,
        1,
        "<key-string><hexadecimal-string>00:A1:00:f7:00</hexadecimal-string></key-string>",
    )
    assert any(wire.is_signed_with(b"\0\xa1\0\xf7\0") for _ in range(3))
    stored = node.http.get(f"{CHAIN}/key=1/key-string?content=config").json()
    assert stored == {"ietf-key-chain:key-string": {"hexadecimal-string": "00:a1:00:f7:00"}}
    assert "only with content=config" in node.http.get(f"{CHAIN}/key=1/key-string").text


def test_every_algorithm_signs(node, wire):
    for key_id, algorithm in enumerate(sorted(set(Algorithm) - {Algorithm.CLEARTEXT}, key=str), 2):
        write(node, chain(key(key_id, "s", algorithm=algorithm.value)))
        _, fingerprint, signed = wire.next(key_id)
        assert fingerprint == algorithm.keyed(b"s")(signed)
        if algorithm is Algorithm.SHA_224:
            assert fingerprint == hashlib.sha224(b"s" + signed).digest()


def test_a_lifetime_changes_its_form_and_keeps_nothing_of_the_old(node, netconf, wire):
    def lifetime(name, end):
        return f"<{name}><start-date-time>2020-01-01T09:01:00+09:01</start-date-time>{end}</{name}>"

    lasting = lifetime("send-accept-lifetime", "<duration>2147483646</duration>")
    edit(netconf, 1, f"<lifetime>{lasting}</lifetime>")
    assert state(node)[OWN + "next-change"] == "2088-01-19T03:14:06Z"
    ending = lifetime("send-accept-lifetime", "<end-date-time>9999-12-31T23:59:60Z</end-date-time>")
    edit(netconf, 1, f"<lifetime>{ending}</lifetime>")
    assert state(node)[OWN + "next-change"] == "9999-12-31T23:59:59Z"
    apart = lifetime("send-lifetime", "<end-date-time>2100-02-28T00:00:00.25-00:00</end-date-time>")
    edit(netconf, 1, f"<lifetime>{apart}</lifetime>")
    assert state(node)[OWN + "next-change"] == "2100-02-28T00:00:00.25Z"
    assert list(state(node)["key"][0]["lifetime"]) == ["send-lifetime"]
    with pytest.raises(RPCError) as refused:
        edit(netconf, 1, f"<lifetime>{apart.replace('2100-02-28', '2023-02-29')}</lifetime>")
    assert refused.value.tag == "invalid-value"


def test_a_chain_of_300_keys_serves_by_named_id_but_not_by_lifetime(node, wire):
    keys = chain(*(key(key_id) for key_id in range(1, 301)))
    [error] = patch(node, keys).json()["ietf-restconf:errors"]["error"]
    assert error["error-app-tag"] == "key-id-out-of-range"
    write(node, keys | {"keyturn-rift:rift": {"outer-authentication": {"active-key": 255}}})
    assert wire.is_signed_with(b"secret number 255", 255)
    assert (len(state(node)["key"]), state(node)[OWN + "send-key-id"]) == (300, "300")


def test_a_port_in_use_refuses_the_whole_commit(node, wire):
    taken = wire.transport | {"flood-port": wire.transport["lie-tx-port"]}
    reply = patch(node, chain(key(2)) | rift(0, taken))
    [error] = reply.json()["ietf-restconf:errors"]["error"]
    assert (reply.status_code, error["error-app-tag"]) == (400, "port-unavailable")
    assert error["error-path"] == "/keyturn-rift:rift/interface[name='if0']/transport/flood-port"
    assert [k["key-id"] for k in state(node)["key"]] == ["1"]
    wire.drain()
    assert wire.is_signed_with(b"secret number 1")


def test_an_expired_chain_keeps_its_key_or_falls_silent_but_never_sends_unsigned(node, wire):
    write(
        node,
        chain(key(1, send=span(end=in_seconds(-1))))
        | {"keyturn-rift:rift": {"protect-adjacencies": False}},
    )
    assert [problem["kind"] for problem in state(node)[OWN + "problem"]] == ["expiry"]
    wire.drain()
    assert wire.is_signed_with(b"secret number 1")
    write(node, chain(**{OWN + "last-key-expiry": "drop"}))
    wire.drain()
    write(node, chain(key(2, send=span(in_seconds(1.5)))))
    assert wire.next()[0] == 2


def test_the_first_packet_after_a_crash_is_signed_with_the_committed_key(tmp_path):
    transport = link_ends()[0]
    with Node(tmp_path / "node") as node, socket.socket(type=socket.SOCK_DGRAM) as listener:
        write(node, chain(key(1), key(2)) | rift(0, transport))
        modified = state(node)["last-modified-timestamp"]
        node.kill()
        listener.bind(("127.0.0.1", transport["lie-tx-port"]))
        node.start()
        assert Wire(listener, transport).is_signed_with(b"secret number 2")
        assert state(node)["last-modified-timestamp"] == modified


@needs_shared
@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_examples_of_rfc_8177_load_and_show_their_state(node, netconf, wire, number):
    sample = (SHARED / "samples" / f"rfc8177-a{number}.xml").read_text()
    content = sample[sample.index("<key-chains") : sample.index("</data>")]
    netconf.edit_config(target="running", config=f"<config>{content}</config>")
    chains = node.http.get(f"{DATA}/ietf-key-chain:key-chains-state").json()
    [_, example] = chains["ietf-key-chain:key-chains-state"]["key-chain"]
    assert example[OWN + "send-key-id"] == max(k["key-id"] for k in example["key"])


@needs_program("curl")
def test_the_manuals_commands_work(node, wire):
    environment = {**os.environ, "DIR": str(node.directory)}
    script = "\n".join(code_blocks("docs/key-chains.md"))
    shown = subprocess.run(["bash", "-ec", script], env=environment, capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr + shown.stdout
    assert "No key is valid for sending from 2031-01-01T00:00:00Z on" in shown.stdout
    stored = node.http.get(f"{DATA}/ietf-key-chain:key-chains?content=config")
    assert '"hexadecimal-string"' in stored.text
    assert '"keystring"' not in stored.text
