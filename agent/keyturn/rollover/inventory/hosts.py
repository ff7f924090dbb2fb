"""From a host's variables to what it takes to log in."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from keyturn.rollover.errors import FleetError

_KNOWN_HOSTS = re.compile(r"(?:-o)?UserKnownHostsFile[= ]+(.+)", re.IGNORECASE)
_TRUTH = dict.fromkeys(("true", "yes", "on", "y", "t", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "f", "0"), False
)
#: The variables for each setting. The first that is set wins.
_NAMES = {
    "address": ("ansible_host", "ansible_ssh_host"),
    "port": ("ansible_port", "ansible_ssh_port"),
    "user": ("ansible_user", "ansible_ssh_user"),
    "password": (
        *("ansible_netconf_password", "ansible_ssh_password"),
        *("ansible_ssh_pass", "ansible_password"),
    ),
    "private_key_file": ("ansible_ssh_private_key_file", "ansible_private_key_file"),
    "host_key": ("ssh_host_key",),
    "extra_args": ("ansible_ssh_extra_args",),
    "common_args": ("ansible_ssh_common_args",),
    "ssh_config": ("ansible_netconf_ssh_config",),
    "proxy_command": ("ansible_netconf_proxy_command", "ansible_paramiko_proxy_command"),
    "check_host_key": (
        *("ansible_netconf_host_key_checking", "ansible_ssh_host_key_checking"),
        "ansible_host_key_checking",
    ),
    "compare_secrets": ("keyturn_compare_secrets",),
    "timeout": ("ansible_command_timeout",),
    "model": ("keyturn_model",),
    "peer_names": ("keyturn_peer_names",),
    "platform": ("keyturn_platform", "ansible_network_os"),
}
VARIABLES = [name for names in _NAMES.values() for name in names]


@dataclass(frozen=True, slots=True)
class Host:
    """A node, and how to reach it. What is None comes from `ssh_config`, or is SSH's default."""

    name: str
    address: str
    port: int = 830
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    private_key_file: Path | None = None
    #: The public key as `ssh-ed25519 AAAA...`. Without it, the key must be in a known_hosts file.
    host_key: str | None = None
    known_hosts: Path | None = None
    ssh_config: Path | None = None
    proxy_command: str | None = None
    check_host_key: bool = True
    #: False for a server that shows secrets only in a disguise of its own.
    compare_secrets: bool = True
    #: Seconds to wait for a connection or a reply.
    timeout: float = 30.0
    groups: frozenset[str] = frozenset()
    #: The name of a driver's model. Without it, the server's hello decides.
    model: str | None = None
    #: What peers call a server that cannot tell: its router ids and addresses.
    peer_names: tuple[str, ...] = ()
    #: The vendor's system, as Ansible names it.
    platform: str | None = None


def host_from(
    name: str,
    variables: Mapping[str, object],
    groups: Iterable[str] = (),
    defaults: Mapping[str, object] | None = None,
) -> Host:
    """Take variables whose templates have been filled in. Raises FleetError."""
    if not name.isprintable() or not name:
        raise FleetError(f"{name!r} cannot be the name of a host.")
    given = _Variables(name, (variables, defaults or {}))
    config = given.text("ssh_config") or "false"
    use_default = _TRUTH.get(config.lower())
    return Host(
        name,
        given.text("address") or name,
        given.number("port", 65535) or 830,
        given.text("user"),
        given.text("password"),
        _path(given.text("private_key_file")),
        given.text("host_key"),
        _path(given.known_hosts()),
        None if use_default is False else _path("~/.ssh/config" if use_default else config),
        given.text("proxy_command"),
        given.flag("check_host_key"),
        given.flag("compare_secrets"),
        given.number("timeout", 86_400) or 30.0,
        frozenset(groups),
        given.text("model"),
        given.words("peer_names"),
        (given.text("platform") or "").rpartition(".")[2] or None,
    )


def host_from_nornir(host: Any) -> Host:
    """Nornir's own settings count, with those of the connection `netconf`, and our variables."""
    login = host.get_connection_parameters("netconf")
    extras = login.extras or {}
    own = {
        "ansible_host": login.hostname,
        "ansible_port": login.port,
        "ansible_user": login.username,
        "ansible_password": login.password or None,
        "ansible_network_os": login.platform,
        "ansible_private_key_file": extras.get("key_filename"),
        "ansible_netconf_ssh_config": extras.get("ssh_config"),
    }
    variables = {name: host.get(name) for name in VARIABLES}
    return host_from(host.name, variables, (group.name for group in host.extended_groups()), own)


@dataclass(frozen=True)
class _Variables:
    host: str
    sources: tuple[Mapping[str, object], ...]

    def _find(self, setting: str) -> tuple[str, object]:
        pairs = ((name, each.get(name)) for each in self.sources for name in _NAMES[setting])
        return next((pair for pair in pairs if pair[1] is not None), ("", None))

    def _wrong(self, setting: str, cause: str) -> FleetError:
        return FleetError(f"{self.host}: the inventory's {self._find(setting)[0]} {cause}.")

    def text(self, setting: str) -> str | None:
        if isinstance(value := self._find(setting)[1], list | dict):
            raise self._wrong(setting, "must be one value. Put quotes around a template")
        return None if value is None else str(value)

    def words(self, setting: str) -> tuple[str, ...]:
        if isinstance(value := self._find(setting)[1], list | tuple):
            return tuple(map(str, value))
        return tuple((self.text(setting) or "").replace(",", " ").split())

    def number(self, setting: str, largest: int) -> int | None:
        if (text := self.text(setting)) is None:
            return None
        if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or not 1 <= int(text) <= largest:
            raise self._wrong(setting, f"must be a number from 1 to {largest}")
        return int(text)

    def flag(self, setting: str) -> bool:
        if (value := _TRUTH.get((self.text(setting) or "true").lower())) is None:
            raise self._wrong(setting, "must be true or false")
        return value

    def known_hosts(self) -> str | None:
        for setting in ("extra_args", "common_args"):
            try:
                words = shlex.split(self.text(setting) or "")
            except ValueError:
                raise self._wrong(setting, "has a quote that is not closed") from None
            for match in filter(None, map(_KNOWN_HOSTS.fullmatch, words)):
                return match[1].strip('"')
        return None


def _path(text: str | None) -> Path | None:
    return Path(os.path.expanduser(text)) if text else None
