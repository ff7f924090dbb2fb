"""Logs in to a host whose key has been checked."""

import base64
import logging
import os
import shlex
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING

import paramiko
from paramiko.pkey import UnknownKeyType

from keyturn.rollover.errors import NodeError
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.netconf.private_keys import read_private_key
from keyturn.rollover.netconf.proxy import Proxy

if TYPE_CHECKING:
    from asyncssh import SSHKnownHosts

_KEEPALIVE_SECONDS = 15
# Without a handler, Python prints paramiko's tracebacks for failures that are reported anyway.
_LOG = logging.getLogger("keyturn.rollover.ssh")
_LOG.addHandler(logging.NullHandler())


class _UnknownHostKey(paramiko.SSHException):
    pass


class _Refuse(paramiko.MissingHostKeyPolicy):
    def missing_host_key(self, client: object, hostname: str, key: paramiko.PKey) -> None:
        raise _UnknownHostKey(f"{key.get_name()} {key.fingerprint}")


class Dialler:
    """Reads each of SSH's files once, however many hosts share it."""

    def __init__(self) -> None:
        self._reading = Lock()
        self._configs: dict[Path, paramiko.SSHConfig] = {}
        self._private_keys: dict[Path, paramiko.PKey | None] = {}
        self._known_hosts: dict[Path, SSHKnownHosts] = {}

    def connect(self, host: Host) -> paramiko.SSHClient:
        client = paramiko.SSHClient()
        client.set_log_channel(_LOG.name)
        try:
            with _explained(host):
                self._log_in(client, host)
        except BaseException:
            client.close()
            raise
        return client

    def _log_in(self, client: paramiko.SSHClient, host: Host) -> None:
        options = self._options(host)
        address = options.get("hostname", host.address)
        name = address if host.port == 22 else f"[{address}]:{host.port}"
        for line in self._host_keys(host, address, options):
            kind, blob = _public_key(host, line)
            client.get_host_keys().add(name, kind, blob)
        checked = host.check_host_key or host.host_key
        client.set_missing_host_key_policy(_Refuse() if checked else paramiko.AutoAddPolicy())
        files = [Path(file) for file in options.get("identityfile", ()) if os.path.exists(file)]
        file = host.private_key_file or next(iter(files), None)
        # Every key that is tried counts as a failed login, so none is tried in place of a password.
        guess = host.password is None
        try:
            client.connect(
                address,
                host.port,
                host.user or options.get("user"),
                host.password,
                pkey=self._private_key(host, file) if file else None,
                allow_agent=guess,
                look_for_keys=guess and file is None,
                sock=_socket(host, address, options.get("proxycommand")),
                timeout=host.timeout,
                banner_timeout=host.timeout,
                auth_timeout=host.timeout,
            )
        except (paramiko.BadHostKeyException, _UnknownHostKey):
            raise
        except paramiko.SSHException:
            # paramiko reports its last attempt, which may be to read a key as the wrong type.
            transport = client.get_transport()
            if transport and transport.is_active() and transport.initial_kex_done:
                raise paramiko.AuthenticationException from None
            raise
        if transport := client.get_transport():
            transport.set_keepalive(_KEEPALIVE_SECONDS)

    def _private_key(self, host: Host, file: Path) -> paramiko.PKey | None:
        with self._reading:
            if file not in self._private_keys:
                self._private_keys[file] = read_private_key(host, file)
            return self._private_keys[file]

    def _options(self, host: Host) -> paramiko.SSHConfigDict:
        if (file := host.ssh_config) is None:
            return paramiko.SSHConfigDict()
        with self._reading:
            if file not in self._configs:
                self._configs[file] = paramiko.SSHConfig.from_path(file)
            return self._configs[file].lookup(host.address)

    def _host_keys(self, host: Host, address: str, options: paramiko.SSHConfigDict) -> list[str]:
        if host.host_key or not host.check_host_key:
            return [host.host_key] if host.host_key else []
        # paramiko's reader knows no wildcard or revocation, and its time is quadratic.
        from asyncssh import read_known_hosts

        named = options.get("userknownhostsfile", "~/.ssh/known_hosts")
        named = os.path.expanduser(named)
        files = [named] if os.path.exists(named) else map(os.path.expanduser, shlex.split(named))
        lines = []
        for file in filter(
            Path.exists, [host.known_hosts] if host.known_hosts else map(Path, files)
        ):
            with self._reading:
                try:
                    if file not in self._known_hosts:
                        self._known_hosts[file] = read_known_hosts(str(file))
                except ValueError:
                    raise NodeError(host.name, f"{file} is not a known_hosts file.") from None
                trusted, _, revoked, *_ = self._known_hosts[file].match(address, "", host.port)
            lines += [key.export_public_key().decode() for key in trusted if key not in revoked]
        return lines


def _public_key(host: Host, line: str) -> tuple[str, paramiko.PKey]:
    try:
        kind, text = line.split()[:2]
        return kind, paramiko.PKey.from_type_string(kind, base64.b64decode(text))
    except (ValueError, paramiko.SSHException, UnknownKeyType):
        cause = "its host key cannot be read. Write ssh_host_key as 'ssh-ed25519 AAAA...'."
        raise NodeError(host.name, cause) from None


def _socket(host: Host, address: str, configured: str | None) -> socket.socket:
    if command := host.proxy_command or configured:
        return Proxy(command.replace("%h", address).replace("%p", str(host.port)))
    connection = socket.create_connection((address, host.port), host.timeout)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


@contextmanager
def _explained(host: Host) -> Iterator[None]:
    where = f"{host.address} port {host.port}"
    try:
        yield
        return
    except paramiko.BadHostKeyException as error:
        cause = (
            f"its host key is not the expected one: {where} shows {error.key.fingerprint}. "
            "If the node was replaced, put its new key in ssh_host_key or known_hosts."
        )
    except _UnknownHostKey as error:
        cause = (
            f"its host key is not known: {where} shows {error}. If that is right, put the key "
            "in the inventory as ssh_host_key, or in ~/.ssh/known_hosts."
        )
    except paramiko.AuthenticationException:
        cause = f"authentication failed at {where}. Check ansible_user, and the password or key."
    except OSError as error:
        reason = error.strerror or "no answer in time"
        cause = f"unreachable at {where}: {reason}."
        if error.filename:
            cause = f"cannot read {error.filename}: {reason}."
    except (paramiko.SSHException, EOFError, ValueError) as error:
        cause = f"unreachable by SSH at {where}: {str(error) or 'the connection was closed'}."
    raise NodeError(host.name, cause)
