"""Draws the trees in docs/models.md. Run it as a module to bring the page up to date."""

import os
import re
import subprocess

from harness.paths import BIN, ROOT
from keyturn_models import search_path

PAGE = ROOT / "docs" / "models.md"
FEATURES = {"ietf-system": "authentication,local-users", "ietf-interfaces": "if-mib"}
TREE = re.compile(r"(<!-- tree: (.*?) -->\n```text\n).*?^```$", re.DOTALL | re.MULTILINE)


def pyang(*arguments):
    path = os.pathsep.join(map(str, search_path()))
    command = [BIN / "pyang", "--path", path, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def draw(modules):
    files = [file for name in modules for d in search_path() for file in d.glob(f"{name}.yang")]
    features = [f"--features={name}:{FEATURES[name]}" for name in modules if name in FEATURES]
    result = pyang("--format=tree", "--tree-line-length=110", *features, *files)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def current_page():
    return TREE.sub(lambda block: f"{block[1]}{draw(block[2].split())}\n```", PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(current_page())
