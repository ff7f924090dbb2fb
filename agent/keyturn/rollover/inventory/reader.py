"""Reads an inventory file, with the group_vars and host_vars beside it."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory import vault, yaml_format
from keyturn.rollover.inventory.groups import Groups, Variables
from keyturn.rollover.inventory.hosts import Host, HostVariables
from keyturn.rollover.inventory.ini_format import read_ini
from keyturn.rollover.inventory.text import read_text

_YAML_SUFFIXES = (".yaml", ".yml", ".json")
_YAML_START = re.compile(r"(?:[ \t]*(?:#.*)?\n)*(?:---|%YAML|\{|[^\s\[=]+:\s)")


def read_inventory(file: Path | str) -> list[Host]:
    """Return the hosts of an Ansible inventory in YAML, JSON or INI. Raises FleetError."""
    file, secrets, groups = Path(file), vault.Vault(), Groups()
    text = _text(file, secrets)
    if file.suffix.lower() in _YAML_SUFFIXES or _YAML_START.match(text):
        yaml_format.read_yaml(yaml_format.load(text, str(file)), str(file), groups)
    else:
        read_ini(text, str(file), groups)
    if not groups.hosts:
        raise FleetError(f"There is no host in {file}.")
    lineages = {name: groups.lineage(name)[::-1] for name in groups.hosts}
    of_group = _variable_files(file.parent / "group_vars", groups.groups, secrets)
    of_host = _variable_files(file.parent / "host_vars", groups.hosts, secrets)
    hosts = []
    for name, lineage in lineages.items():
        if not name.isprintable() or not name:
            raise FleetError(f"{file}: {name!r} cannot be the name of a host.")
        variables = ChainMap[str, object](
            {"inventory_hostname": name, "inventory_dir": str(file.parent.absolute())},
            of_host[name],
            groups.hosts[name].variables,
            *(of_group[group] for group in lineage),
            *(groups.groups[group].variables for group in lineage),
        )
        hosts.append(HostVariables(name, variables, secrets).host(frozenset(lineage)))
    return hosts


def _text(file: Path, secrets: vault.Vault) -> str:
    text = read_text(file)
    return secrets.open(text, str(file)) if text.startswith(vault.HEADER) else text


def _variable_files(
    directory: Path, names: Collection[str], secrets: vault.Vault
) -> defaultdict[str, Variables]:
    found: defaultdict[str, Variables] = defaultdict(dict)
    for entry in sorted(directory.iterdir()) if directory.is_dir() else ():
        name = entry.stem if entry.suffix in _YAML_SUFFIXES else entry.name
        for file in _files(entry) if name in names else ():
            document = yaml_format.load(_text(file, secrets), str(file))
            found[name] |= yaml_format.mapping(document, str(file))
    return found


def _files(entry: Path) -> Iterator[Path]:
    if not entry.is_dir():
        yield entry
        return
    for file in sorted(entry.rglob("*")):
        left_by_an_editor = file.name.startswith(".") or file.name.endswith("~")
        if file.is_file() and file.suffix in ("", *_YAML_SUFFIXES) and not left_by_an_editor:
            yield file
