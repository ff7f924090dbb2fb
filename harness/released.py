"""The released keyturn, installed from the repository's history beside this one."""

import subprocess
import sys

import pytest

from harness.paths import ROOT

RELEASE = "3fb1b7d"


def install_release(directory):
    """Return the variables under which the `keyturn` command is that release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the commit {RELEASE} in the repository's history")
    source = directory / "source"
    source.mkdir(parents=True)
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=source, check=True)
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel"]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    (wheel,) = (source / "dist").iterdir()
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, directory / "site"], check=True)
    return {"PYTHONPATH": str(directory / "site")}
