"""Where programs and material are, and the marks that skip a test when they are missing."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
KEYTURN = str(BIN / "keyturn")
LONG = os.environ.get("KEYTURN_LONG") == "1"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the material in ../shared")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def find_program(name):
    """Return a program's path, looking also where Debian puts daemons, or None."""
    places = [str(BIN), os.environ.get("PATH", ""), "/usr/sbin", "/sbin"]
    return shutil.which(name, path=os.pathsep.join(places))


def needs_program(*names):
    missing = [name for name in names if find_program(name) is None]
    return pytest.mark.skipif(bool(missing), reason=f"needs the program {', '.join(missing)}")
