"""Adds a host to an inventory file, and leaves every other character of it alone."""

import asyncio
import json
import re
import shlex
from collections.abc import Mapping
from pathlib import Path

import asyncssh
import yaml

from keyturn.rollover.errors import FleetError
from keyturn_common.files import MIB, read_text

_PATIENCE = 10


def fetch_host_key(address: str, port: int) -> str:
    """Return the key that a server shows, which nothing has vouched for yet."""

    async def fetch() -> asyncssh.SSHKey | None:
        async with asyncio.timeout(_PATIENCE):
            return await asyncssh.get_server_host_key(address, port, config=None)

    try:
        key = asyncio.run(fetch())
    except (OSError, asyncssh.Error):
        key = None
    if key is None:
        raise FleetError(f"No SSH server answers at {address}, port {port}. See serve's --listen.")
    return " ".join(key.export_public_key().decode().split()[:2])


def fingerprint(host_key: str) -> str:
    return asyncssh.import_public_key(host_key).get_fingerprint()


def with_host(file: Path, name: str, variables: Mapping[str, object]) -> str:
    """Return the file's new text. Raises FleetError and UnreadableFile."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise FleetError("A host's name has letters, digits, dots and hyphens.")
    text = read_text(file, 64 * MIB) if file.exists() else ""
    end = "\r\n" if "\r\n" in text else "\n"
    text += end * (text[-1:] not in ("", "\n"))
    if file.suffix in (".yaml", ".yml"):
        return _in_yaml(file, text, name, variables, end)
    if file.suffix not in ("", ".ini") or re.match(r"#!|\$ANSIBLE_VAULT|---|\w+:\s", text):
        raise FleetError(f"{file}: only an inventory in YAML (.yaml) or INI can be added to.")
    if re.search(rf"^\s*{re.escape(name)}(\s|$)", text, re.MULTILINE):
        raise FleetError(f"{file} has a host {name} already.")
    pairs = (f"{variable}={shlex.quote(str(value))}" for variable, value in variables.items())
    return f"{text}[ungrouped]{end}{name} {' '.join(pairs)}{end}"


def _in_yaml(file: Path, text: str, name: str, variables: Mapping[str, object], end: str) -> str:
    try:
        node = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError):
        raise FleetError(f"{file} is not valid YAML.") from None
    missing, at, indent = ["all", "hosts"], len(text), 0
    while node is not None and node.value != "":
        if not isinstance(node, yaml.MappingNode) or node.flow_style:
            raise FleetError(f"{file}: `all` and its `hosts` must be mappings without braces.")
        keys = {key.value: (key, value) for key, value in node.value}
        if "plugin" in keys and len(missing) == 2:
            raise FleetError(f"{file} configures a plugin. Add the host where that looks.")
        first = node.value[0][0].start_mark
        at, indent = first.index - first.column, first.column
        if not missing and name in keys:
            raise FleetError(f"{file} has a host {name} already.")
        if not missing or missing[0] not in keys:
            break
        key, node = keys[missing.pop(0)]
        at, indent = text.index("\n", key.end_mark.index) + 1, indent + 2
    heads = [*missing, json.dumps(name)]
    lines = [f"{'  ' * depth}{head}:" for depth, head in enumerate(heads)]
    lines += (f"{'  ' * len(heads)}{key}: {json.dumps(it)}" for key, it in variables.items())
    return text[:at] + "".join(f"{' ' * indent}{line}{end}" for line in lines) + text[at:]
