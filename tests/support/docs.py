"""Reads the examples out of the manual, so that tests run what it shows."""

import os
import re
import subprocess

from harness.paths import BIN, ROOT


def code_blocks(page, language="sh"):
    """Return the text of each fenced block of one language in a page, such as docs/fleets.md."""
    text = (ROOT / page).read_text()
    blocks = re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    assert blocks, f"{page} has no {language} block"
    return blocks


def run_blocks(home, *blocks, prefix=(), **variables):
    """Run shell commands that must succeed, with keyturn on the path. Return what they print."""
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"} | variables
    words = [*prefix, "bash", "-ec", "\n".join(blocks)]
    done = subprocess.run(words, cwd=home, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
