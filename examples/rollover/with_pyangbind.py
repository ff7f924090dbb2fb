"""Schedule a new key on every node, with pyangbind objects in place of XML.

    python with_pyangbind.py INVENTORY CHAIN SECONDS

It suits a chain that is used by lifetime. In SECONDS the nodes switch to the new key by themselves,
and five minutes later they stop accepting the old one.
"""

import secrets
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from xml.sax.saxutils import escape

import yaml
from pyangbind.lib.serialise import pybindIETFXMLDecoder, pybindIETFXMLEncoder
from with_ncclient import KEY_CHAIN, NETCONF, connect

from keyturn import classes

LONG_AGO = "1993-01-02T00:00:00Z"
OVERLAP = timedelta(minutes=5)


def read_chain(node, name):
    entry = f"<key-chain><name>{escape(name)}</name></key-chain>"
    reply = node.get(("subtree", f'<key-chains xmlns="{KEY_CHAIN}">{entry}</key-chains>'))
    root = pybindIETFXMLDecoder.decode(reply.data_xml.encode(), classes, "ietf_key_chain")
    return root.key_chains.key_chain[name]


def merge(nodes, root):
    xml = pybindIETFXMLEncoder.serialise(root.key_chains)
    for node in nodes:
        node.edit_config(f'<config xmlns="{NETCONF}">{xml}</config>', target="running")


def key_in_new_edit(name, key_id):
    root = classes.ietf_key_chain()
    return root, root.key_chains.key_chain.add(name).key.add(key_id)


def check_that_lifetimes_choose(nodes, name):
    for node in nodes:
        for use in read_chain(node, name).use.values():
            if not use.by_lifetime:
                sys.exit(f"{use.consumer} {use.name} names its key by id, so it would not switch.")


def roll(nodes, name, switch):
    check_that_lifetimes_choose(nodes, name)
    chain = read_chain(nodes[0], name)
    keys = {int(key.key_id): key for key in chain.key.values()}
    old = keys[chain.send_key_id]
    new_id = next(n for n in range(1, 256) if n not in keys)

    # 1. Every node accepts the new key, and none sends it: that lifetime ends as it starts.
    root, key = key_in_new_edit(name, new_id)
    key.crypto_algorithm = old.crypto_algorithm
    key.key_string.keystring = secrets.token_hex(32)
    key.lifetime.accept_lifetime.always = True
    key.lifetime.send_lifetime.start_date_time = switch.isoformat()
    key.lifetime.send_lifetime.end_date_time = switch.isoformat()
    merge(nodes, root)

    # 2. From the switch on it has the latest start, so it is the key that is sent.
    root, key = key_in_new_edit(name, new_id)
    key.lifetime.send_lifetime.no_end_time = True
    merge(nodes, root)

    # 3. Only now that every node will switch does the old key get an end.
    root, key = key_in_new_edit(name, old.key_id)
    for holder in ("send_lifetime", "accept_lifetime"):  # FRR ignores an end that has no start.
        start = getattr(old.lifetime, holder).start_date_time
        start = start or old.lifetime.send_accept_lifetime.start_date_time or LONG_AGO
        getattr(key.lifetime, holder).start_date_time = start
    key.lifetime.send_lifetime.end_date_time = switch.isoformat()
    key.lifetime.accept_lifetime.end_date_time = (switch + OVERLAP).isoformat()
    merge(nodes, root)


def main(inventory, name, seconds):
    with open(inventory) as file:
        hosts = yaml.safe_load(file)["all"]["hosts"]
    with ExitStack() as sessions:
        nodes = [sessions.enter_context(connect(host)) for host in hosts.values()]
        for node in nodes:
            node.lock("running")
        switch = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=int(seconds))
        roll(nodes, name, switch)
        chain = read_chain(nodes[-1], name)
    print(f"Key {chain.next_send_key_id} is sent from {chain.next_change}.")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
