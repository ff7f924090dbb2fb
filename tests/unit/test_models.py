"""keyturn's own YANG modules."""

import os
import subprocess

from keyturn_models import OWN_DIRECTORY, search_path
from tests.support.paths import BIN


def pyang(*arguments):
    path = os.pathsep.join(map(str, search_path()))
    command = [BIN / "pyang", "--path", path, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_modules_are_clean_under_lint():
    modules = sorted(OWN_DIRECTORY.glob("*.yang"))
    assert modules
    result = pyang("--lint", *modules)
    assert (result.returncode, result.stderr) == (0, "")
