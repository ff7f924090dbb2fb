"""The key chains that are loaded, and the checks on what comes back."""

import secrets
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import orjson
from lxml import etree

from benchmarks.management.clients import NETCONF, WrongAnswer

KEYS_PER_CHAIN = 10
_NAMESPACE = "urn:ietf:params:xml:ns:yang:ietf-key-chain"
_PERIOD, _OVERLAP = timedelta(days=30), timedelta(hours=1)
_ENDS = [
    f"lifetime/{lifetime}-lifetime/{end}-date-time"
    for lifetime in ("send", "accept")
    for end in ("start", "end")
]


class Key(NamedTuple):
    secret: str
    ends: tuple[datetime, ...]
    """When sending starts and ends, and when accepting does."""


def _key_chains(content: str) -> str:
    return f'<key-chains xmlns="{_NAMESPACE}">{content}</key-chains>'


def _chain(name: str, content: str = "", attributes: str = "") -> str:
    return f"<key-chain{attributes}><name>{name}</name>{content}</key-chain>"


def _secret(secret: str) -> str:
    return f"<key-string><keystring>{secret}</keystring></key-string>"


def _key(key_id: int, key: Key) -> str:
    send, accept = (
        f"<start-date-time>{start:%FT%TZ}</start-date-time>"
        f"<end-date-time>{end:%FT%TZ}</end-date-time>"
        for start, end in (key.ends[:2], key.ends[2:])
    )
    return (
        f"<key><key-id>{key_id}</key-id><lifetime><send-lifetime>{send}</send-lifetime>"
        f"<accept-lifetime>{accept}</accept-lifetime></lifetime>"
        f"<crypto-algorithm>hmac-sha-256</crypto-algorithm>{_secret(key.secret)}</key>"
    )


def _text(element: etree._Element, path: str) -> str:
    return (element.findtext(path, "", {None: _NAMESPACE}) or "").strip()


class Chains:
    """What one server should hold: chains whose keys follow each other, the second sent now.

    All chains have one schedule, unless they are `staggered`.
    """

    def __init__(self, keys: int, prefix: str = "bench-", *, staggered: bool = False) -> None:
        self._prefix = prefix
        first = datetime.now(UTC).replace(microsecond=0) - 1.5 * _PERIOD
        self._held: dict[str, dict[int, Key]] = {}
        for number in range(keys):
            chain, place = divmod(number, KEYS_PER_CHAIN)
            start = first + place * _PERIOD + timedelta(seconds=chain * staggered)
            ends = (start, start + _PERIOD, start - _OVERLAP, start + _PERIOD + _OVERLAP)
            name = f"{prefix}{chain:05}"
            self._held.setdefault(name, {})[place + 1] = Key(secrets.token_hex(16), ends)
        self.names = list(self._held)
        self.middle = self.names[len(self.names) // 2]

    def creation(self) -> str:
        return _key_chains(
            "".join(
                _chain(name, "".join(_key(*item) for item in keys.items()))
                for name, keys in self._held.items()
            )
        )

    def removal(self) -> str:
        remove = f' xmlns:nc="{NETCONF}" nc:operation="remove"'
        return _key_chains("".join(_chain(name, attributes=remove) for name in self._held))

    def change_one_key(self) -> str:
        keys = self._held[self.middle]
        keys[1] = keys[1]._replace(secret=secrets.token_hex(16))
        content = f"<key><key-id>1</key-id>{_secret(keys[1].secret)}</key>"
        return _key_chains(_chain(self.middle, content))

    @staticmethod
    def get_config(name: str | None = None) -> str:
        chosen = f'<filter type="subtree">{_key_chains(_chain(name))}</filter>' if name else ""
        return f"<get-config><source><running/></source>{chosen}</get-config>"

    def check_config(self, reply: bytes, only: str | None = None) -> None:
        found = {
            name: {
                int(_text(key, "key-id")): Key(
                    _text(key, "key-string/keystring"),
                    tuple(datetime.fromisoformat(_text(key, end)) for end in _ENDS),
                )
                for key in chain.iterfind(f"{{{_NAMESPACE}}}key")
            }
            for chain in etree.fromstring(reply).iter(f"{{{_NAMESPACE}}}key-chain")
            if (name := _text(chain, "name")).startswith(self._prefix)
        }
        if found != ({only: self._held[only]} if only else self._held):
            raise WrongAnswer("get-config does not return the chains that were committed")

    def check_state(self, body: bytes, only: str | None = None) -> None:
        (top,) = orjson.loads(body).values()
        found = {
            chain["name"]: [key["send-lifetime-active"] for key in chain["key"]]
            for chain in (top if only else top["key-chain"])
            if chain["name"].startswith(self._prefix)
        }
        sending = [place == 1 for place in range(KEYS_PER_CHAIN)]
        if found != dict.fromkeys([only] if only else self._held, sending):
            raise WrongAnswer("key-chains-state does not show each chain sending its second key")
