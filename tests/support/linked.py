"""A real node with a signed adjacency to a second one, which watches it."""

import json
from contextlib import contextmanager
from pathlib import Path

from harness.node import Node
from harness.waiting import wait_until
from tests.support.keyed import chain, key, link_ends, rift
from tests.support.owner import DATA


def configured(directory, members):
    """Return the arguments of a Node that starts with some configuration."""
    file = directory.with_suffix(".json")
    file.write_text(json.dumps(members))
    return directory, "--config", file


def link(node):
    reply = node.http.get(f"{DATA}/keyturn-rift:rift/interface=if0")
    return reply.json()["keyturn-rift:interface"][0]


def wait_for_adjacency(*nodes):
    wait_until(lambda: all(link(node)["state"] == "three-way" for node in nodes), "the adjacency")


def packets_accepted(node):
    counter = "ietf-key-chain:key-chains-state/key-chain=c/key=1/keyturn-key-chain:packets-accepted"
    (count,) = node.http.get(f"{DATA}/{counter}").json().values()
    return int(count)


@contextmanager
def adjacency_holding(node, neighbor):
    """Fail if the adjacency flaps in the block, or if the node is silent after it."""
    wait_for_adjacency(node, neighbor)
    flaps = [link(one)["flaps"] for one in (node, neighbor)]
    yield
    heard = packets_accepted(neighbor)
    wait_until(lambda: packets_accepted(neighbor) > heard, "another signed packet")
    assert [link(one)["flaps"] for one in (node, neighbor)] == flaps


@contextmanager
def linked(directory, **options):
    """Yield a node that is yet to start, and its running neighbor."""
    near, far = link_ends()
    node = Node(*configured(directory / "node", chain(key(1)) | rift(0, near)), **options)
    with Node(*configured(directory / "neighbor", chain(key(1)) | rift(1, far))) as neighbor:
        yield node, neighbor


def megabytes(node, field="VmRSS"):
    lines = Path(f"/proc/{node.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024
