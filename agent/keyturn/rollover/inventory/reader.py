"""An inventory means what it means to Ansible, but what Ansible only warns of is an error."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.complaints import complaint
from keyturn.rollover.inventory.hosts import VARIABLES, Host, host_from

_SETTINGS = {
    "ANSIBLE_DUPLICATE_YAML_DICT_KEY": "warn",
    "ANSIBLE_HOST_PATTERN_MISMATCH": "warning",
    "ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED": "true",
    "ANSIBLE_DISPLAY_TRACEBACK": "never",
    "ANSIBLE_LOG_PATH": os.devnull,
    "ANSIBLE_DEBUG": "false",
    "ANSIBLE_NOCOLOR": "true",
    "ANSIBLE_FORCE_COLOR": "false",
    "PYTHONUTF8": "1",
}


@dataclass(frozen=True)
class Inventory:
    hosts: list[Host]
    #: The names of the hosts that each pattern picks.
    picked: Mapping[str, frozenset[str]]


def read_inventory(file: Path | str) -> list[Host]:
    """Return the hosts of a file, a directory, a script or a plugin. Raises FleetError."""
    return load_inventory(file).hosts


def load_inventory(file: Path | str, patterns: Iterable[str] = ()) -> Inventory:
    found = _ask_ansible(Path(file), list(patterns))
    if not found["hosts"]:
        raise FleetError(f"There is no host in {file}.")
    for pattern in (pattern for pattern, names in found["picked"].items() if not names):
        raise FleetError(f"The pattern {pattern!r} leaves no host.")
    hosts = [
        host_from(name, entry["variables"], entry["groups"], found["defaults"])
        for name, entry in found["hosts"].items()
    ]
    return Inventory(hosts, {pattern: frozenset(its) for pattern, its in found["picked"].items()})


def _ask_ansible(file: Path, patterns: list[str]) -> Any:
    try:
        file.stat()
    except OSError as error:
        raise FleetError(f"cannot read {file}: {error.strerror}.") from None
    request = {"source": str(file.absolute()), "patterns": patterns, "wanted": VARIABLES}
    program = Path(__file__).with_name("by_ansible.py")
    # Ansible wants a directory of its own, which it would make in a home that a service lacks.
    with tempfile.TemporaryDirectory() as scratch:
        ended = subprocess.run(
            [sys.executable, "-P", program, json.dumps(request)],
            capture_output=True,
            close_fds=False,  # The inventory may be a pipe.
            env={**os.environ, **_SETTINGS, "ANSIBLE_LOCAL_TEMP": scratch},
        )
    found = json.loads(ended.stdout) if ended.stdout and not ended.returncode else {}
    said = ended.stderr.decode(errors="replace")
    if cause := found.get("refusal") or complaint(said, str(file), has_failed=not found):
        raise FleetError(cause)
    return found
