"""What every secret store does."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import quote

from keyturn.rollover.model import KeyInfo
from keyturn.rollover.secret_files import as_line, from_line
from keyturn_common.files import decode_stream
from keyturn_datapath.keychain import Secret, format_time


@dataclass(frozen=True, slots=True)
class StoredKey:
    chain: str
    key_id: int
    algorithm: str
    secret: Secret
    created: float

    @classmethod
    def of(cls, chain: str, key: KeyInfo, now: float) -> StoredKey:
        assert key.secret is not None
        return cls(chain, key.id, key.algorithm, key.secret, now)

    def members(self) -> dict[str, object]:
        """The secret is written as in a file of secrets."""
        return {
            "chain": self.chain,
            "key-id": self.key_id,
            "algorithm": self.algorithm,
            "secret": as_line(self.secret),
            "check-value": self.secret.check_value.hex(":"),
            "created": format_time(int(self.created)),
        }


class SecretStore(ABC):
    """Only ever added to, and keyed by chain, id and check value. Methods raise FleetError."""

    @abstractmethod
    def put(self, keys: Sequence[StoredKey]) -> None:
        """Return only once all are kept durably. Keeping a key again does no harm."""

    @abstractmethod
    def get(self, chain: str, key_id: int, check_value: bytes) -> Secret | None: ...


def entry_name(chain: str, key_id: int, check_value: bytes) -> tuple[str, str]:
    """Return a folder and a name in it, which no chain's name can lead out of."""
    return quote(chain, safe="").replace(".", "%2E"), f"{key_id}-{check_value.hex()}"


def as_json(key: StoredKey) -> bytes:
    return json.dumps(key.members()).encode() + b"\n"


def secret_in(content: bytes, check_value: bytes) -> Secret | None:
    """Find a secret among lines, each of which is a record in JSON or the secret alone."""
    for line in "".join(decode_stream([content])).splitlines():
        texts = [line]
        with suppress(ValueError, LookupError, TypeError):
            texts.append(str(json.loads(line)["secret"]))
        for secret in map(from_line, texts):
            if secret.check_value == check_value:
                return secret
    return None
