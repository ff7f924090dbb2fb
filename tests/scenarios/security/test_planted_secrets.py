"""Marked secrets go through every feature and failure, and must turn up nowhere."""

import base64
import json
import re
import resource
import socket
import subprocess
from itertools import product

import paramiko
import pytest
from lxml import etree

from harness.node import Node, StartFailed
from harness.paths import KEYTURN
from keyturn.cli.failure import Failure
from tests.support.keyed import chain, key, link_ends, rift
from tests.support.linked import configured, wait_for_adjacency
from tests.support.netconf import IETF, Client, chunks, edit_config, get_config, rpc
from tests.support.owner import (
    CHAINS,
    DATA,
    USERS,
    keyturn,
    member,
    patch,
    quick_hash,
    stored_keys,
    write,
)
from tests.support.restconf import XML, listening

TEXT, OCTETS = "Zq7TextSecretXv", b"\xc1\xfeOctetSecret\x00\x9f"
REFUSED, PASSWORD, PASSPHRASE = "Zq7RefusedSecretXv", "Zq7PasswordXv", "Zq7PassphraseXv"
ROLLED = "Zq7RolledInXv"
WRAPPING_KEY, STORAGE_KEY = b"Zq7WrappingKeyXv", b"Zq7StorageKeyXv-" * 2
PLANTED = (
    *(secret.encode() for secret in (TEXT, REFUSED, PASSWORD, PASSPHRASE, ROLLED)),
    *(OCTETS, WRAPPING_KEY, STORAGE_KEY),
)
KEYS = chain(key(1, TEXT), key(2, OCTETS))
KEY = f"{CHAINS}/key-chain=c/key=3"


def spellings(secret):
    """Yield a secret in plain, in hexadecimal, and in base64 at each alignment."""
    part = secret[:12]  # A message may cut a value short.
    yield from (part, repr(part)[2:-1].encode())
    for digits in (part.hex(), part.hex(":"), part.hex(" ")):
        yield from (digits.encode(), digits.upper().encode())
    for start in range(3):
        yield base64.b64encode(secret[start : start + 12])


def leaks(content):
    return [secret for secret in PLANTED if any(one in content for one in spellings(secret))]


class Witness:
    """Clients that keep every reply."""

    def __init__(self, node, seen):
        self.node, self.seen = node, seen
        self.http = node.http
        self.http.event_hooks = {"response": [self._keep]}
        self.netconf = Client(node.netconf_port, "admin", PASSWORD)

    def _keep(self, reply):
        if "/streams/" not in reply.url.path:
            self.seen.append(repr(reply.headers.raw).encode() + reply.read())

    def ask(self, operation):
        self.seen.append(reply := etree.tostring(self.netconf.ask(operation)))
        return reply

    def run(self, *arguments, typed=None):
        try:
            self.seen.append(keyturn(*arguments, typed=typed).encode())
        except Failure as failure:
            self.seen.append(str(failure).encode())
            return False
        return True


def in_key(content, key_id=3):
    entry = f"<key-chain><name>c</name><key><key-id>{key_id}</key-id>{content}</key></key-chain>"
    return f'<key-chains xmlns="{IETF}key-chain">{entry}</key-chains>'


def read_everything(witness):
    nmda = f'xmlns="{IETF}netconf-nmda" xmlns:ds="{IETF}datastores"'
    everything = f'<with-defaults xmlns="{IETF}netconf-with-defaults">report-all</with-defaults>'
    for operation in (
        "<get/>",
        f"<get>{everything}</get>",
        f'<get><filter><key-chains-state xmlns="{IETF}key-chain"/></filter></get>',
        '<get><filter type="xpath" select="//*[text()]"/></get>',
        f"<get-data {nmda}><datastore>ds:operational</datastore></get-data>",
    ):
        assert b"crypto-algorithm" in witness.ask(operation)
    for url, accept in product(
        (DATA, f"{DATA}?content=all", CHAINS, f"{CHAINS}-state", "/metrics", "/health"),
        ("*/*", XML),
    ):
        witness.http.get(url, headers={"accept": accept})
    for url in (f"{CHAINS}/key-chain=c/key=1/key-string/keystring", f"{USERS}=admin/password"):
        assert witness.http.get(url).status_code == 404
    for topic, form in product(("security", "key-chains"), ([], ["--json"])):
        assert witness.run("show", topic, *form, "--dir", witness.node.directory)


def fail_over_netconf(witness):
    secret = f"<keystring>{REFUSED}</keystring>"
    algorithm = "<crypto-algorithm>hmac-sha-256</crypto-algorithm>"
    for content in (
        f"<key-string>{secret}</key-string>",
        f"{algorithm}<key-string>{REFUSED}</key-string>",
        f"{algorithm}<key-string>{secret}{secret}</key-string>",
        f"{algorithm}<key-string><hexadecimal-string>{REFUSED}</hexadecimal-string></key-string>",
        f"{algorithm}<key-string><keystring><b>{REFUSED}</b></keystring></key-string>",
        f'{algorithm}<key-string><keystring a="{REFUSED}"/></key-string>',
        f"{algorithm}<key-string><secret>{REFUSED}</secret></key-string>",
        f"{algorithm}{secret}",
        f"<crypto-algorithm>cleartext</crypto-algorithm><key-string>{secret}</key-string>",
    ):
        assert b"rpc-error" in witness.ask(edit_config(in_key(content))), content
    in_use = in_key(f"<key-string>{secret}</key-string>", 2)
    assert b"rpc-error" in witness.ask(edit_config(in_use))
    witness.ask(edit_config(in_use, "candidate"))
    for operation in ("<validate><source><candidate/></source></validate>", "<commit/>"):
        assert b"rpc-error" in witness.ask(operation)
    witness.ask("<discard-changes/>")
    witness.ask(f"""<get><filter type="xpath" select="//*[.='{REFUSED}'"/></get>""")
    for broken in (f"a&{REFUSED};", f"a<{REFUSED}", f"<{REFUSED}>", f"\x01{REFUSED}"):
        message = edit_config(in_key(f"<key-string><keystring>{broken}</keystring></key-string>"))
        witness.netconf.send(rpc(message))
        witness.seen.append(etree.tostring(witness.netconf.receive()))
    with Client(witness.node.netconf_port, "admin", PASSWORD) as doomed:
        doomed.write(chunks(b"<rpc>")[:-4] + REFUSED.encode())
        witness.seen.append(doomed.complaint().encode())


def fail_over_restconf(witness):
    http, entry = witness.http, key(3, REFUSED)
    for holder in (
        REFUSED,
        [REFUSED],
        {"keystring": [REFUSED]},
        {"keystring": {"a": REFUSED}},
        {"hexadecimal-string": REFUSED},
        {"keystring": REFUSED, "hexadecimal-string": OCTETS.hex(":")},
        {"keystring": f"{REFUSED}\0"},
    ):
        body = {"ietf-key-chain:key": [entry | {"key-string": holder}]}
        assert http.put(KEY, json=body).is_client_error, holder
    whole = json.dumps({"ietf-key-chain:key": [entry]}).encode()
    for body in (whole[:-5], whole.replace(b'"Zq', b"Zq"), whole.replace(b"Xv", b"Xv\xff")):
        assert http.put(KEY, content=body).is_client_error
    for url in (f"{KEY}/key-string/keystring={REFUSED}", f"{KEY}/key-string/keystring/{REFUSED}"):
        assert http.get(url).is_client_error
    for password in (PASSWORD, f"$0${PASSWORD * 30}", f"$6${PASSWORD}"):
        user = {"ietf-system:user": [{"name": "eve", "password": password}]}
        assert http.put(f"{USERS}=eve", json=user).is_client_error

    limits = resource.prlimit(pid := witness.node.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(
        pid, resource.RLIMIT_FSIZE, (witness.node.log_file.stat().st_size + 9999, limits[1])
    )
    many = chain(*(key(number, REFUSED) for number in range(3000)), name="unstored")
    assert patch(http, many).is_server_error
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


def fail_to_log_in(witness):
    for name, password in (("admin", REFUSED), (PASSWORD, "typed as the name")):
        assert witness.http.get(DATA, auth=(name, password)).status_code == 401
        with pytest.raises(paramiko.AuthenticationException):
            Client(witness.node.netconf_port, name, password)


def change_keys(witness, wrapping_key):
    other = f"<key-string><keystring>{TEXT}</keystring></key-string>"
    config = in_key(f"<crypto-algorithm>md5</crypto-algorithm>{other}").replace(">c<", ">d<")
    for operation in (
        edit_config(config, "candidate"),
        "<commit><confirmed/></commit>",
        "<cancel-commit/>",
        edit_config(config),
        "<copy-config><target><startup/></target><source><running/></source></copy-config>",
    ):
        witness.netconf.ok(operation)
    wrap = {"ietf-key-chain:key-chains": {"aes-key-wrap": {"enable": True}}}
    wrapping_key.write_text(WRAPPING_KEY.hex() + "00")
    assert patch(witness.http, wrap).is_client_error
    wrapping_key.write_text(WRAPPING_KEY.hex())
    write(witness.http, wrap)
    assert patch(witness.http, chain(key(4, OCTETS), name="d")).is_client_error
    write(witness.http, chain(key(5, TEXT), name="d"))
    assert b"hexadecimal-string" in witness.ask(get_config())
    assert witness.http.delete(f"{CHAINS}/aes-key-wrap").is_success


def roll_over_as_a_key_operator(witness, nodes, given):
    hosts = {}
    for node in nodes:
        write(node.http, member("operator", "key-operators", password=quick_hash(PASSWORD)))
        hosts[node.directory.name] = {
            "ansible_host": "127.0.0.1",
            "ansible_port": node.netconf_port,
            "ansible_user": "operator",
            "ansible_password": PASSWORD,
            "ssh_host_key": (node.directory / "ssh_host_key.pub").read_text().strip(),
        }
    inventory, secrets = given / "inventory.yaml", given / "secrets"
    for file, text in (
        (inventory, json.dumps({"all": {"hosts": hosts}})),
        (secrets, ROLLED),
    ):
        file.touch(0o600)
        file.write_text(text)
    rollover = ("rollover", "--chain", "c", "--secret-file", secrets)
    for words in ((*rollover, "--dry-run"), (*rollover, "--yes"), ("audit", "--json")):
        done = subprocess.run([KEYTURN, *words, "--inventory", inventory], capture_output=True)
        witness.seen += [done.stdout, done.stderr]
        assert done.returncode == 0 or words[0] == "audit", done.stderr
    for node in nodes:
        with node.client() as admin:
            assert ROLLED in str(stored_keys(admin)) and 2 not in stored_keys(admin)


def own_the_directory(witness, found, storage_key):
    own = ("--dir", witness.node.directory, "--storage-key", storage_key)
    assert witness.run("user", "add", "ann", *own, typed=PASSWORD)
    assert not witness.run("user", "add", "bob", *own, typed=PASSWORD * 30)
    assert witness.run("user", "list", *own)
    assert witness.run("backup", found / "by-key", *own)
    assert witness.run("backup", found / "by-phrase", "--passphrase", *own, typed=PASSPHRASE)
    assert witness.run("restore", found / "by-key", "--dir", found / "restored", *own[2:])
    assert witness.run("storage-key", "rotate", *own)
    storage_key.with_name("bad").write_bytes(STORAGE_KEY + b"!")
    assert not witness.run("storage-key", "rotate", *own, "--new-key", storage_key.with_name("bad"))


def subscribe(witness):
    push = (
        f'<establish-subscription xmlns="{IETF}subscribed-notifications" xmlns:p="{IETF}yang-push"'
        f' xmlns:ds="{IETF}datastores"><p:datastore>ds:{{}}</p:datastore><p:on-change/>'
        "</establish-subscription>"
    ).format
    for datastore in ("running", "operational"):
        witness.ask(push(datastore))


def test_no_planted_secret_turns_up_in_a_file_a_log_a_packet_or_a_reply(tmp_path):
    given, found, seen = tmp_path / "given", tmp_path / "found", []
    given.mkdir(), found.mkdir()
    (given / "storage.key").write_text(STORAGE_KEY.hex())
    options = (
        *("--log-level", "debug", "--startup"),
        *("--storage-key", given / "storage.key", "--key-encryption-key", given / "wrapping.key"),
    )

    def node_with(name, members, *more):
        _, *config = configured(given / name, members)
        node = Node(found / name, *config, *more, environment={"KEYTURN_PASSWORD": PASSWORD})
        node.password = PASSWORD
        return node

    with pytest.raises(StartFailed, match="hexadecimal-string"):
        broken = key(1) | {"key-string": {"hexadecimal-string": REFUSED}}
        node_with("broken", chain(broken), *options).start()

    near, far = link_ends()
    origin = {"origin-authentication": {"key-chain": "c"}}
    node = node_with("node", KEYS | rift(0, near, **origin), *options)
    neighbor = node_with(
        "neighbor", KEYS | rift(1, far, **origin), "--log-level", "debug", "--log-format", "json"
    )
    with node, socket.socket(type=socket.SOCK_DGRAM) as wire:
        wire.settimeout(60)
        wire.bind(("127.0.0.1", far["lie-rx-port"]))
        seen.append(packet := wire.recv(2000))
        wire.sendto(packet[:-1], ("127.0.0.1", near["lie-rx-port"]))
        wire.close()
        assert leaks(node.http.get(f"{CHAINS}?content=config").content) == [TEXT.encode(), OCTETS]

        witness = Witness(node, seen)
        with neighbor, witness.netconf, listening(node.http, "/streams/NETCONF/xml") as events:
            wait_for_adjacency(node, neighbor)
            subscribe(witness)
            fail_over_netconf(witness)
            fail_over_restconf(witness)
            fail_to_log_in(witness)
            change_keys(witness, given / "wrapping.key")
            read_everything(witness)
            roll_over_as_a_key_operator(witness, (node, neighbor), given)
            assert witness.run("trace", node.log_file, "--output", found / "trace.html")
            own_the_directory(witness, found, given / "storage.key")
            witness.netconf.notification("push-change-update")
            witness.ask("<close-session/>")
            seen += map(etree.tostring, witness.netconf.notifications)
            for event in events:
                seen.append(event.encode())
                if re.search(r"name='ann'", event):
                    break
            seen += [file.read_bytes() for file in node.directory.glob("store.db*")]

    places = {file: file.read_bytes() for file in found.rglob("*") if file.is_file()}
    assert "DEBUG" in node.log and found / "node" / "audit.log" in places
    assert not [(file, leaks(content)) for file, content in places.items() if leaks(content)]
    assert not [content[-400:] for content in seen if leaks(content)]
