"""Single keys on one node."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote as percent_encode

from keyturn.admin.nodes import Configurable
from keyturn.admin.place import AdminError, Place
from keyturn.admin.stopped import StoppedNode
from keyturn.admin.unstarted import store
from keyturn.components.settings import Settings
from keyturn.engine.errors import quote
from keyturn.platforms.secrets import KEYED_HASH_OCTETS, PORTABLE_LENGTH
from keyturn.rollover.secret_files import as_line, as_text, make_secret, read_secrets
from keyturn.security.files import write_file
from keyturn.tools.client import Client, Json, NotFound
from keyturn_common.times import format_time
from keyturn_datapath.keychain import Secret

CHAINS = "ietf-key-chain:key-chains"
_NEVER = {"start-date-time": "1993-01-02T00:00:00Z", "end-date-time": "1993-01-02T00:00:00Z"}


@dataclass
class Reached:
    client: Client

    def read(self, top: str) -> Json:
        found: Json = {}
        with suppress(NotFound):
            found = self.client.get(f"{top}?content=config")[top]
        return found

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        self.client.change(merge, remove)


@dataclass
class NotRunning:
    directory: Path

    def read(self, top: str) -> Json:
        with closing(StoppedNode(Place(self.directory))) as node:
            return node.read(top)

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        store(Settings(self.directory), merge, remove)


def secret_for(algorithm: str, given: str | None, out: Path | None) -> Secret:
    """Read a secret, or make one. It is in `out` before any node has it."""
    lengths = {each.value: octets for each, octets in KEYED_HASH_OCTETS.items()}
    length = lengths.get(algorithm.rpartition(":")[2], PORTABLE_LENGTH)
    secret, *more = read_secrets(given) if given else [make_secret(length)]
    if more:
        raise AdminError(f"{given} has {1 + len(more)} secrets, and one is needed")
    if out and out.exists():
        raise AdminError(f"{out} exists, and may hold the secret of a key in use. Name a new file.")
    if out:
        write_file(out, f"{as_line(secret)}\n".encode())
    return secret


def key_entry(key_id: int, algorithm: str, secret: Secret) -> Json:
    text = as_text(secret)
    written = {"keystring": text} if text else {"hexadecimal-string": secret.reveal().hex(":")}
    return {"key-id": str(key_id), "crypto-algorithm": algorithm, "key-string": written}


def chain_with(name: str, key: Json) -> Json:
    return {CHAINS: {"key-chain": [{"name": name, "key": [key]}]}}


class Chain:
    """A chain as it is now, which need not exist."""

    def __init__(self, node: Configurable, name: str) -> None:
        self._node, self._name = node, name
        chains = node.read(CHAINS).get("key-chain", ())
        keys = (key for chain in chains if chain["name"] == name for key in chain.get("key", ()))
        self.ids = {int(key["key-id"]) for key in keys}

    def add(
        self, key_id: int | None, algorithm: str, secret: Callable[[], Secret], start: float | None
    ) -> int:
        """Without a start, a chain's first key is sent at once, and any other is only accepted."""
        key_id = max(self.ids, default=0) + 1 if key_id is None else key_id
        if key_id in self.ids:
            raise AdminError(f"key chain {quote(self._name)} has a key {key_id} already")
        entry = key_entry(key_id, algorithm, secret())
        if self.ids or start is not None:
            send = _NEVER if start is None else {"start-date-time": format_time(start)}
            entry["lifetime"] = {"send-lifetime": send, "accept-lifetime": {"always": [None]}}
        self._node.change(chain_with(self._name, entry))
        return key_id

    def revoke(self, key_id: int) -> None:
        entry = {"key-id": str(self._known(key_id)), "keyturn-key-chain:revoked": True}
        self._node.change(chain_with(self._name, entry))

    def remove(self, key_id: int) -> None:
        chain = percent_encode(self._name, safe="")
        self._node.change({}, [f"/{CHAINS}/key-chain={chain}/key={self._known(key_id)}"])

    def _known(self, key_id: int) -> int:
        if key_id not in self.ids:
            raise AdminError(f"key chain {quote(self._name)} has no key {key_id}")
        return key_id
