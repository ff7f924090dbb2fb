"""The wheel and the sdist, and the command as a newcomer meets it.

With KEYTURN_LONG=1, pip installs each of them, and the repository by its URL, for every
interpreter in KEYTURN_PYTHONS (paths joined by colons). That needs a package index.
"""

import os
import subprocess
import sys
import zipfile
from importlib.metadata import version

import pytest

from harness.commands import keyturn
from harness.paths import KEYTURN, LONG, ROOT

PYTHONS = os.environ.get("KEYTURN_PYTHONS", sys.executable).split(os.pathsep)


def output(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A directory with the sdist, and the wheel that was built from it."""
    directory = tmp_path_factory.mktemp("dist")
    build = (sys.executable, "-m", "hatchling", "build", "--directory", directory, "--target")
    output(*build, "sdist", cwd=ROOT)
    output("tar", "xf", *directory.glob("*.tar.gz"), cwd=directory)
    output(*build, "wheel", cwd=directory / f"keyturn-{version('keyturn')}")
    return directory


def test_the_wheel_holds_the_three_packages_whole_and_nothing_else(built):
    [wheel] = built.glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {
        str(file.relative_to(root))
        for root in (ROOT / "agent", ROOT / "common", ROOT / "datapath", ROOT / "yang")
        for file in root.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }


@pytest.mark.skipif(not LONG, reason="installs from a package index; set KEYTURN_LONG=1")
@pytest.mark.timeout(900)
@pytest.mark.parametrize("python", PYTHONS)
@pytest.mark.parametrize("pattern", ["*.whl", "*.tar.gz", None], ids=["wheel", "sdist", "git"])
def test_the_demo_runs_from_an_install_outside_the_checkout(built, python, pattern, tmp_path):
    source = next(built.glob(pattern)) if pattern else f"git+{ROOT.as_uri()}"
    output(python, "-m", "venv", tmp_path / "venv")
    # With CC set so, any use of a compiler fails.
    output(
        tmp_path / "venv/bin/pip", "install", source, cwd=tmp_path, env=os.environ | {"CC": "false"}
    )
    assert "key 2" in output(tmp_path / "venv/bin/keyturn", "demo", cwd=tmp_path)


def test_version_names_the_release():
    assert keyturn("--version").succeeded() == f"keyturn {version('keyturn')}\n"


def test_help_loads_nothing_slow():
    listing = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "keyturn", "--help"],
        capture_output=True,
        text=True,
    )
    loaded = {line.rpartition("|")[2].strip() for line in listing.stderr.splitlines()}
    assert listing.returncode == 0 and "typer" in loaded
    assert not loaded & {"asyncio", "cryptography", "lxml", "rich", "ssl", "yaml"}
    assert not [name for name in loaded if name.startswith(("keyturn.engine", "keyturn_datapath"))]


@pytest.mark.parametrize(
    ("line", "offered"),
    [("keyturn sh", "show"), ("keyturn show ke", "key-chains"), ("keyturn lab --ne", "--netns")],
)
def test_the_shell_completes_commands_topics_and_options(line, offered):
    request = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    environment = os.environ | request | {"_KEYTURN_COMPLETE": "complete_bash"}
    assert output(KEYTURN, env=environment).split() == [offered]


def test_an_unexpected_error_has_no_traceback_and_none_of_its_text(monkeypatch):
    def broken(file):
        raise RuntimeError("marked-secret")

    monkeypatch.setattr("keyturn.lab.reader.read_topology", broken)
    outcome = keyturn("import", "any.yaml", KEYTURN_TRACEBACK="")
    [line] = outcome.errors.splitlines()
    assert outcome.status == 1 and "RuntimeError" in line and "marked-secret" not in line
