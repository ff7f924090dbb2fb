"""A RESTCONF server on the depot test module, on a thread of this process, and its clients."""

import asyncio
import datetime
import ipaddress
import json
import socket
import ssl
import threading
from contextlib import contextmanager
from functools import cache

import httpx
import uvloop
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from keyturn.netconf.modules import MODULES as NETCONF_MODULES
from keyturn.netconf.modules import STARTUP_MODULES
from keyturn.restconf.modules import MODULES
from keyturn.restconf.server import RestconfServer
from keyturn.subscriptions.modules import MODULES as SUBSCRIPTION_MODULES
from keyturn.subscriptions.service import Subscriptions
from tests.support.depot import compile_depot, operations_in

JSON = "application/yang-data+json"
XML = "application/yang-data+xml"
DATA = "/restconf/data"
DEPOT = f"{DATA}/depot:depot"
VALUES = f"{DATA}/depot:values"
LOGIN = ("ada", "pass:wörd")


def issue(directory, name, issuer=None):
    """Write NAME.crt and NAME.key, signed by an earlier name or by itself, and return the paths."""
    key = ec.generate_private_key(ec.SECP256R1())
    signer = key
    if issuer:
        signer = serialization.load_pem_private_key(
            (directory / f"{issuer}.key").read_bytes(), None
        )
    now = datetime.datetime.now(datetime.UTC)
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder()
        .subject_name(x509.Name.from_rfc4514_string(f"CN={name}"))
        .issuer_name(x509.Name.from_rfc4514_string(f"CN={issuer or name}"))
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))
        .not_valid_after(now + datetime.timedelta(days=1))
        .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
        .sign(signer, hashes.SHA256())
    )
    files = directory / f"{name}.crt", directory / f"{name}.key"
    pem = serialization.Encoding.PEM
    files[0].write_bytes(certificate.public_bytes(pem))
    files[1].write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return files


class Users:
    """An authenticator whose users and authorities a test changes directly."""

    def __init__(self):
        self.passwords = {LOGIN[0]: LOGIN[1], "bob": "builder"}
        self.authorities = []

    async def check_password(self, user, password, host):
        return self.passwords.get(user) == password

    def trusted_certificates(self):
        return self.authorities

    def user_for_certificate(self, chain):
        if chain[-1] not in self.authorities:
            return None
        return x509.load_der_x509_certificate(chain[0]).subject.rfc4514_string()[3:]


@cache
def _schema(distinct_startup):
    netconf = NETCONF_MODULES | (STARTUP_MODULES if distinct_startup else {})
    return compile_depot({**MODULES, **netconf, **SUBSCRIPTION_MODULES})


def _equip(operations):
    """Give the depot its state, its rpc and its action."""
    schema = operations.schema
    traffic = {"arrivals": 7, "recent": [{"plate": "A1"}, {"plate": "B2"}]}
    operations.state.provide(schema / "depot:depot", ["traffic"], lambda _: {"traffic": traffic})
    operations.state.provide(schema / "depot:depot/bay", ["busy"], lambda _: {"busy": False})

    async def dispatch(call):
        bay = call.input[schema / "depot:dispatch/bay"]
        return {"ticket": f"{call.session.user} at {bay}"}

    async def sweep(call):
        passes = call.input.get(schema / "depot:depot/bay/sweep/passes")
        return {"swept": f"{call.path[-2].key[0]} x{passes}"} if passes else None

    operations.handlers[schema / "depot:dispatch"] = dispatch
    operations.handlers[schema / "depot:depot/bay/sweep"] = sweep


class Depot:
    """`http` is logged in, and `operations` is for `run`."""

    def __init__(self, directory):
        self.directory = directory
        self.users = Users()
        self.certificate, self.private_key = issue(directory, "server")
        self.unix_socket = directory / "keyturn.sock"

    async def serve(self, ready, distinct_startup, options):
        self.loop, self.stopping = asyncio.get_running_loop(), asyncio.Event()
        async with operations_in(
            self.directory,
            _schema(distinct_startup),
            prepare=_equip,
            distinct_startup=distinct_startup,
        ) as self.operations:
            files = self.certificate, self.private_key, self.unix_socket
            subscriptions = Subscriptions(self.operations)
            server = RestconfServer(
                self.operations, self.users, *files, subscriptions=subscriptions, **options
            )
            self.port = await server.start("127.0.0.1", 0)
            self.url = f"https://127.0.0.1:{self.port}"
            ready.set()
            await self.stopping.wait()
            subscriptions.close()
            await server.stop()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(30)

    def context(self):
        return ssl.create_default_context(cafile=self.certificate)

    def client(self, auth=LOGIN, context=None):
        verify = context or self.context()
        return httpx.Client(
            base_url=self.url, auth=auth, verify=verify, timeout=30, trust_env=False
        )

    def connect(self):
        """Return a TLS socket, for what an HTTP library will not send."""
        plain = socket.create_connection(("127.0.0.1", self.port), timeout=30)
        return self.context().wrap_socket(plain, server_hostname="127.0.0.1")

    def load(self, **members):
        """Replace the whole configuration with a depot."""
        body = {"ietf-restconf:data": {"depot:depot": members}}
        assert self.http.put(DATA, json=body).status_code == 204

    def configured(self):
        return self.http.get(f"{DEPOT}?content=config").json()["depot:depot"]

    def announce(self, **members):
        self.operations.events.publish(self.operations.schema / "depot:arrived", members)


@contextmanager
def serving(directory, *, distinct_startup=False, **options):
    depot, ready = Depot(directory), threading.Event()
    work = depot.serve(ready, distinct_startup, options)
    thread = threading.Thread(target=uvloop.run, args=(work,), daemon=True)
    thread.start()
    assert ready.wait(60), "the server did not start"
    try:
        with depot.client() as depot.http:
            yield depot
    finally:
        depot.loop.call_soon_threadsafe(depot.stopping.set)
        thread.join(30)
        assert not thread.is_alive(), "the server did not stop"


def error_of(response, status):
    """Return the one error in a JSON reply, which must have this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == JSON
    (error,) = response.json()["ietf-restconf:errors"]["error"]
    return error


@contextmanager
def listening(client, url, **params):
    """Yield an iterator over the data of a stream's events."""
    headers = {"accept": "text/event-stream"}
    with client.stream("GET", url, headers=headers, params=params or None) as response:
        assert response.status_code == 200, response.read()
        assert response.headers["content-type"] == "text/event-stream"
        yield _event_data(response.iter_lines())


def _event_data(lines):
    data = []
    for line in lines:
        if line.startswith("data: "):
            data.append(line.removeprefix("data: "))
        elif data and not line:
            yield "\n".join(data)
            data = []


def notification(data):
    """Return the name and the content of a notification in JSON."""
    members = json.loads(data)["ietf-restconf:notification"]
    assert members.pop("eventTime").endswith("Z")
    (named,) = members.items()
    return named


def yang_patch(client, url, *edits, headers=None):
    """Send edits as a YANG Patch, with ids counted from 1."""
    numbered = [{"edit-id": str(number), **edit} for number, edit in enumerate(edits, 1)]
    return client.patch(
        url,
        json={"ietf-yang-patch:yang-patch": {"patch-id": "p", "edit": numbered}},
        headers={"content-type": "application/yang-patch+json", **(headers or {})},
    )
