"""From a host's variables to what it takes to log in."""

import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.vault import Vault
from keyturn.rollover.inventory.yaml_format import Unsafe, Vaulted

_TEMPLATE = re.compile(r"\{\{\s*(.*?)\s*\}\}")
_ENVIRONMENT = re.compile(
    r"""lookup\(\s*(['"])(?:ansible\.builtin\.)?env\1,\s*['"](\w+)['"]\s*\)"""
)
_KNOWN_HOSTS = re.compile(r"(?:-o)?UserKnownHostsFile[= ]+(.+)", re.IGNORECASE)
_TRUTH = dict.fromkeys(("true", "yes", "on", "y", "t", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "n", "f", "0"), False
)
_MOST_SUBSTITUTIONS = 200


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


class HostVariables:
    """Templates are filled in only for the variables that are asked for."""

    def __init__(self, name: str, variables: Mapping[str, object], vault: Vault) -> None:
        self._name, self._variables, self._vault = name, variables, vault
        self._substitutions = 0

    def host(self, groups: frozenset[str]) -> Host:
        config = self._text("ansible_netconf_ssh_config") or "false"
        use_default = _TRUTH.get(config.lower())
        return Host(
            self._name,
            self._text("ansible_host", "ansible_ssh_host") or self._name,
            self._number(65535, "ansible_port", "ansible_ssh_port") or 830,
            self._text("ansible_user", "ansible_ssh_user"),
            self._text(
                "ansible_netconf_password",
                "ansible_ssh_password",
                "ansible_ssh_pass",
                "ansible_password",
            ),
            _path(self._text("ansible_ssh_private_key_file", "ansible_private_key_file")),
            self._text("ssh_host_key"),
            _path(self._known_hosts()),
            None if use_default is False else _path("~/.ssh/config" if use_default else config),
            self._text("ansible_netconf_proxy_command", "ansible_paramiko_proxy_command"),
            self._flag(
                "ansible_netconf_host_key_checking",
                "ansible_ssh_host_key_checking",
                "ansible_host_key_checking",
            ),
            self._flag("keyturn_compare_secrets"),
            self._number(86_400, "ansible_command_timeout") or 30.0,
            groups,
        )

    def _wrong(self, variable: str, cause: str) -> FleetError:
        return FleetError(f"{self._name}: the inventory's {variable} {cause}.")

    def _first(self, names: tuple[str, ...]) -> str:
        return next((name for name in names if self._variables.get(name) is not None), names[-1])

    def _text(self, *names: str) -> str | None:
        name = self._first(names)
        value = self._variables.get(name)
        if value is None:
            return None
        if not isinstance(value, str):
            raise self._wrong(name, "must be one value. Put quotes around a template")
        if isinstance(value, Vaulted):
            return self._vault.open(value, f"{name} of {self._name}")
        if isinstance(value, Unsafe):
            return str(value)
        return _TEMPLATE.sub(lambda match: self._substitute(name, match[1]), value)

    def _substitute(self, variable: str, expression: str) -> str:
        self._substitutions += 1
        if self._substitutions > _MOST_SUBSTITUTIONS:
            raise self._wrong(variable, "is defined by means of itself")
        if lookup := _ENVIRONMENT.fullmatch(expression):
            if lookup[2] not in os.environ:
                raise self._wrong(variable, f"needs the environment variable {lookup[2]}")
            return os.environ[lookup[2]]
        if not expression.isidentifier():
            forms = "{{ NAME }} and {{ lookup('env', 'NAME') }}"
            raise self._wrong(variable, f"has a template other than {forms}")
        if (value := self._text(expression)) is None:
            raise self._wrong(variable, f"needs the variable {expression}, which is not set")
        return value

    def _number(self, largest: int, *names: str) -> int | None:
        if (text := self._text(*names)) is None:
            return None
        if not re.fullmatch(r"[0-9]{1,9}", text.strip()) or not 1 <= int(text) <= largest:
            raise self._wrong(self._first(names), f"must be a number from 1 to {largest}")
        return int(text)

    def _flag(self, *names: str) -> bool:
        value = _TRUTH.get((self._text(*names) or "true").lower())
        if value is None:
            raise self._wrong(self._first(names), "must be true or false")
        return value

    def _known_hosts(self) -> str | None:
        for name in ("ansible_ssh_extra_args", "ansible_ssh_common_args"):
            try:
                words = shlex.split(self._text(name) or "")
            except ValueError:
                raise self._wrong(name, "has a quote that is not closed") from None
            for match in filter(None, map(_KNOWN_HOSTS.fullmatch, words)):
                return match[1].strip('"')
        return None


def _path(text: str | None) -> Path | None:
    return Path(os.path.expanduser(text)) if text else None
