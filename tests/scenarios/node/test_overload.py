"""An adjacency holds, and the log and memory stay bounded, however hard management is used."""

import asyncio
import base64
import itertools
import socket
import ssl
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import paramiko
import pytest

from harness.node import PASSWORD
from harness.paths import LONG
from harness.waiting import wait_until
from tests.support.keyed import chain, key
from tests.support.linked import adjacency_holding, link, linked, megabytes
from tests.support.netconf import IETF, Client, edit_config, get_config, ssh_transport, texts
from tests.support.owner import CHAINS, DATA, member, stored_keys, write
from tests.support.restconf import XML

KEYS = 100_000 if LONG else 2_000
SESSIONS = 100 if LONG else 20
GUESSERS = 600 if LONG else 60
FORGERIES_A_SECOND = 20_000 if LONG else 2_000
SECONDS = 20 if LONG else 1.5

pytestmark = pytest.mark.timeout(900)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    with linked(tmp_path_factory.mktemp("overload")) as (node, neighbor), node:
        node.http.timeout = 600
        yield node, neighbor


@pytest.fixture
def node(pair):
    with adjacency_holding(*pair):
        yield pair[0]


def in_chains(content):
    return f'<key-chains xmlns="{IETF}key-chain">{content}</key-chains>'


def test_busy_sessions(node):
    def keep_busy(number, client):
        name, end = f"<name>session {number}</name>", time.monotonic() + SECONDS
        for turn in itertools.count():
            entry = f"<key-chain>{name}<description>{turn}</description></key-chain>"
            client.ok(edit_config(in_chains(entry)))
            mine = f"<filter>{in_chains(f'<key-chain>{name}</key-chain>')}</filter>"
            assert texts(client.data(f"<get>{mine}</get>"), "description") == [str(turn)]
            if time.monotonic() > end:
                return

    before = megabytes(node)
    with ExitStack() as stack, ThreadPoolExecutor(SESSIONS) as threads:
        clients = (Client(node.netconf_port, "admin", PASSWORD) for _ in range(SESSIONS))
        list(threads.map(keep_busy, itertools.count(), list(map(stack.enter_context, clients))))
    assert megabytes(node) < before + 60


async def guess_over_https(node, calm):
    """Return the status of every answer. One that is cut off makes room for another."""
    context, statuses = ssl.create_default_context(cafile=node.directory / "tls.crt"), []

    async def guess(number):
        source = "127.0.0.1" if number < 30 else "127.0.0.2"  # Some share the good users' address.
        for turn in itertools.count():
            name = "admin" if number % 2 else f"name {number} {turn}"
            login = base64.b64encode(f"{name}:guess {number} {turn}".encode())
            with suppress(OSError):
                reader, writer = await asyncio.open_connection(
                    "127.0.0.1", node.restconf_port, ssl=context, local_addr=(source, 0)
                )
                writer.write(
                    b"GET /restconf HTTP/1.1\r\nHost: a\r\nAuthorization: Basic %b\r\n\r\n" % login
                )
                statuses.extend((await reader.readline()).split()[1:2])
                writer.transport.abort()
            if calm.is_set():
                return

    await asyncio.gather(*map(guess, range(GUESSERS)))
    return statuses


def guess_over_ssh(node, calm):
    while not calm.is_set():
        with ssh_transport(node.netconf_port) as transport, pytest.raises(paramiko.SSHException):
            transport.auth_password("root", f"guess {time.time()}")


def test_a_storm_of_bad_logins(node):
    write(node.http, member("newcomer", "monitors"))
    before, lines, began = megabytes(node), node.log.count("\n"), time.monotonic()
    calm = threading.Event()
    with ThreadPoolExecutor(5) as threads:
        storms = [threads.submit(guess_over_ssh, node, calm) for _ in range(4)]
        storms.append(threads.submit(asyncio.run, guess_over_https(node, calm)))
        try:
            calm.wait(SECONDS)
            assert node.http.get("/restconf").status_code == 200
            with node.client("newcomer") as client:
                assert client.get("/restconf").status_code == 200
            Client(node.netconf_port, "admin", PASSWORD).drop()
        finally:
            calm.set()
        *_, statuses = (storm.result() for storm in storms)
    assert set(statuses) == {b"401"}
    assert node.log.count("\n") - lines < 10 + (time.monotonic() - began) / 2
    # The long form fills all 256 places for strangers, whose TLS buffers alone take 64 MB.
    assert megabytes(node) < before + (150 if LONG else 100)


def test_forged_packets_on_the_link(node):
    def failures():
        counters = {c["name"]: int(c["packets"]) for c in link(node)["security"]["counter"]}
        return counters["incorrect-outer-fingerprint"]

    state, total = link(node), int(FORGERIES_A_SECOND * SECONDS)
    # With the right key id and nonce, each costs the node a whole check.
    nonce = state["security"]["nonces"]["last-sent"]
    head = struct.pack("!HHBBBB32sHHI", 0xA1F7, 1, 0, 8, 1, 8, b"forged", 1, nonce, 2**32 - 1)
    before, lines, began = megabytes(node), node.log.count("\n"), time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as wire:
        wire.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
        wire.connect(("127.0.0.1", state["transport"]["lie-rx-port"]))
        for sent in range(total):
            if sent % 100 == 0:
                time.sleep(max(0, began + sent / FORGERIES_A_SECOND - time.monotonic()))
            wire.send(head + bytes(150))
    seconds = time.monotonic() - began
    wait_until(lambda: failures() > total / 10, "the forgeries to be counted")
    print(f"{failures():,} of {total:,} forgeries, sent in {seconds:.1f} s, were counted")
    assert node.log.count("\n") - lines < 10 + time.monotonic() - began
    assert megabytes(node) < before + 10


def test_refused_requests_leave_nothing_behind(node):
    unknown = b"<a>%b</a>" % (b"<b/>x" * 200_000)
    keys = "".join(f"<key><key-id>{number}</key-id></key>" for number in range(10))
    # Each is large, and is refused only once it has become a tree.
    invalid = in_chains(
        f"<key-chain><name>x</name><description>{'x' * 9_000_000}</description>{keys}</key-chain>"
    )
    before = megabytes(node)
    with Client(node.netconf_port, "admin", PASSWORD) as client:
        for _ in range(5):
            reply = node.http.patch(DATA, content=unknown, headers={"content-type": XML})
            assert reply.status_code == 400
            assert texts(client.ask(edit_config(invalid)), "error-tag")
    wait_until(lambda: megabytes(node) < before + 30, "the memory to be given back")


def test_a_bulk_load_over_each_protocol(node):
    write(node.http, chain(*map(key, range(KEYS)), name="bulk"))
    assert len(stored_keys(node.http, "bulk")) == KEYS
    assert node.http.delete(f"{CHAINS}/key-chain=bulk").status_code == 204

    keys = "".join(
        f"<key><key-id>{number}</key-id><crypto-algorithm>hmac-sha-256</crypto-algorithm>"
        f"<key-string><keystring>secret {number}</keystring></key-string></key>"
        for number in range(10)
    )
    chains = (f"<key-chain><name>{n}</name>{keys}</key-chain>" for n in range(KEYS // 10))
    with Client(node.netconf_port, "admin", PASSWORD) as client:
        client.channel.settimeout(600)
        client.ok(edit_config(in_chains("".join(chains)), "candidate"))
        client.ok("<commit/>")
        assert len(texts(client.data(get_config()), "keystring")) == KEYS + 1
    assert megabytes(node, "VmHWM") < 200 + KEYS / 100
