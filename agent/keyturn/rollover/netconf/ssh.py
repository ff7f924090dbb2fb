"""Logs in to a host whose key has been checked."""

import asyncio
import errno
import getpass
import os
import shlex
import socket
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import asyncssh
from asyncssh.config import SSHClientConfig

from keyturn.rollover.errors import NodeError
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.netconf.private_keys import read_private_key
from keyturn_common.files import MIB, UnreadableFile, read_bytes, read_text

_KEEPALIVE_SECONDS = 15
_DEFAULT_KEYS = ("id_ed25519", "id_ecdsa", "id_rsa")


class _Client(asyncssh.SSHClient):
    """Notes the host key that was shown, if it is not a trusted one, and owns any proxy."""

    shown = ""
    _proxy: subprocess.Popen[bytes] | None = None

    def through(self, command: Sequence[str]) -> socket.socket:
        """asyncssh would use pipes, and uvloop raises on a write to one that has just closed."""
        ours, theirs = socket.socketpair()
        with theirs, ours:
            self._proxy = subprocess.Popen(
                command,
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            return ours.dup()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._proxy:
            self._proxy.kill()
            self._proxy.wait()

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        self.shown = f"{key.get_algorithm()} {key.get_fingerprint()}"
        return False


class Route:
    """A host's own settings, with what its OpenSSH configuration adds."""

    def __init__(self, host: Host) -> None:
        config: Any = {}
        if host.ssh_config:
            read_bytes(host.ssh_config, 16 * MIB)  # Only to refuse what is missing or endless.
            files, user = [host.ssh_config], getpass.getuser()
            config = SSHClientConfig.load(
                None, files, False, False, False, user, (), host.address, ()
            )
        self.address: str = config.get("Hostname") or host.address
        self.user: str = host.user or config.get("User") or getpass.getuser()
        listed = (Path(name).expanduser() for name in config.get("IdentityFile") or ())
        self.key_file = host.private_key_file or next(filter(Path.exists, listed), None)
        command = host.proxy_command or config.get("ProxyCommand")
        if not command and (jumps := config.get("ProxyJump")):
            *before, last = jumps.split(",")
            way = ["-J", ",".join(before)] if before else []
            target = f"ssh://{last.removeprefix('ssh://')}"
            command = ["ssh", "-F", str(host.ssh_config), *way, "-W", "[%h]:%p", target]
        words = shlex.split(command) if isinstance(command, str) else command or ()
        self.proxy = [w.replace("%h", self.address).replace("%p", str(host.port)) for w in words]
        named = config.get("UserKnownHostsFile") or ["~/.ssh/known_hosts"]
        files = [Path(name).expanduser() for name in named]
        self.known_hosts = [host.known_hosts] if host.known_hosts else files


class Dialler:
    """Reads each of SSH's files once, however many hosts share it."""

    def __init__(self) -> None:
        self._private_keys: dict[Path, Sequence[asyncssh.SSHKeyPair]] = {}
        self._known_hosts = cache(_read_known_hosts)

    async def connect(self, host: Host) -> asyncssh.SSHClientConnection:
        client = _Client()
        try:
            return await self._connect(host, client)
        except BaseException:
            client.connection_lost(None)
            raise

    async def _connect(self, host: Host, client: _Client) -> asyncssh.SSHClientConnection:
        trusted = None
        with _explained(host, lambda: (client.shown, bool(trusted and trusted[0]))):
            route = Route(host)
            trusted = self._trusted(host, route)
            # Every key that is tried counts as a failed login, so none replaces a password.
            guess = host.password is None
            keys = self._keys(host, route.key_file) if route.key_file else ()
            if guess and not route.key_file:
                keys = self._default_keys(host)
            async with asyncio.timeout(host.timeout):
                return await asyncssh.connect(
                    route.address,
                    host.port,
                    client_factory=lambda: client,
                    config=None,
                    username=route.user,
                    password=host.password,
                    client_keys=list(keys) or (() if guess else None),
                    agent_path=os.environ.get("SSH_AUTH_SOCK") if guess else None,
                    known_hosts=trusted,
                    server_host_key_algs=() if trusted and trusted[0] else "default",
                    sock=client.through(route.proxy) if route.proxy else None,
                    keepalive_interval=_KEEPALIVE_SECONDS,
                    keepalive_count_max=max(int(host.timeout / _KEEPALIVE_SECONDS) + 1, 3),
                    x509_trusted_certs=None,
                    gss_host=None,
                    compression_algs=["none"],
                )

    def _keys(self, host: Host, file: Path) -> Sequence[asyncssh.SSHKeyPair]:
        if file not in self._private_keys:
            self._private_keys[file] = read_private_key(host, file)
        return self._private_keys[file]

    def _default_keys(self, host: Host) -> list[asyncssh.SSHKeyPair]:
        keys: list[asyncssh.SSHKeyPair] = []
        for name in _DEFAULT_KEYS:
            with suppress(NodeError):
                keys += self._keys(host, Path("~/.ssh", name))
        return keys

    def _trusted(self, host: Host, route: Route) -> tuple[list[Any], list[Any], list[Any]] | None:
        """Return the host keys, the authorities and the revoked keys, or None to check nothing."""
        if host.host_key:
            try:
                return [asyncssh.import_public_key(host.host_key.strip())], [], []
            except ValueError:
                cause = "its host key cannot be read. Write ssh_host_key as 'ssh-ed25519 AAAA...'."
                raise NodeError(host.name, cause) from None
        if not host.check_host_key:
            return None
        found: tuple[list[Any], list[Any], list[Any]] = [], [], []
        for file in filter(Path.exists, route.known_hosts):
            try:
                matches = self._known_hosts(file).match(route.address, "", host.port)
            except ValueError:
                raise NodeError(host.name, f"{file} is not a known_hosts file.") from None
            for kind, keys in zip(found, matches, strict=False):
                kind += keys
        return found


def _read_known_hosts(file: Path) -> asyncssh.SSHKnownHosts:
    return asyncssh.import_known_hosts(read_text(file, 64 * MIB))


@contextmanager
def _explained(host: Host, host_key: Callable[[], tuple[str, bool]]) -> Iterator[None]:
    where = f"{host.address} port {host.port}"
    try:
        yield
        return
    except asyncssh.HostKeyNotVerifiable:
        shown, is_expected = host_key()
        cause = (
            f"its host key is not the expected one: {where} shows {shown or 'a revoked key'}. "
            "If the node was replaced, put its new key in ssh_host_key or known_hosts."
            if is_expected
            else f"its host key is not known: {where} shows {shown}. If that is right, put the key "
            "in the inventory as ssh_host_key, or in ~/.ssh/known_hosts."
        )
    except asyncssh.PermissionDenied:
        cause = f"authentication failed at {where}. Check ansible_user, and the password or key."
    except UnreadableFile as error:
        cause = f"{error}."
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        cause = f"unreachable at {where}: {reason or 'no answer in time'}."
        if error.errno == errno.EMFILE:
            cause = "this process may open no more files. Each host takes one: raise `ulimit -Hn`."
    except (asyncssh.Error, ValueError) as error:
        cause = f"unreachable by SSH at {where}: {str(error) or 'the connection was closed'}."
        if "host key" in str(error) and host_key()[1]:
            cause = f"its host key is not the expected one: {where} has none of that type."
    raise NodeError(host.name, cause)
