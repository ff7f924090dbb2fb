"""Stand-ins for vendors' routers: a node that enforces their models, behind their habits."""

import asyncio
import base64
import contextlib
import os
import re
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import asyncssh
from lxml import etree
from netutils.password import encrypt_juniper_type9

from harness.node import Node
from harness.paths import ROOT

#: With the folders openconfig, iosxr and junos. The variable names the published modules.
MODELS = Path(os.environ.get("KEYTURN_VENDOR_MODELS") or ROOT / "tests/vendor_models")
NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
_END = "]]>]]>"
_JUNOS_HELLO = [
    f"urn:ietf:params:netconf:capability:{name}:1.0"
    for name in ("candidate", "confirmed-commit", "validate")
] + ["http://xml.juniper.net/netconf/junos/1.0"]
_YANG = "http://yang.juniper.net/junos/conf"


def _hello(capabilities, more=""):
    listed = ["urn:ietf:params:netconf:base:1.0", *capabilities]
    inside = "".join(f"<capability>{each}</capability>" for each in listed)
    return f'<hello xmlns="{NETCONF}"><capabilities>{inside}</capabilities>{more}</hello>'


def _error(message):
    parts = f"<error-severity>error</error-severity><error-message>{message}</error-message>"
    return f"<rpc-error><error-tag>operation-failed</error-tag>{parts}</rpc-error>"


def _salted(match):
    return f"$aes${base64.b64encode(os.urandom(4) + match[0].encode()).decode()}"


class _Login(asyncssh.SSHServer):
    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return password == "router-password"


class Router:
    """A context manager. `fault(request)` may answer in the router's place, or raise to hang up."""

    encrypts, longest_secret, hours_ahead = True, None, 0

    def __init__(self, directory, platform):
        self.platform, self.requests, self.fault = platform, [], lambda request: None
        folders = {"junos": ["junos"], "iosxr": ["openconfig", "iosxr"]}.get(
            platform, ["openconfig"]
        )
        if platform == "iosxr" and (MODELS / "iosxr/openconfig-keychain.yang").exists():
            folders = ["iosxr"]
        options = [word for each in folders for word in ("--yang-dir", MODELS / each)]
        self.node = Node(directory, *options)
        self.host_key = asyncssh.generate_private_key("ssh-ed25519")
        #: The id that Junos says it sends, if not the one that its starts choose.
        self.stuck_on = None

    def __enter__(self):
        self.node.start()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = asyncio.run_coroutine_threadsafe(self._listen(), self._loop).result()
        return self

    async def _listen(self):
        options = {"server_host_keys": [self.host_key], "process_factory": self._serve}
        return await asyncssh.listen("127.0.0.1", 0, server_factory=_Login, **options)

    def __exit__(self, *exception):
        self.node.stop()
        for stop in (self._server.close, self._loop.stop):
            self._loop.call_soon_threadsafe(stop)
        self._thread.join()
        self._loop.close()

    @property
    def variables(self):
        return {
            "ansible_host": "127.0.0.1",
            "ansible_port": self._server.get_port(),
            "ansible_user": "operator",
            "ansible_password": "router-password",
            "ssh_host_key": self.host_key.export_public_key().decode(),
        }

    async def _serve(self, client):
        login = {"username": "admin", "password": self.node.password, "client_keys": None}
        with contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncssh.Error):
            async with asyncssh.connect(
                "127.0.0.1", self.node.netconf_port, known_hosts=None, config=None, **login
            ) as connection:
                to_node, from_node, _ = await connection.open_session(subsystem="netconf")
                to_node.write(_hello([]) + _END)
                client.stdout.write(self._own_hello(await from_node.readuntil(_END)) + _END)
                await client.stdin.readuntil(_END)
                while True:
                    self.requests.append(request := await client.stdin.readuntil(_END))
                    if answer := self.fault(request) or self._own_answer(request):
                        number = re.search(r'message-id="[^"]*"', request)[0]
                        reply = f'<rpc-reply xmlns="{NETCONF}" {number}>{answer}</rpc-reply>{_END}'
                    else:
                        to_node.write(self._inward(request))
                        reply = self._outward(await from_node.readuntil(_END))
                    client.stdout.write(reply)
        client.channel.get_connection().abort()

    def _own_hello(self, hello):
        offered = re.findall("<capability>(.*?)</capability>", hello)
        hidden = "netconf:base:1|keyturn:yang|ietf-key-chain|writable-running|yang-library"
        offered = [each for each in offered if not re.search(hidden, each)]
        offered += ["urn:nokia.com:srlinux:aaa"] * (self.platform == "srlinux")
        session = re.search("<session-id>.*</session-id>", hello)[0]
        return _hello(_JUNOS_HELLO if self.platform == "junos" else offered, session)

    def _own_answer(self, request):
        if "modules-state" in request:
            return "<data/>"
        if "get-system-uptime-information" in request:
            now = int(time.time())
            local = datetime.fromtimestamp(now + 3600 * self.hours_ahead, UTC)
            shown = f'<date-time seconds="{now}">{local:%Y-%m-%d %H:%M:%S} LOC</date-time>'
            return f"<uptime><current-time>{shown}</current-time></uptime>"
        if "get-hakr-keychain-information" in request:
            keys = self.keys()
            begun = {self.start_of(key): key_id for key_id, key in keys.items()}
            sent = self.stuck_on or begun.get(
                max((t for t in begun if t <= time.time()), default=0)
            )
            leaves = {"name": "core", "active-send-key": sent, "active-receive-key": sent}
            inside = "".join(
                f"<hakr-keychain-{n}>{v}</hakr-keychain-{n}>" for n, v in leaves.items()
            )
            return f"<hakr-keychain>{inside}</hakr-keychain>"
        return None

    def start_of(self, key):
        """It takes every time for one of its own zone, whatever offset follows."""
        local = datetime.strptime(key["start-time"].split()[0], "%Y-%m-%d.%H:%M:%S")
        return (local - timedelta(hours=self.hours_ahead)).replace(tzinfo=UTC).timestamp()

    def _inward(self, request):
        request = re.sub(
            '<configuration( xmlns="")?>', f'<configuration xmlns="{_YANG}/root">', request
        )
        request = request.replace("<security>", f'<security xmlns="{_YANG}/security">')
        return re.sub("(?<=<secret-key>)[^<]*", lambda m: m[0][: self.longest_secret], request)

    def _outward(self, reply):
        reply = re.sub(f'"{_YANG}/\\w+"', '"http://xml.juniper.net/xnm/1.1/xnm"', reply)
        if not self.encrypts:
            return reply
        reply = re.sub("(?<=<secret>)[^<]*", lambda m: encrypt_juniper_type9(m[0]), reply)
        return re.sub("(?<=<secret-key>)[^<]*", _salted, reply)

    def load(self, config):
        with self.node.netconf() as session:
            session.edit_config(self._inward(config), target="running", default_operation="merge")

    def clear(self):
        top = "junos-conf-root:configuration"
        top = top if self.platform == "junos" else "openconfig-keychain:keychains"
        self.node.http.delete(f"/restconf/data/{top}")
        self.requests.clear()
        for setting in ("encrypts", "longest_secret", "hours_ahead"):
            self.__dict__.pop(setting, None)
        self.fault, self.stuck_on = lambda request: None, None

    def keys(self):
        """Return each key's leaves as they really are, by its id."""
        xml = {"Accept": "application/yang-data+xml"}
        root = etree.fromstring(
            self.node.http.get("/restconf/data?content=config", headers=xml).content
        )
        found = (
            {etree.QName(each).localname: each.text for each in key.iter()}
            for key in root.iter("{*}key")
            if "ietf-key-chain" not in key.tag
        )
        return {int(key.get("key-id") or key["name"]): key for key in found}

    def secrets(self):
        return {i: key.get("secret") or key["secret-key"] for i, key in self.keys().items()}


def refusing_commits(request):
    """As Junos does: with the error deep inside, beside an ok."""
    if re.search(r"<(\w+:)?commit[ />]", request):
        return f"<commit-results>{_error('no space left')}</commit-results><ok/>"
    return None
