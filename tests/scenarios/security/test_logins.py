"""Who gets into a real node, by password, SSH key and client certificate, and until when."""

import hashlib
import json
import socket
import ssl
import stat
import time
from base64 import b64encode

import httpx
import paramiko
import pytest
from ncclient import manager
from ncclient.transport.errors import AuthenticationError

from harness.node import PASSWORD, Node
from harness.paths import needs_program
from harness.waiting import wait_until
from keyturn.security import logins
from tests.support.docs import code_blocks
from tests.support.netconf import Client, get_config, ssh_transport, write_key
from tests.support.owner import DATA, USERS, complaint, keyturn, member, run_examples, write
from tests.support.restconf import issue, listening

CERTIFICATES = "keyturn-system:client-certificates"
LOCK = "<lock><target><running/></target></lock>"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("logins") / "node") as node:
        yield node


def user(node, *arguments, typed=None):
    return keyturn("user", *arguments, "--dir", node.directory, typed=typed)


def status(node, name, password=PASSWORD):
    with node.client(name, password) as client:
        return client.get("/restconf").status_code


def with_certificate(node, files):
    context = ssl.create_default_context(cafile=node.directory / "tls.crt")
    context.load_cert_chain(*files)
    return httpx.Client(base_url=node.url, verify=context, trust_env=False, timeout=60)


def gets_in(node, files):
    try:
        with with_certificate(node, files) as client:
            return client.get("/restconf").status_code == 200
    except httpx.TransportError:
        return False


def test_a_default_install_is_private_and_has_a_random_password(tmp_path):
    certificate, private_key = issue(tmp_path, "own")
    own_pair = ("--tls-certificate", certificate, "--tls-key", private_key)
    with Node(tmp_path / "node", *own_pair, environment={"KEYTURN_PASSWORD": ""}) as node:
        password = (node.directory / "admin.password").read_text().strip()
        assert len(password) >= 20 and password not in node.log
        assert node.url.startswith("https://127.0.0.1:")
        for port in (node.netconf_port, node.restconf_port):
            with socket.socket() as probe:  # Free only if the node does not listen everywhere.
                probe.bind(("127.0.0.2", port))
        files = [node.directory, *node.directory.iterdir()]
        assert not [file for file in files if stat.S_IMODE(file.stat().st_mode) & 0o077]

        trust = ssl.create_default_context(cafile=certificate)
        with httpx.Client(base_url=node.url, verify=trust, trust_env=False, timeout=60) as client:
            assert client.get("/restconf", auth=("admin", password)).status_code == 200
            assert client.get("/restconf", auth=("admin", "admin")).status_code == 401


def test_a_user_added_by_command_logs_in_on_both_protocols_until_removed(node):
    user(node, "add", "zoë/x,y", "--group", "key-operators", typed="\ufeffpä ss\r\n")
    listed = {entry.pop("name"): entry for entry in json.loads(user(node, "list", "--json"))}
    assert listed["zoë/x,y"] == {
        "groups": ["key-operators"],
        "password": True,
        "ssh-keys": 0,
        "certificates": 0,
    }
    with (
        node.client("zoë/x,y", "pä ss") as http,
        Client(node.netconf_port, "zoë/x,y", "pä ss") as netconf,
    ):
        netconf.data(get_config())
        user(node, "remove", "zoë/x,y")
        assert http.get("/restconf").status_code == 401
        netconf.complaint()
    assert "zoë" not in node.http.get(DATA).text


def test_a_new_password_ends_the_old_one_and_all_other_sessions(node):
    write(node.http, member("amy", "administrators"))
    new_password = (
        '<edit-config><target><running/></target><config><system xmlns="urn:ietf:params:xml:ns:'
        'yang:ietf-system"><authentication><user><name>amy</name><password>$0$second</password>'
        "</user></authentication></system></config></edit-config>"
    )
    with (
        node.client("amy") as http,
        Client(node.netconf_port, "amy", PASSWORD) as author,
        Client(node.netconf_port, "amy", PASSWORD) as other,
        listening(http, "/streams/NETCONF/json") as events,
    ):
        assert http.get("/restconf").status_code == 200
        other.ok("<lock><target><candidate/></target></lock>")
        author.ok(new_password)
        assert http.get("/restconf").status_code == 401
        other.complaint()
        assert not [event for event in events if "netconf-config-change" in event]
        with pytest.raises(paramiko.ChannelException):
            other.transport.open_session()
        author.ok("<lock><target><candidate/></target></lock>")
    assert status(node, "amy", "second") == 200
    assert "second" not in node.http.get(f"{USERS}=amy?content=config").text


def test_an_ssh_key_opens_only_its_own_account_and_only_until_it_is_deleted(node, tmp_path):
    public = b64encode(write_key(tmp_path / "id")).decode()
    (tmp_path / "id.pub").write_text(f"\ufeff# keys\r\nssh-ed25519 {public} a comment\r\n")
    user(node, "add", "bot", "--ssh-key", tmp_path / "id.pub")

    def connect(name):
        return manager.connect(
            host="127.0.0.1",
            port=node.netconf_port,
            username=name,
            key_filename=str(tmp_path / "id"),
            hostkey_verify=False,
            allow_agent=False,
            look_for_keys=False,
        )

    session = connect("bot")
    assert session.get_config("running").ok
    with pytest.raises(AuthenticationError):
        connect("admin")

    keyless = {"ietf-system:user": [{"name": "bot"}]}
    assert node.http.put(f"{USERS}=bot", json=keyless).status_code == 204
    wait_until(lambda: not session.connected, "the session to end")
    with pytest.raises(AuthenticationError):
        connect("bot")


def test_ssh_offers_no_shell_command_forwarding_or_other_subsystem(node):
    with ssh_transport(node.netconf_port) as transport:
        transport.auth_password("admin", PASSWORD)
        own_port = ("127.0.0.1", node.restconf_port)
        for attempt in (
            lambda: transport.open_session().invoke_shell(),
            lambda: transport.open_session().exec_command("true"),
            lambda: transport.open_session().invoke_subsystem("sftp"),
            lambda: transport.open_session().request_x11(),
            lambda: transport.open_channel("direct-tcpip", own_port, ("127.0.0.1", 1)),
            lambda: transport.request_port_forward("127.0.0.1", 0),
        ):
            with pytest.raises(paramiko.SSHException):
                attempt()
        transport.open_session().invoke_subsystem("netconf")


def test_a_client_certificate_stands_for_its_user_until_the_user_goes(node, tmp_path):
    issue(tmp_path, "authority")
    files, sibling = (issue(tmp_path, name, "authority") for name in ("scraper", "sibling"))
    user(node, "add", "scraper", "--certificate", files[0])
    assert not gets_in(node, sibling)
    assert "another user" in complaint(
        "user", "add", "twin", "--certificate", files[0], "--dir", node.directory
    )
    with with_certificate(node, files) as client:
        assert client.get("/metrics").status_code == 200
        assert client.delete(f"{USERS}=scraper").status_code == 403
        user(node, "remove", "scraper")
        assert client.get("/metrics").status_code == 401
    assert CERTIFICATES not in node.http.get(f"{DATA}?content=config").text


@pytest.mark.parametrize(("kind", "name"), [("common-name", "cy"), ("san-any", "127.0.0.1")])
def test_an_authority_names_its_clients(node, tmp_path, kind, name):
    authority = ssl.PEM_cert_to_DER_cert(issue(tmp_path, "authority")[0].read_text())
    mapping = {
        "id": 9,
        "fingerprint": f"04:{hashlib.sha256(authority).digest().hex(':')}",
        "map-type": f"ietf-x509-cert-to-name:{kind}",
    }
    trusted = {"name": "ours", "certificate": b64encode(authority).decode()}
    given = {CERTIFICATES: {"trusted": [trusted], "cert-to-name": [mapping]}}
    write(node.http, {"ietf-system:system": {"authentication": given}})
    files = issue(tmp_path, "cy", "authority")
    assert not gets_in(node, files), "the user does not exist yet"
    write(node.http, member(name, "monitors"))
    assert gets_in(node, files)
    issue(tmp_path, "authority")
    assert not gets_in(node, issue(tmp_path, "cy", "authority"))
    node.http.delete(f"{DATA}/ietf-system:system/authentication/{CERTIFICATES}")


def test_failed_logins_are_slowed_alike_for_real_and_unknown_names(node):
    write(node.http, member("dee", "monitors"))
    answers = []
    for name in ("dee", "nobody"):
        with node.client(name, "wrong") as client:
            began = time.monotonic()
            replies = [client.get("/restconf") for _ in range(2)]
            assert time.monotonic() - began > 2.9 * logins.FIRST_DELAY
        answers += [(r.status_code, r.text, r.headers["www-authenticate"]) for r in replies]
    assert len(set(answers)) == 1 and answers[0][0] == 401
    assert status(node, "dee") == 200


def test_ssh_offers_real_and_unknown_names_the_same_ways_in(node):
    offers = []
    for name in ("admin", "nobody"):
        with (
            ssh_transport(node.netconf_port) as transport,
            pytest.raises(paramiko.BadAuthenticationType) as refusal,
        ):
            transport.auth_none(name)
        offers.append(refusal.value.allowed_types)
    assert offers[0] == offers[1]


@pytest.mark.parametrize(
    ("arguments", "typed", "message"),
    [
        (["add", "admin"], "x\n", "exists already"),
        (["add", "a:b"], "x\n", "colon"),
        (["add", "eve", "--group", "admins"], "x\n", "only 'administrators'"),
        (["add", "eve"], "", "no password was given"),
        (["add", "eve"], "x" * 300, "longer than 256"),
        (["add", "eve", "--ssh-key", __file__], "", "not an SSH public key"),
        (["add", "eve", "--certificate", __file__], "", "not a certificate"),
        (["password", "eve"], "x\n", "no user 'eve'"),
        (["remove", "eve"], "", "no user 'eve'"),
    ],
)
def test_the_user_command_says_what_is_wrong(node, arguments, typed, message):
    assert message in complaint("user", *arguments, "--dir", node.directory, typed=typed)


def test_the_user_command_says_who_holds_the_lock(node):
    with Client(node.netconf_port, "admin", PASSWORD) as netconf:
        netconf.ok(LOCK)
        message = complaint("user", "add", "eve", "--dir", node.directory, typed="x\n")
        netconf.ok(LOCK.replace("lock", "unlock"))
    assert f"session {netconf.id}" in message


@needs_program("openssl", "ssh-keygen")
def test_the_manuals_examples_work(node, tmp_path):
    assert "robot" in run_examples("docs/security.md", node, tmp_path)
    assert status(node, "ann", (tmp_path / "ann.password").read_text().strip()) == 200
    assert gets_in(node, (tmp_path / "prometheus.crt", tmp_path / "prometheus.key"))

    write(node.http, member("eli", "monitors"))
    write(node.http, json.loads(code_blocks("docs/security.md", "json")[0]))
    with node.client("eli") as eli:
        for name, expected in (("ann", 403), ("eli", 204)):
            reply = eli.put(f"{USERS}={name}/password", json={"ietf-system:password": "$0$new"})
            assert reply.status_code == expected
