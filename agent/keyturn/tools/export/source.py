"""The chain to export, with its secrets."""

import json
from collections.abc import Mapping
from pathlib import Path

from keyturn.tools.chain_file import parse_chains
from keyturn.tools.client import Client, NotFound
from keyturn.tools.errors import ToolError
from keyturn_common.text import printable
from keyturn_datapath.keychain import KeyChain

_CHAINS = "ietf-key-chain:key-chains"
_MOST_NAMED = 20


def configured_chains(client: Client, key_encryption_key: Path | None) -> dict[str, KeyChain]:
    """Read a node's running configuration. The key file is opened only if secrets are wrapped."""
    try:
        reply = client.get(f"{_CHAINS}?content=config")
    except NotFound:
        return {}
    wrapped = reply.get(_CHAINS, {}).get("aes-key-wrap", {}).get("enable")
    document = json.dumps(reply).encode()
    return parse_chains(document, client.place, key_encryption_key if wrapped else None)


def choose_chain(chains: Mapping[str, KeyChain], name: str | None) -> KeyChain:
    """Return the chain of that name. The only chain needs none."""
    if not chains:
        raise ToolError("There is no key chain, or you may not read any.")
    if name is None and len(chains) == 1:
        (name,) = chains
    if name is not None and name in chains:
        return chains[name]
    cause = "Choose a chain with --chain" if name is None else f"There is no key chain {name!r}"
    names = printable(", ".join(sorted(chains)[:_MOST_NAMED]))
    raise ToolError(f"{cause}. These exist: {names}{', ...' * (len(chains) > _MOST_NAMED)}.")
