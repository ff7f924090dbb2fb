"""Runs the manual's NETCONF recipes against a node, as a user with a home of their own."""

import os
import subprocess
import sys

from harness.paths import BIN
from tests.support.docs import code_blocks

PAGE = "docs/netconf.md"
CHAINS = "/restconf/data/ietf-key-chain:key-chains"


def recipe(language, word, page=PAGE):
    """Return the one example in a language that has a word in it."""
    [block] = [block for block in code_blocks(page, language) if word in block]
    return block


class Operator:
    """Has the manual's key.xml, and trusts the node's host key."""

    def __init__(self, node, home):
        self.node, self.home = node, home
        self.write("key.xml", recipe("xml", "<config"))
        askpass = self.write("askpass", '#!/bin/sh\necho "$KEYTURN_PASSWORD"\n')
        askpass.chmod(0o700)
        self._environment = {
            "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(home),
            "LANG": "C.UTF-8",
            "DIR": str(node.directory),
            "KEYTURN_PASSWORD": node.password,
            "SSH_ASKPASS": str(askpass),
            "SSH_ASKPASS_REQUIRE": "force",
        }
        self.shell(recipe("sh", "known_hosts"))

    def _for_node(self, text):
        return text.replace("8830", str(self.node.netconf_port))

    def write(self, name, text):
        (self.home / name).write_text(self._for_node(text))
        return self.home / name

    def run(self, *command, typed=""):
        """Return what a command prints. It has no terminal, and must succeed."""
        result = subprocess.run(
            command,
            cwd=self.home,
            env=self._environment,
            input=typed,
            capture_output=True,
            text=True,
            start_new_session=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def shell(self, script, typed=""):
        return self.run("bash", "-ec", self._for_node(script), typed=typed)

    def python(self, script):
        return self.run(sys.executable, "-c", self._for_node(script))

    def secret(self):
        """Return the secret of the manual's key, as RESTCONF has it."""
        path = f"{CHAINS}/key-chain=fabric/key=1/key-string/keystring?content=config"
        return self.node.http.get(path).json()["ietf-key-chain:keystring"]
