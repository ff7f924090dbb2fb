"""Debian 13's FRR and BIRD, unpacked beside the machine's own from the mirror that apt uses."""

import fcntl
import subprocess
from pathlib import Path

import pytest

from harness.paths import ROOT

PLACE = ROOT / ".uv" / "debian13"
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def _mirror():
    words = ["apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)"]
    listed = subprocess.run(words, capture_output=True, text=True).stdout.split("\n")
    pairs = (line.split() for line in listed if line)
    return next((uri for release, uri in pairs if "-" not in release and "debian" in uri), None)


def debian13():
    """Return the directory that the packages are unpacked in. The first call fetches them."""
    PLACE.mkdir(parents=True, exist_ok=True)
    with (PLACE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (PLACE / "done").exists():
            _unpack()
            (PLACE / "done").touch()
    return PLACE / "root"


def _unpack():
    if not (Path(_KEYRING).exists() and (mirror := _mirror())):
        pytest.skip("needs apt with a Debian mirror")
    for folder in ("lists/partial", "cache/archives/partial"):
        (PLACE / folder).mkdir(parents=True, exist_ok=True)
    (PLACE / "status").touch()
    (PLACE / "list").write_text(f"deb [signed-by={_KEYRING}] {mirror} trixie main\n")
    places = {
        "Etc::SourceList": PLACE / "list",
        "Etc::SourceParts": "-",
        "State::Lists": PLACE / "lists",
        "State::status": PLACE / "status",
        "Cache": PLACE / "cache",
    }
    apt = ["apt-get", "-qq", *(f"-oDir::{name}={value}" for name, value in places.items())]
    subprocess.run([*apt, "update"], check=True)
    fetch = ["install", "-y", "--download-only", "--no-install-recommends"]
    subprocess.run([*apt, *fetch, "frr", "bird3", "libfaketime"], check=True)
    for package in (PLACE / "cache" / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "-x", package, PLACE / "root"], check=True)
