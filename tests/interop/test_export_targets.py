"""Debian's FRRouting and BIRD read what `keyturn export` writes, and BIRD routes with it."""

import contextlib
import os
import re
import shutil
import socket
import string
import subprocess
import tempfile
import time
from pathlib import Path

import dpkt
import pytest

from harness.commands import keyturn
from harness.namespaces import namespace, veth
from harness.node import Node
from harness.paths import find_program, needs_program, needs_root
from harness.waiting import wait_until
from keyturn_datapath.keychain import NEVER, format_time
from tests.support import keyed
from tests.support.exports import during, exported, key

CHAINS = "ietf-key-chain:key-chains"
RIPD = "/usr/lib/frr/ripd"
ODD_KEYS = [
    key(0, "#é!?|", "md5", send=during(end="2030-01-01"), accept=NEVER),
    key(1, string.punctuation.replace('"', ""), send=during("2030-01-01", "2030-07-01")),
    key(2, f'"{"x" * 1000}', send=during("2030-07-01"), accept=during("2030-06-01", "2035-06-01")),
    key(3, "!", send=NEVER),
    key(255, revoked=True),
]
BIRD_PROTOCOLS = {
    "ospf": 'ospf v2 { area 0 { interface "eth1" { authentication cryptographic;\n%s\n}; }; }',
    "ospf3": 'ospf v3 { area 0 { interface "eth1" { authentication cryptographic;\n%s\n}; }; }',
    "rip": 'rip { ipv4; interface "eth1" { authentication cryptographic;\n%s\n}; }',
    "babel": 'babel { ipv6; interface "eth1" { authentication mac;\n%s\n}; }',
}


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("export") / "node") as node:
        yield node


@contextlib.contextmanager
def daemon(*words, zone):
    process = subprocess.Popen(words, env=os.environ | {"TZ": zone}, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.terminate()
        process.wait()


def said(*words):
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.stdout


@needs_program("bird")
@pytest.mark.parametrize("protocol", BIRD_PROTOCOLS)
def test_bird_accepts_the_passwords_in_each_protocol(protocol, tmp_path):
    keys = [
        *ODD_KEYS[protocol not in ("ospf", "rip") :],
        *(key(10 + i, algorithm=f"hmac-sha-{n}") for i, n in enumerate((1, 384, 512))),
        key(20, bytes(range(16)), send=during(0, "9999-12-31T23:59:59.5Z")),
        key(21, "with a space"),
    ]
    (file := tmp_path / "keys.conf").write_text(exported("bird", *keys, zone="Asia/Tokyo"))
    body = BIRD_PROTOCOLS[protocol] % f'include "{file}";'
    (config := tmp_path / "bird.conf").write_text(f"router id 1; protocol {body}\n")
    subprocess.run([find_program("bird"), "-p", "-c", config], check=True)


@contextlib.contextmanager
def frr(zone):
    """Run ripd, and yield a function that loads a file and returns the running configuration."""
    # ripd gives up root, and could then not reach a directory of pytest's.
    with tempfile.TemporaryDirectory() as name, namespace() as space:
        home = Path(name)
        shutil.chown(home, "frr")
        (home / "vtysh.conf").touch()
        vtysh = (find_program("vtysh"), "--vty_socket", home, "--config_dir", home)
        files = ("--vty_socket", home, "-i", home / "pid", "-z", home / "none", "-f", os.devnull)

        def load(text):
            (home / "keys.conf").write_text(text)
            return said(*vtysh, "-f", home / "keys.conf") + said(*vtysh, "-c", "show run")

        with daemon(*space.prefix, RIPD, "-P", "0", *files, zone=zone):
            wait_until(lambda: "ripd" in said(*vtysh, "-c", "show daemons").split(), "ripd")
            yield load


@needs_root
@needs_program("ip", "vtysh", RIPD)
def test_frr_holds_exactly_what_was_exported():
    def settings(text):
        blocks = re.findall(r" key (\d+)\n(.*?) exit", text, re.DOTALL)
        return {key_id: set(lines.splitlines()) for key_id, lines in blocks}

    text = exported("frr", *ODD_KEYS, name="#c", zone="Asia/Tokyo")
    with frr("Asia/Tokyo") as load:
        running = load(text)
        assert "key chain #c\n" in running
        assert settings(running) == settings(text) and len(settings(text)) == len(ODD_KEYS)
        # This is why the other HMACs need --openssl.
        assert "openssl" in load(exported("frr", key(1, algorithm="hmac-sha-512"), openssl=True))


@needs_root
@needs_program("ip", "vtysh", RIPD)
def test_frr_reads_the_right_instant_in_summer_and_in_winter():
    text = exported("frr", key(1, send=during("2030-07-01", "2031-01-01")), zone="Europe/Paris")
    with frr("Europe/Paris") as load:
        # It prints the time on the wall, which at midnight UTC is 2 in July and 1 in January.
        assert "send-lifetime 02:00:00 Jul 01 2030 01:00:00 Jan 01 2031" in load(text)


def test_a_wrapped_secret_is_exported_plain_and_a_hidden_one_not_at_all(node):
    (node.directory / "key-encryption.key").write_text("5a" * 16)
    members = keyed.chain(keyed.key(1))
    members[CHAINS]["aes-key-wrap"] = {"enable": True}
    node.http.put(f"/restconf/data/{CHAINS}", json=members).raise_for_status()
    assert '"secret number 1"' in keyturn("export", "bird", "--dir", node.directory).succeeded()

    remote = ("export", "bird", "--url", node.url, "--cacert", node.directory / "tls.crt")
    assert "--key-encryption-key" in keyturn(*remote, KEYTURN_PASSWORD=node.password).failed()

    user = {"user": [{"name": "watcher", "password": "$0$watching-1"}]}
    group = {"group": [{"name": "monitors", "user-name": ["watcher"]}]}
    data = {
        "ietf-system:system": {"authentication": user},
        "ietf-netconf-acm:nacm": {"groups": group},
        CHAINS: {"aes-key-wrap": {"enable": False}},
    }
    node.http.patch("/restconf/data", json={"ietf-restconf:data": data}).raise_for_status()
    refusal = keyturn(*remote, "--user", "watcher", KEYTURN_PASSWORD="watching-1").failed()
    assert "you may not read it" in refusal


def ospf_key_ids(capture):
    """Yield the time, the sender and the key id of each OSPF packet."""
    while True:
        packet = dpkt.ethernet.Ethernet(capture.recv(2000)).data
        if isinstance(packet, dpkt.ip.IP) and packet.p == dpkt.ip.IP_PROTO_OSPF:
            yield time.time(), packet.src[-1], bytes(packet.data)[18]


@needs_root
@needs_program("ip", "bird", "birdc")
def test_two_birds_in_different_zones_keep_their_adjacency_across_a_key_change(node, tmp_path):
    # Whatever the date, it is summer time in one of the two.
    zones = {1: "Europe/Paris", 2: "Australia/Sydney"}

    def birdc(router, *words):
        return said(find_program("birdc"), "-s", tmp_path / f"{router}.ctl", *words)

    def full():
        return all("Full" in birdc(router, "show", "ospf", "neighbors") for router in zones)

    def schedule(*keys):
        node.http.put(f"/restconf/data/{CHAINS}", json=keyed.chain(*keys)).raise_for_status()
        for router, zone in zones.items():
            options = ("--timezone", zone, "-o", tmp_path / f"{router}.keys")
            keyturn("export", "bird", "--dir", node.directory, *options).succeeded()

    with contextlib.ExitStack() as stack:
        spaces = {router: stack.enter_context(namespace()) for router in zones}
        veth(*spaces.values())
        schedule(keyed.key(1))
        for router, zone in zones.items():
            inside = f'type ptp; hello 1; dead 10;\ninclude "{tmp_path}/{router}.keys";'
            (config := tmp_path / f"{router}.conf").write_text(
                f'router id {router}; log "{tmp_path}/{router}.log" all;'
                "debug protocols { events };"
                f"protocol device {{}} protocol {BIRD_PROTOCOLS['ospf'] % inside}\n"
            )
            words = (find_program("bird"), "-f", "-c", config, "-s", tmp_path / f"{router}.ctl")
            stack.enter_context(daemon(*spaces[router].prefix, *words, zone=zone))
        wait_until(full, "the adjacency")

        # Each router first learns to accept the key, so a slow machine cannot spoil the change.
        def configure(send):
            schedule(keyed.key(1), keyed.key(2, algorithm="hmac-sha-512", send=send))
            assert all("Reconfigured" in birdc(router, "configure") for router in zones)

        configure(keyed.span("2030-01-01T00:00:00Z", "2030-01-01T00:00:00Z"))
        with spaces[1].entered():
            capture = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x0003))
        stack.enter_context(capture).settimeout(30)
        change = round(time.time()) + 4
        configure(keyed.span(format_time(change)))
        latest = {}
        for seen, router, key_id in ospf_key_ids(capture):
            assert key_id == 1 or seen >= change
            assert seen < change + 60
            latest[router] = key_id
            if latest == {1: 2, 2: 2}:
                break

        schedule(keyed.key(2, algorithm="hmac-sha-512"))
        assert all("Reconfigured" in birdc(router, "configure") for router in zones)
        after = time.time()
        next(packet for packet in ospf_key_ids(capture) if packet[0] > after + 2)
        assert full()
        logs = [(tmp_path / f"{router}.log").read_text() for router in zones]
    for log in logs:
        assert len(re.findall(r"changed state from \S+ to Full", log)) == 1
        assert "from Full" not in log and "Authentication failed" not in log
