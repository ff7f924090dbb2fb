"""What every secret store does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from keyturn.rollover.model import KeyInfo
from keyturn.rollover.secret_files import as_line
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
