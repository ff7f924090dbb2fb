"""What a node's owner does: commands, run in the test's own process, and users."""

import os
import subprocess
from functools import cache

import pytest
from passlib.hash import sha512_crypt
from typer.testing import CliRunner

from harness.node import PASSWORD
from harness.paths import BIN
from keyturn.cli.failure import Failure
from keyturn.cli.main import application
from tests.support.docs import code_blocks

DATA = "/restconf/data"
USERS = f"{DATA}/ietf-system:system/authentication/user"
CHAINS = f"{DATA}/ietf-key-chain:key-chains"


_application = cache(application)


def keyturn(*arguments, typed=None):
    """Return what a command prints. `typed` is its standard input."""
    words = list(map(str, arguments))
    result = CliRunner().invoke(_application(), words, typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def complaint(*arguments, typed=None):
    """Return the message with which a command fails."""
    with pytest.raises(Failure) as failure:
        keyturn(*arguments, typed=typed)
    return str(failure.value)


def patch(client, members):
    return client.patch(DATA, json={"ietf-restconf:data": members})


def write(client, members):
    reply = patch(client, members)
    assert reply.status_code == 204, reply.text


@cache
def quick_hash(password=PASSWORD):
    return sha512_crypt.using(rounds=1000).hash(password)


def member(name, group, **more):
    """Return a user in a group, with the password that every test node has."""
    user = {"name": name, "password": quick_hash(), **more}
    return {
        "ietf-system:system": {"authentication": {"user": [user]}},
        "ietf-netconf-acm:nacm": {"groups": {"group": [{"name": group, "user-name": [name]}]}},
    }


def stored_keys(client, name="c"):
    """Return a chain's keys as configured, by id."""
    reply = client.get(f"{CHAINS}/key-chain={name}?content=config")
    assert reply.status_code == 200, reply.text
    return {int(key["key-id"]): key for key in reply.json()["ietf-key-chain:key-chain"][0]["key"]}


def run_examples(page, node, directory):
    """Run a page's shell examples for a node, in a directory, and return what they print."""
    environment = {"PATH": f"{BIN}:{os.environ['PATH']}", "DIR": str(node.directory)}
    script = ["bash", "-ec", "\n".join(code_blocks(page))]
    shown = subprocess.run(script, cwd=directory, env=environment, capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr
    return shown.stdout
