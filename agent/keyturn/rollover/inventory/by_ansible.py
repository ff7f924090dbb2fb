"""Has Ansible read an inventory. This runs as a program of its own, as Ansible keeps globals.

Its argument is a request in JSON. It answers in JSON on standard output, so no secret reaches a
command line or a file. What Ansible says goes to standard error, and may quote a secret.
"""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

from ansible import constants
from ansible._internal._datatag._tags import Origin
from ansible.inventory.manager import InventoryManager
from ansible.parsing.dataloader import DataLoader
from ansible.parsing.vault import (
    PromptVaultSecret,
    VaultSecret,
    VaultSecretsContext,
    get_file_vault_secret,
)
from ansible.plugins.loader import init_plugin_loader
from ansible.template import Templar
from ansible.utils.display import Display
from ansible.vars.hostvars import HostVars
from ansible.vars.manager import VariableManager

from keyturn_common.files import MIB, UnreadableFile, decode, read_bytes, read_text

MOST_HOSTS, LARGEST = 100_000, 64 * MIB
_TOO_MANY = f"The inventory has more than {MOST_HOSTS:,} hosts."
_RANGE = re.compile(r"\[(\d{0,30}):(\d{1,30})(?::([1-9]\d{0,30}))?\]")
_WITH_RANGE = re.compile(r"^[ \t]*[\w.-]*(\[[^\s=]*)", re.MULTILINE)
_LOOKUP = re.compile(r"""env['"], *['"](\w+)['"] *\) *}}""")


class Refusal(BaseException):
    """Passes through Ansible, which would go on to its next plugin after an Exception."""


class Loader(DataLoader):  # type: ignore[misc]
    """Takes files as editors save them, within a limit. A pipe can be read only once."""

    def _get_file_contents(self, file_name: str) -> tuple[bytes, bool]:
        found: tuple[bytes, bool] = self._decrypt_if_vault_data(_plain(self.path_dwim(file_name)))
        return found


@cache
def _plain(name: str) -> bytes:
    try:
        content = read_bytes(Path(name), LARGEST)
        text = re.sub(r"\r\n?", "\n", decode(content, name))
    except UnreadableFile as error:
        raise Refusal(f"{error}.") from None
    for word in () if "_vars/" in name else _WITH_RANGE.findall(text):
        counts = [
            (int(b) - int(a or 0)) // int(step or 1) + 1 for a, b, step in _RANGE.findall(word)
        ]
        if min(counts, default=1) < 1:  # Which Ansible would take for no host at all.
            raise Refusal(f"{name}: a range of hosts ends before it begins.")
        if prod(counts) > MOST_HOSTS:
            raise Refusal(_TOO_MANY)
    tagged: bytes = Origin(path=name).tag(text.encode())
    return tagged


def _vault_secrets(loader: Loader) -> Iterator[tuple[str, Any]]:
    sources = [*constants.DEFAULT_VAULT_IDENTITY_LIST, constants.DEFAULT_VAULT_PASSWORD_FILE]
    for source in filter(None, sources):
        label, _, name = source.rpartition("@") if not os.path.exists(source) else ("", "", source)
        label, file = label or constants.DEFAULT_VAULT_IDENTITY, Path(name).expanduser()
        if name == "prompt":
            secret = PromptVaultSecret(vault_id=label)
        elif file.is_file() and os.access(file, os.X_OK):
            secret = get_file_vault_secret(filename=str(file), vault_id=label, loader=loader)
        else:
            secret = VaultSecret(read_text(file, MIB).strip().encode())
        secret.load()
        yield label, secret


def _values(name: str, variables: Mapping[str, Any], wanted: list[str], loader: Loader) -> Any:
    values = {}
    for variable in (each for each in wanted if variables.get(each) is not None):
        value = raw = variables[variable]
        if not isinstance(value, int | str) or "{" in str(value):
            print(f"\n[TEMPLATE]: {json.dumps([name, variable])}", file=sys.stderr)
            value = Templar(loader, variables).template(value)
        lookup = _LOOKUP.search(str(raw)) if value == "" else None
        if lookup and lookup[1] not in os.environ:
            cause = f"needs the environment variable {lookup[1]}"
            raise Refusal(f"{name}: the inventory's {variable} {cause}.")
        values[variable] = value
    return values


def read(source: str, patterns: list[str], wanted: list[str]) -> dict[str, Any]:
    init_plugin_loader()
    loader = Loader()
    loader.set_vault_secrets(secrets := list(_vault_secrets(loader)))
    VaultSecretsContext.initialize(VaultSecretsContext(secrets))
    inventory = InventoryManager(loader, [source])
    if len(inventory.hosts) > MOST_HOSTS:
        raise Refusal(_TOO_MANY)
    # With a version, as for an ad hoc command, no group_vars come from the working directory.
    manager = VariableManager(loader, inventory, version_info={})
    HostVars(inventory, manager, loader)
    defaults = {
        "ansible_user": constants.DEFAULT_REMOTE_USER,
        "ansible_port": constants.DEFAULT_REMOTE_PORT,
        "ansible_private_key_file": constants.DEFAULT_PRIVATE_KEY_FILE,
    }
    hosts = {
        name: {
            "groups": [group.name for group in host.get_groups()],
            "variables": _values(name, manager.get_vars(host=host), wanted, loader),
        }
        for name, host in inventory.hosts.items()
    }
    picked = {}
    for pattern in patterns:
        inventory.subset(pattern)
        picked[pattern] = [host.name for host in inventory.get_hosts()] if pattern.strip() else []
    return {"hosts": hosts, "picked": picked, "defaults": defaults}


def main() -> None:
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # A plugin may print.
    try:
        found = read(**json.loads(sys.argv[1]))
    except (Refusal, UnreadableFile) as error:
        found = {"refusal": str(error)}
    except Exception as error:
        Display().error_as_warning(None, error)
        found = {}
    with answer:
        json.dump(found, answer, default=str)


if __name__ == "__main__":
    main()
