"""The Ansible inventory of a lab, and the files with which Ansible checks host keys."""

import os
import re
from collections.abc import Sequence

import yaml

from keyturn.lab.directory import INVENTORY, KNOWN_HOSTS, SSH_CONFIG, LabDirectory
from keyturn.lab.process import NodeProcess
from keyturn_common.files import KIB, MIB, UnreadableFile, read_bytes, read_text

_HOST = "127.0.0.1"


class _Literal(str):
    """Text that Ansible would take for a template."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(_Literal, lambda dumper, text: dumper.represent_scalar("!unsafe", text))


def write_inventory(directory: LabDirectory, nodes: Sequence[NodeProcess]) -> None:
    earlier = _earlier_passwords(directory)
    hosts: dict[str, dict[str, object]] = {}
    known_hosts = ""
    for node in nodes:
        host_key = " ".join(read_text(node.directory / "ssh_host_key.pub", 64 * KIB).split()[:2])
        known_hosts += f"[{_HOST}]:{node.netconf_port} {host_key}\n"
        variables = {
            "ansible_connection": "ansible.netcommon.netconf",
            "ansible_network_os": "ansible.netcommon.default",
            "ansible_host": _HOST,
            "ansible_port": node.netconf_port,
            "ansible_user": "admin",
            "ansible_password": _password(node, earlier.get(node.name)),
            "ansible_netconf_ssh_config": str(directory.path / SSH_CONFIG),
            "ssh_host_key": host_key,
            "restconf_url": f"https://{_HOST}:{node.restconf_port}",
            "restconf_certificate": str(node.directory / "tls.crt"),
            "netns": node.namespace,
        }
        hosts[node.name] = {
            name: _Literal(value) if re.search(r"\{[{%#]", str(value)) else value
            for name, value in variables.items()
            if value is not None
        }
    directory.write(KNOWN_HOSTS, known_hosts)
    directory.write(SSH_CONFIG, f'UserKnownHostsFile "{directory.path / KNOWN_HOSTS}"\n')
    inventory = {"all": {"hosts": hosts}}
    directory.write(INVENTORY, yaml.dump(inventory, Dumper=_Dumper, sort_keys=False, width=1000))


def _password(node: NodeProcess, earlier: str | None) -> str | None:
    """A node takes its password at its first start only, and files it only if it made it up."""
    if earlier is not None and not node.was_new:
        return earlier
    try:
        return read_text(node.directory / "admin.password", 64 * KIB).rstrip("\r\n")
    except UnreadableFile:
        return os.environ.get("KEYTURN_PASSWORD")


def _earlier_passwords(directory: LabDirectory) -> dict[str, str]:
    try:
        inventory = yaml.load(read_bytes(directory.path / INVENTORY, 16 * MIB), yaml.BaseLoader)
        return {name: host["ansible_password"] for name, host in inventory["all"]["hosts"].items()}
    except (UnreadableFile, yaml.YAMLError, LookupError, TypeError, AttributeError):
        return {}
