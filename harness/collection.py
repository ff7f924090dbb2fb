"""The Ansible collection, built and installed as a user would."""

import os
import subprocess

from harness.paths import BIN, ROOT


def ansible(home, program, *words, prefix=(), **variables):
    environment = {"HOME": str(home), "PATH": f"{BIN}:{os.environ['PATH']}", "LANG": "C.UTF-8"}
    return subprocess.run(
        [*prefix, BIN / program, *map(str, words)],
        cwd=home,
        env=environment | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def install_collection(home):
    for words in (("build", ROOT / "collection"), ("install", "keyturn-keychain-0.1.0.tar.gz")):
        done = ansible(home, "ansible-galaxy", "collection", *words)
        assert done.returncode == 0, done.stdout
