"""Views and jobs as text that an engine can pass between machines. Secrets are left out."""

import base64
import json
import zlib
from dataclasses import fields, is_dataclass
from enum import Enum
from typing import Any

from keyturn.rollover import model
from keyturn.rollover.errors import FleetError
from keyturn.rollover.planning import job
from keyturn_datapath import keychain
from keyturn_datapath.keychain import Secret

_FORMAT, _LARGEST = "kt1.", 64 << 20
_RECORDS: tuple[Any, ...] = (
    *(model.NodeView, model.ChainInfo, model.KeyInfo, model.Clock, model.Abilities, model.Reported),
    *(job.Job, job.Kind, keychain.Lifetime, keychain.LastKeyExpiry, keychain.Algorithm),
    *(keychain.Limits, keychain.SecretLengths, keychain.Use, keychain.UseState, keychain.Peer),
    *(keychain.RelayedKey, keychain.WrittenSelection, keychain.PathStep, keychain.KeySelection),
    keychain.ActiveKey,
)
_MAKERS: dict[str, Any] = {
    **{kind.__name__: kind for kind in _RECORDS},
    "tuple": lambda *items: items,
    "list": lambda *items: items,
    "frozenset": lambda *items: frozenset(items),
    "dict": lambda *pairs: dict(pairs),
    "bytes": bytes.fromhex,
}


def _plain(value: Any) -> Any:
    """Return JSON in which an array is the name of a type, and then its parts."""
    parts: Any = value
    if isinstance(value, Secret):
        return None
    if isinstance(value, Enum | bytes):
        parts = [value.hex() if isinstance(value, bytes) else value.value]
    elif is_dataclass(value):
        parts = [getattr(value, each.name) for each in fields(value)]
    elif isinstance(value, dict):
        parts = value.items()
    elif not isinstance(value, tuple | list | frozenset):
        return value
    return [type(value).__name__, *map(_plain, parts)]


def _made(plain: Any) -> Any:
    return _MAKERS[plain[0]](*map(_made, plain[1:])) if isinstance(plain, list) else plain


def encode(kind: str, value: object) -> str:
    """The text is base64, so that no engine takes a name in it for a template."""
    packed = zlib.compress(json.dumps([kind, _plain(value)]).encode())
    return _FORMAT + base64.urlsafe_b64encode(packed).decode()


def decode(kind: str, token: str) -> Any:
    try:
        packed = base64.urlsafe_b64decode(token.strip().removeprefix(_FORMAT))
        found, plain = json.loads(zlib.decompressobj().decompress(packed, _LARGEST))
        if found == kind:
            return _made(plain)
    except (ValueError, LookupError, TypeError, zlib.error, RecursionError):
        pass
    raise FleetError(f"This is not a {kind} that this release of keyturn has made.")
