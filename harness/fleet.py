"""Helpers for running the fleet commands against real nodes."""

import json

import yaml

from harness.commands import keyturn
from harness.waiting import wait_until
from keyturn.rollover import Fleet

CHAINS = "/restconf/data/ietf-key-chain:key-chains"


def report(inventory, *words):
    """Run a command with --json, and return its report, which must agree with its exit status."""
    ended = keyturn(*words, "--inventory", inventory, "--json")
    made = json.loads(ended.output)
    assert ended.status == made.get("exit_code", bool(made.get("findings"))), ended.errors
    return made


def roll(inventory, *words, chain="rift", outcome="done"):
    made = report(inventory, "rollover", "--chain", chain, "--yes", *words)
    assert made["outcome"] == outcome, made["errors"]
    return made


def refused(inventory, *words, **options):
    made = roll(inventory, *words, outcome="refused", **options)
    assert not made["applied"]
    return "\n".join(made["errors"])


def chains(inventory, name="rift"):
    with Fleet.from_inventory(inventory) as fleet:
        return fleet.read(name)


def common_keys(inventory, name="rift"):
    """Return the keys of a chain that is the same on every node, with no rollover under way."""
    first, *others = (chain.keys for chain in chains(inventory, name).values())
    assert all(keys == first for keys in others)
    assert all(key.replaces is None for key in first.values())
    return first


def write_inventory(file, hosts, **changes):
    """Write hosts, given as {name: variables}, with variables changed or (None) removed."""
    changed = {
        name: {n: v for n, v in (variables | changes).items() if v is not None}
        for name, variables in hosts.items()
    }
    file.write_text(yaml.safe_dump({"all": {"hosts": changed}}, sort_keys=False))
    return file


def hosts_of(lab):
    return {name: node.variables for name, node in lab.nodes.items()}


def harm(lab):
    """Return the flaps of every link, and the authentication errors of every node."""
    found = {}
    for name, node in lab.nodes.items():
        rift = node.rift()
        counters = {each["name"]: int(each["packets"]) for each in rift["security"]["counter"]}
        found[name] = counters["total-authentication-errors"]
        for link in rift["interface"]:
            assert link["state"] == "three-way", (name, link["name"], link.get("down-reason"))
            found[name, link["name"]] = link["flaps"]
    return found


def wait_for_hellos(lab):
    """Wait until every link has had packets from after now, so that harm would show."""

    def accepted(node):
        links = (link["security"]["counter"] for link in node.rift()["interface"])
        name = "non-empty-outer-fingerprint-accepted"
        return [int(c["packets"]) for counters in links for c in counters if c["name"] == name]

    before = {node: accepted(node) for node in lab.nodes.values()}
    for node, counts in before.items():
        wait_until(lambda n=node, c=counts: all(map(int.__gt__, accepted(n), c)), "a hello")


def merge(node, members):
    node.http.patch("/restconf/data", json={"ietf-restconf:data": members}).raise_for_status()


def chain_with(name, *keys):
    return {"ietf-key-chain:key-chains": {"key-chain": [{"name": name, "key": list(keys)}]}}


def key_entry(key_id, secret="a secret of sufficient length", **more):
    entry = {"key-id": str(key_id), "crypto-algorithm": "hmac-sha-256"}
    return entry | {"key-string": {"keystring": secret}} | more
