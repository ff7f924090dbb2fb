"""What every view reads and returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import quote

from keyturn.tools.client import Client, Json, NotFound
from keyturn.tools.errors import ToolError

#: The module that adds to key chains, as it starts a member's name.
KEYTURN = "keyturn-key-chain:"


@dataclass(frozen=True, slots=True)
class Report:
    #: The state, with the models' names.
    data: Json
    #: The same for a person. Whatever came from a user or a neighbor has been made printable.
    lines: Iterable[str]


def read_rift(client: Client, *fields: str) -> Json:
    selected = quote(";".join(("system-id", "name", *fields)))
    try:
        rift: Json = client.get(f"keyturn-rift:rift?fields={selected}")["keyturn-rift:rift"]
    except NotFound:
        raise ToolError("RIFT is not configured on this node, or you may not read it.") from None
    return rift


def read_chains(client: Client, name: str | None = None) -> list[Json]:
    """Return the state of one chain, or of all. It never holds a secret."""
    path = "ietf-key-chain:key-chains-state"
    chains: list[Json]
    try:
        if name is None:
            chains = client.get(path)[path].get("key-chain", [])
        else:
            reply = client.get(f"{path}/key-chain={quote(name, safe='', errors='replace')}")
            chains = reply["ietf-key-chain:key-chain"]
    except NotFound:
        chains = []
    return chains


def keys_of(chain: Json) -> list[Json]:
    return sorted(chain.get("key", []), key=lambda key: int(key["key-id"]))


def algorithm_of(key: Json) -> str:
    return str(key.get("crypto-algorithm", "")).rpartition(":")[2]


def to_the_second(time: str | None) -> str | None:
    """Drop the fraction from a time that state gives in UTC."""
    return time and f"{time[:19]}Z"
