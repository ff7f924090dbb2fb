"""One key of a chain, and the secret inside it."""

import hmac
from dataclasses import dataclass, field

from .algorithms import Algorithm, Fingerprinter, ForeignAlgorithm
from .lifetime import ALWAYS, Lifetime


class Secret:
    """Octets that no `repr`, `str` or format shows. An empty secret is false."""

    __slots__ = ("_octets",)

    def __init__(self, octets: bytes) -> None:
        self._octets = octets

    def reveal(self) -> bytes:
        return self._octets

    @property
    def check_value(self) -> bytes:
        """Three octets by which two nodes can tell that they hold the same secret."""
        return hmac.digest(self._octets, b"keyturn check value", "sha256")[:3]

    def __bool__(self) -> bool:
        return bool(self._octets)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Secret) and hmac.compare_digest(self._octets, other._octets)

    def __hash__(self) -> int:
        return hash(self._octets)

    def __repr__(self) -> str:
        return "Secret(<hidden>)"


@dataclass(frozen=True, slots=True)
class Key:
    """A key. Keys are equal when their settings are."""

    id: int
    algorithm: Algorithm | ForeignAlgorithm
    secret: Secret | None = None
    send: Lifetime = ALWAYS
    accept: Lifetime = ALWAYS
    revoked: bool = False
    _keyed: Fingerprinter | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def can_sign(self) -> bool:
        """Whether the key has a fingerprint: its algorithm has, and it lacks no secret."""
        if self.algorithm is Algorithm.CLEARTEXT or isinstance(self.algorithm, ForeignAlgorithm):
            return False
        return bool(self.secret) or not self.algorithm.needs_secret

    @property
    def sendable(self) -> bool:
        """Whether lifetimes could ever choose this key for sending."""
        return not self.revoked and not self.send.never

    @property
    def fingerprint(self) -> Fingerprinter:
        """The function from payload to fingerprint, keyed once. ValueError unless `can_sign`."""
        keyed = self._keyed
        if keyed is None:
            if not self.can_sign or isinstance(self.algorithm, ForeignAlgorithm):
                raise ValueError(f"key {self.id} has no secret, or an algorithm that cannot sign")
            keyed = self.algorithm.keyed(self.secret.reveal() if self.secret else b"")
            object.__setattr__(self, "_keyed", keyed)
        return keyed

    def signs_like(self, other: "Key") -> bool:
        """Whether both keys give the same fingerprints."""
        return self.algorithm == other.algorithm and (
            self.secret == other.secret or not self.algorithm.needs_secret
        )
