"""Replace RIFT's outer key on every node, with ncclient alone.

    python with_ncclient.py INVENTORY OLD_ID NEW_ID

It suits nodes that name the key with `active-key` in /rift/outer-authentication.
"""

import secrets
import sys
import time
from contextlib import ExitStack

import yaml
from ncclient import manager

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
KEY_CHAIN = "urn:ietf:params:xml:ns:yang:ietf-key-chain"
RIFT = "urn:keyturn:yang:rift"
NEIGHBORS = f'<rift xmlns="{RIFT}"><interface><neighbor/></interface></rift>'


def connect(host):
    return manager.connect(
        host=host["ansible_host"],
        port=host["ansible_port"],
        username=host["ansible_user"],
        password=host["ansible_password"],
        hostkey_b64=host["ssh_host_key"].split()[1],
        allow_agent=False,
        look_for_keys=False,
    )


def edit(nodes, selection, key=""):
    """Make one change on every node. An error ends the script before the next pass."""
    config = f"""
      <config xmlns="{NETCONF}" xmlns:op="{NETCONF}">
        <key-chains xmlns="{KEY_CHAIN}"><key-chain><name>rift</name>{key}</key-chain></key-chains>
        <rift xmlns="{RIFT}"><outer-authentication>{selection}</outer-authentication></rift>
      </config>"""
    for node in nodes:
        node.edit_config(config, target="running")


def keys_heard(node):
    data = node.get(("subtree", NEIGHBORS)).data_ele
    return {int(leaf.text) for leaf in data.iter(f"{{{RIFT}}}outer-key-id")}


def roll(nodes, old, new):
    # 1. Every node accepts the new key, and none sends it.
    key = f"""
      <key op:operation="create">
        <key-id>{new}</key-id>
        <crypto-algorithm>hmac-sha-256</crypto-algorithm>
        <key-string><keystring>{secrets.token_hex(32)}</keystring></key-string>
      </key>"""
    edit(nodes, f"<accept-key>{new}</accept-key>", key)

    # 2. Every node sends the new key, and still accepts the old one.
    edit(nodes, f"<active-key>{new}</active-key><accept-key>{old}</accept-key>")
    deadline = time.monotonic() + 60
    while any(old in keys_heard(node) for node in nodes):
        if time.monotonic() > deadline:
            sys.exit(f"A neighbor still signs with key {old}. Is it in the inventory?")
        time.sleep(0.5)

    # 3. The old key goes.
    edit(
        nodes,
        f'<accept-key op:operation="delete">{old}</accept-key>',
        f'<key op:operation="delete"><key-id>{old}</key-id></key>',
    )


def main(inventory, old, new):
    with open(inventory) as file:
        hosts = yaml.safe_load(file)["all"]["hosts"]
    with ExitStack() as sessions:
        nodes = [sessions.enter_context(connect(host)) for host in hosts.values()]
        for node in nodes:
            node.lock("running")
        roll(nodes, int(old), int(new))
    print(f"Key {new} has replaced key {old} on {len(nodes)} nodes.")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
