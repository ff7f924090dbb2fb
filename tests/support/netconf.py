"""A NETCONF server on the depot module inside the test process, and a client of raw bytes."""

import asyncio
import re
import socket
import threading
from contextlib import AsyncExitStack
from functools import cache

import paramiko
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from lxml import etree

from keyturn.netconf.modules import MODULES, STARTUP_MODULES
from keyturn.netconf.server import NetconfServer
from keyturn.subscriptions.modules import MODULES as SUBSCRIPTION_MODULES
from keyturn.subscriptions.service import Subscriptions
from tests.support.depot import NAMESPACE, compile_depot, operations_in

NC = "urn:ietf:params:xml:ns:netconf:base:1.0"
YANG = "urn:ietf:params:xml:ns:yang:1"
IETF = "urn:ietf:params:xml:ns:yang:ietf-"
PASSWORD = "correct horse"
DEADLINE = 60


def write_key(file):
    """Write a new private key for OpenSSH, and return its public key in SSH's wire format."""
    form = serialization.Encoding.PEM, serialization.PrivateFormat.OpenSSH
    file.write_bytes(
        Ed25519PrivateKey.generate().private_bytes(*form, serialization.NoEncryption())
    )
    file.chmod(0o600)
    return paramiko.Ed25519Key.from_private_key_file(str(file)).asbytes()


class Users:
    """Everybody has the same password, and the same keys."""

    def __init__(self):
        self.keys = set()

    async def check_password(self, user, password, host):
        return password == PASSWORD

    def check_public_key(self, user, key):
        return key in self.keys


@cache
def _schema(startup):
    return compile_depot(
        {**MODULES, **SUBSCRIPTION_MODULES, **(STARTUP_MODULES if startup else {})}
    )


def _furnish(operations):
    """Give the depot its state, its rpc and its action."""

    async def dispatch(call):
        bay = call.input[call.path[-1].schema / "bay"]
        return {"ticket": f"for {bay}"}

    async def sweep(call):
        passes = call.input.get(call.path[-1].schema / "passes")
        return {"swept": f"{call.path[-2].key[0]} x{passes}"} if passes else None

    schema = operations.schema
    operations.handlers[schema / "depot:dispatch"] = dispatch
    operations.handlers[schema / "depot:depot/bay/sweep"] = sweep
    traffic = {"traffic": {"arrivals": 7}}
    operations.state.provide(schema / "depot:depot", ["traffic"], lambda _: traffic)
    operations.state.provide(schema / "depot:depot/bay", ["busy"], lambda _: {"busy": False})


class DepotServer:
    """Runs on a thread of its own, so that tests can use clients that block."""

    def __init__(self, directory, *, startup=False, limits=None):
        self.directory, self.users = directory, Users()
        self._startup, self.limits = startup, limits
        self._clients = []

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._wait(self._start())
        return self

    async def _start(self):
        self._stack = AsyncExitStack()
        self.operations = await self._stack.enter_async_context(
            operations_in(
                self.directory,
                _schema(self._startup),
                prepare=_furnish,
                distinct_startup=self._startup,
            )
        )
        write_key(key := self.directory / "host_key")
        subscriptions = Subscriptions(self.operations)
        self._stack.callback(subscriptions.close)
        self.netconf = NetconfServer(
            self.operations, self.users, key, subscriptions=subscriptions, limits=self.limits
        )
        self._stack.push_async_callback(self.netconf.stop)
        self.port = await self.netconf.start("127.0.0.1", 0)

    def __exit__(self, *_):
        self._wait(self._stack.aclose())
        self._hang_up()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(DEADLINE)

    def call(self, function, *arguments):
        """Call a function on the server's event loop."""

        async def call():
            return function(*arguments)

        return self._wait(call())

    def publish(self, bay, weight=1):
        arrived = self.operations.schema / "depot:arrived"
        self.operations.events.publish(arrived, {"bay": bay, "weight": weight})

    def connect(self, **options):
        self._clients.append(client := Client(self.port, **options))
        return client

    def _hang_up(self):
        while self._clients:
            self._clients.pop().drop()

    def reset(self):
        """End every session, and return a new one to a server with no configuration."""

        async def end_all():
            for number in list(self.operations.sessions.by_id):
                if number in self.operations.sessions.by_id:
                    await self.operations.sessions.kill(number, None)

        self._wait(end_all())
        self._hang_up()
        client = self.connect()
        client.ok("<discard-changes/>")
        client.ok(copy_config("<config/>", "running"))
        return client


def hello(*versions):
    offered = "".join(
        f"<capability>urn:ietf:params:netconf:base:{v}</capability>" for v in versions
    )
    return f'<hello xmlns="{NC}"><capabilities>{offered}</capabilities></hello>]]>]]>'.encode()


def rpc(operation, message_id=1):
    return f'<rpc xmlns="{NC}" message-id="{message_id}">{operation}</rpc>'.encode()


def chunks(*parts):
    return b"".join(b"\n#%d\n%b" % (len(part), part) for part in parts) + b"\n##\n"


def in_depot(content, top="depot"):
    return f'<{top} xmlns="{NAMESPACE}">{content}</{top}>'


def edit_config(config, target="running", options=""):
    """Return an edit-config in whose content the prefixes nc and yang are declared."""
    return (
        f"<edit-config><target><{target}/></target>{options}"
        f'<config xmlns:nc="{NC}" xmlns:yang="{YANG}">{config}</config></edit-config>'
    )


def get_config(source="running", more=""):
    return f"<get-config><source><{source}/></source>{more}</get-config>"


def get(subtree):
    return f"<get><filter>{subtree}</filter></get>"


def copy_config(source, target):
    return f"<copy-config><target><{target}/></target><source>{source}</source></copy-config>"


def lock(target):
    return f"<lock><target><{target}/></target></lock>"


def unlock(target):
    return f"<unlock><target><{target}/></target></unlock>"


def get_schema(name, more=""):
    identifier = f"<identifier>{name}</identifier>"
    return f'<get-schema xmlns="{IETF}netconf-monitoring">{identifier}{more}</get-schema>'


def create_subscription(parameters=""):
    namespace = "urn:ietf:params:xml:ns:netconf:notification:1.0"
    return f'<create-subscription xmlns="{namespace}">{parameters}</create-subscription>'


def subscribed(name, content=""):
    """Return an element of ietf-subscribed-notifications."""
    return f'<{name} xmlns="{IETF}subscribed-notifications">{content}</{name}>'


def name_of(notification):
    return etree.QName(notification[1]).localname


def bare(element):
    """Return an element's content as XML without namespace declarations."""
    inner = "".join(etree.tostring(child, encoding="unicode") for child in element)
    return re.sub(r' xmlns(:[\w-]+)?="[^"]*"', "", inner)


def text(element, path):
    """Return the text at a path of local names, anywhere below an element."""
    return next(iter(texts(element, path)), None)


def texts(element, path):
    steps = "/".join("{*}" + step for step in path.split("/"))
    return [found.text or "" for found in element.iterfind(f".//{steps}")]


def ssh_transport(port, sock=None):
    sock = sock or socket.create_connection(("127.0.0.1", port), DEADLINE)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    transport = paramiko.Transport(sock)
    # start_client would poll for the end of the key exchange.
    transport.start_client(done := threading.Event())
    assert done.wait(DEADLINE)
    return transport


class Client:
    """With `base=None` it sends no hello, and reads with the end-of-message framing."""

    def __init__(self, port, user="ann", password=PASSWORD, base="1.1", sock=None, window=None):
        self.transport = ssh_transport(port, sock)
        try:
            self.transport.auth_password(user, password)
            self.channel = self.transport.open_session(window_size=window)
            self.channel.settimeout(DEADLINE)
            self.channel.invoke_subsystem("netconf")
        except BaseException:
            self.drop()
            raise
        self.chunked, self.notifications = False, []
        self._unread, self._sent = bytearray(), 0
        self.hello = self.receive()
        self.id = int(text(self.hello, "session-id"))
        self.capabilities = texts(self.hello, "capability")
        if base:
            self.write(hello(base))
            self.chunked = base == "1.1"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.drop()

    def drop(self):
        self.transport.close()

    def write(self, data):
        self.channel.sendall(data)

    def send(self, message):
        self.write(chunks(message) if self.chunked else message + b"]]>]]>")

    def send_all(self, *messages):
        self.write(b"".join(map(chunks, messages)))

    def _take(self, count):
        while len(self._unread) < count:
            self._fill()
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken

    def _fill(self):
        if not (data := self.channel.recv(1 << 20)):
            raise EOFError("the server closed the session")
        self._unread += data

    def _until(self, mark):
        while (end := self._unread.find(mark)) < 0:
            self._fill()
        return self._take(end + len(mark))[:end]

    def receive_chunks(self):
        parts = []
        while True:
            assert self._take(2) == b"\n#"
            if (size := self._until(b"\n")) == b"#":
                return parts
            parts.append(self._take(int(size)))

    def receive(self):
        message = b"".join(self.receive_chunks()) if self.chunked else self._until(b"]]>]]>")
        return etree.fromstring(message)

    def complaint(self):
        """Wait for the server to hang up, and return what it wrote to standard error."""
        while self.channel.recv(1 << 20):
            pass
        return self.channel.makefile_stderr().read().decode()

    def ask(self, operation):
        """Return the reply to an operation. Notifications that come first are set aside."""
        self._sent += 1
        self.send(rpc(operation, self._sent))
        while (reply := self.receive()).tag != f"{{{NC}}}rpc-reply":
            self.notifications.append(reply)
        assert reply.get("message-id") == str(self._sent)
        return reply

    def ok(self, operation):
        assert bare(self.ask(operation)) == "<ok/>"

    def refused(self, operation, tag):
        """Return the one rpc-error that an operation gets, which must have this tag."""
        reply = self.ask(operation)
        assert texts(reply, "rpc-error/error-tag") == [tag], bare(reply)
        return reply[0]

    def data(self, operation):
        reply = self.ask(operation)
        assert etree.QName(reply[0]).localname == "data", bare(reply)
        return reply[0]

    def edit(self, content, target="running", options=""):
        self.ok(edit_config(in_depot(content), target, options))

    def content(self, operation):
        return bare(self.data(operation))

    def everything(self):
        return self.content(get_config())

    def saved(self, more=""):
        """Return running as XML that can be sent back."""
        data = self.data(get_config(more=more))
        return "".join(etree.tostring(top, encoding="unicode") for top in data)

    def establish(self, terms):
        """Return the id of a new dynamic subscription."""
        reply = self.ask(subscribed("establish-subscription", terms))
        number = reply.findtext("{*}id")
        assert number, bare(reply)
        return number

    def depot(self, source="running", more=""):
        """Return the content of the depot container in a datastore."""
        data = self.data(get_config(source, more))
        return bare(data[0]) if len(data) else ""

    def notification(self, name=None):
        """Return the next notification, or the next with this name."""
        while True:
            found = self.notifications.pop(0) if self.notifications else self.receive()
            assert etree.QName(found).localname == "notification", bare(found)
            if name in (None, name_of(found)):
                return found
