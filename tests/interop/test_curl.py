"""curl does real work on a real node, by the manual's recipes."""

import json
import os
import subprocess

import pytest

from harness.node import Node
from harness.paths import needs_program
from tests.support.docs import code_blocks
from tests.support.keyed import chain, key
from tests.support.restconf import DATA, JSON, notification

pytestmark = needs_program("curl")

CHAINS = f"{DATA}/ietf-key-chain:key-chains"


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with Node(tmp_path_factory.mktemp("curl") / "node") as node:
        yield node


@pytest.fixture
def shell(node, tmp_path):
    """Runs commands after the manual's first block, which defines `api`."""
    environment = {
        "PATH": os.environ["PATH"],
        "DIR": str(node.directory),
        "URL": node.url,
        "PASSWORD": node.password,
    }

    def run(script, status=0):
        command = ["bash", "-ec", code_blocks("docs/restconf.md")[0] + script]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == status, done.stderr + done.stdout
        return done.stdout

    return run


def events(output):
    return [notification(line[6:]) for line in output.splitlines() if line.startswith("data: ")]


def test_the_manual_s_recipes_work(node, shell):
    _, *recipes, push = code_blocks("docs/restconf.md")
    _, state, _, patched, _, replayed = map(shell, recipes)
    assert '{"key-id":"2","send-lifetime-active":false}' in state and "example" not in state
    assert '"ok":[null]' in patched
    assert sum("config-change" in name for name, _ in events(replayed)) >= 6
    (stored,) = node.http.get(f"{CHAINS}/key-chain=fabric?content=config").json().popitem()[1]
    assert stored["description"] == "all links"
    secrets = [entry["key-string"]["keystring"] for entry in stored["key"]]
    assert secrets == ["example two", "example three"]
    # With time to spare for a slow machine, and only until the first update.
    first = shell(push.replace("2 seconds", "1 hour").rstrip() + " | head -n 1")
    ((name, update),) = events(first)
    chains = update["datastore-contents"]["ietf-key-chain:key-chains"]["key-chain"]
    assert name == "ietf-yang-push:push-update"
    assert {"name": "fabric", "keyturn-key-chain:send-key-id": "3"} in chains


def test_discovery_leads_to_the_modules(shell):
    assert 'href="/restconf"' in shell("api /.well-known/host-meta")
    entry = "ietf-yang-library:modules-state/module=ietf-key-chain,2017-06-15/schema"
    location = json.loads(shell(f"api {DATA}/{entry}"))["ietf-yang-library:schema"]
    assert shell(f"URL= api {location}").startswith("module ietf-key-chain {")


def test_a_large_upload_that_asks_to_continue_arrives(node, shell, tmp_path):
    (tmp_path / "big.json").write_text(json.dumps(chain(*map(key, range(300)), name="big")))
    shell('api $CHAINS -X PATCH -H "$JSON" -H "Expect: 100-continue" --upload-file big.json')
    assert len(node.http.get(f"{CHAINS}-state/key-chain=big/key").json().popitem()[1]) == 300


@pytest.mark.parametrize(
    "options", ["--http1.0", "--http2", "--compressed", "--anyauth", "--tls-max 1.2"]
)
def test_curl_s_other_ways_to_ask_work(shell, options):
    assert shell(f"api /restconf {options} -o /dev/null -w '%{{content_type}}'") == JSON


def test_forgetting_the_content_type_is_explained(shell):
    assert "Set Content-Type to" in shell("api $CHAINS -X PATCH -d {}", status=22)
