"""A real node that is killed, or whose disk fails, loses no commit and half applies none."""

import itertools
import os
import random
import resource
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from harness.node import PASSWORD, Node
from harness.paths import LONG, find_program
from tests.support.keyed import chain, key
from tests.support.linked import adjacency_holding, linked
from tests.support.netconf import IETF, Client, edit_config
from tests.support.owner import CHAINS, patch, stored_keys, write

KILLS = 200 if LONG else 4


def generation(number):
    """Return the secrets of one commit, by chain and id. Each changes, adds and deletes keys."""
    ids = range(number % 7, number % 7 + (400 if number % 5 == 0 else 10))
    return {name: dict.fromkeys(ids, f"generation {number}") for name in "ab"}


def commit_by_restconf(client, secrets):
    chains = [
        {"name": name, "key": [key(*pair) for pair in keys.items()]}
        for name, keys in secrets.items()
    ]
    reply = client.put(CHAINS, json={"ietf-key-chain:key-chains": {"key-chain": chains}})
    assert reply.is_success, reply.text


def commit_by_netconf(client, secrets):
    entry = (
        "<key><key-id>{}</key-id><crypto-algorithm>hmac-sha-256</crypto-algorithm>"
        "<key-string><keystring>{}</keystring></key-string></key>"
    ).format
    for name, keys in secrets.items():
        content = "".join(itertools.starmap(entry, keys.items()))
        one = f'<key-chain nc:operation="replace"><name>{name}</name>{content}</key-chain>'
        client.ok(
            edit_config(f'<key-chains xmlns="{IETF}key-chain">{one}</key-chains>', "candidate")
        )
    client.ok("<commit/>")


def found_on(node):
    return {
        name: {i: k["key-string"]["keystring"] for i, k in stored_keys(node.http, name).items()}
        for name in "ab"
    }


def keep_committing(commit, client, number, under_way):
    """Return the last generation that was acknowledged before the node died."""
    with suppress(httpx.TransportError, EOFError, OSError):
        while True:
            commit(client, generation(number + 1))
            number += 1
            under_way.set()
    return number


@pytest.mark.timeout(60 + 30 * KILLS)
def test_every_acknowledged_commit_outlives_a_kill_and_none_is_half_applied(tmp_path):
    chance, node, number = random.Random(5), Node(tmp_path / "node").start(), 0
    try:
        for kill in range(KILLS):
            commit = commit_by_netconf if kill % 2 else commit_by_restconf
            client = Client(node.netconf_port, "admin", PASSWORD) if kill % 2 else node.client()
            with client, ThreadPoolExecutor(1) as thread:
                under_way = threading.Event()
                writer = thread.submit(keep_committing, commit, client, number, under_way)
                assert under_way.wait(60)
                threading.Event().wait(chance.uniform(0, 0.3))
                node.kill()
                number = writer.result()
            found = found_on(node.start())
            if found != generation(number):  # Stored, but its answer had not left.
                number += 1
                assert found == generation(number)
    finally:
        node.kill()


def test_a_write_that_fails_refuses_the_commit_and_a_later_one_works(tmp_path):
    """A limit on the size of files makes writes fail as on a broken disk, without root."""
    with linked(tmp_path) as (node, neighbor):
        with node, adjacency_holding(node, neighbor):
            limits = resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (1000, limits[1]))
            assert_refused(node)
            resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, limits)
            write(node.http, chain(key(2), name="later"))
        with node:
            assert stored_keys(node.http, "later").keys() == {2}
            assert node.http.get(f"{CHAINS}/key-chain=refused").status_code == 404


def assert_refused(node, cause=""):
    reply = patch(node.http, chain(*map(key, range(500)), name="refused"))
    assert reply.status_code == 500 and f"could not be stored ({cause}" in reply.text, reply.text
    assert node.http.get(f"{CHAINS}/key-chain=refused").status_code == 404


def can_mount():
    trial = ["unshare", "--map-root-user", "--mount", "mount", "-t", "tmpfs", "none", "/tmp"]
    programs = all(map(find_program, ("unshare", "nsenter", "mount")))
    return programs and subprocess.run(trial, capture_output=True).returncode == 0


@pytest.mark.skipif(not can_mount(), reason="needs a mount namespace")
def test_a_read_only_or_full_disk_refuses_commits_and_routing_goes_on(tmp_path):
    directory = tmp_path / "node"
    # Otherwise mount repeats the owner's id, which means nothing inside the user namespace.
    remount = "mount --options-mode ignore -o remount"
    on_a_small_read_only_disk = (
        f'cd "{directory}" && mount -t tmpfs -o size=2m,mode=700 none "$PWD" && cp -a ./* "$PWD"'
        f' && {remount},ro "$PWD" && exec "$@"'
    )
    wrapper = ("unshare", "--map-root-user", "--mount", "sh", "-c", on_a_small_read_only_disk, "-")
    with linked(tmp_path) as (first_start, neighbor):
        first_start.start().stop()
        with Node(directory, wrapper=wrapper) as node, adjacency_holding(node, neighbor):
            assert_refused(node)
            enter = ["nsenter", "-t", str(node.process.pid), "-U", "-m", "--preserve-credentials"]
            subprocess.run([*enter, *f"{remount},rw".split(), directory], check=True)
            write(node.http, chain(key(2), name="first"))

            filler = Path(f"/proc/{node.process.pid}/root{directory}/filler")
            with pytest.raises(OSError, match="No space"):
                filler.write_bytes(os.urandom(4 << 20))
            assert_refused(node, "database or disk is full")
            filler.unlink()
            write(node.http, chain(key(3), name="second"))
