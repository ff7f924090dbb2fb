"""What a use of a chain can take."""

from dataclasses import dataclass

from .algorithms import Algorithm
from .key import Key

HIGHEST_KEY_ID = 2**64 - 1
VISIBLE_ASCII = "".join(map(chr, range(33, 127)))


@dataclass(frozen=True, slots=True)
class SecretLengths:
    """A range of lengths in octets, both ends included."""

    shortest: int
    longest: int
    #: None stands for every algorithm that has no range of its own.
    algorithm: Algorithm | None = None

    def __str__(self) -> str:
        return f"{self.shortest} to {self.longest}"


@dataclass(frozen=True, slots=True)
class Limits:
    """The defaults limit nothing."""

    lowest_id: int = 0
    highest_id: int = HIGHEST_KEY_ID
    #: Ids in that range which the consumer keeps for itself.
    reserved_ids: frozenset[int] = frozenset()
    algorithms: frozenset[Algorithm] = frozenset(Algorithm)
    #: A secret must fit one of the ranges for its algorithm, if there are any.
    secret_lengths: tuple[SecretLengths, ...] = ()
    #: The characters that a secret may hold. None allows any octets.
    alphabet: str | None = None
    #: Changing the key that is sent takes the sessions down.
    resets_sessions: bool = False

    def allows_id(self, key_id: int) -> bool:
        return self.lowest_id <= key_id <= self.highest_id and key_id not in self.reserved_ids

    def lengths_for(self, algorithm: Algorithm) -> tuple[SecretLengths, ...]:
        own = tuple(each for each in self.secret_lengths if each.algorithm is algorithm)
        return own or tuple(each for each in self.secret_lengths if each.algorithm is None)

    def allows_length(self, algorithm: Algorithm, length: int) -> bool:
        ranges = self.lengths_for(algorithm)
        return not ranges or any(each.shortest <= length <= each.longest for each in ranges)

    def allows_characters(self, secret: bytes) -> bool:
        if self.alphabet is None:
            return True
        return set(secret.decode(errors="surrogateescape")) <= set(self.alphabet)

    def objection(self, key: Key) -> "Objection | None":
        """Say what of a key is past these limits, without a word about its secret's content."""
        if not self.allows_id(key.id):
            kept = "".join(f", without {each}" for each in sorted(self.reserved_ids))
            cause = f"its id is not in the range {self.lowest_id} to {self.highest_id}{kept}"
            return Objection("key-id-out-of-range", None, cause)
        if not isinstance(key.algorithm, Algorithm) or key.algorithm not in self.algorithms:
            known = ", ".join(each.value for each in Algorithm if each in self.algorithms)
            cause = f"its algorithm {key.algorithm.value} is not one of {known}"
            return Objection("unusable-algorithm", "crypto-algorithm", cause)
        if not key.secret:
            cause = "it has no secret"
            lacks = key.algorithm.needs_secret
            return Objection("key-without-secret", "key-string", cause) if lacks else None
        if not self.allows_length(key.algorithm, len(key.secret.reveal())):
            ranges = " or ".join(map(str, self.lengths_for(key.algorithm)))
            cause = f"with {key.algorithm.value}, its secret must have {ranges} octets"
            return Objection("unusable-secret", "key-string", cause)
        if not self.allows_characters(key.secret.reveal()):
            cause = f"its secret may hold only {_described(self.alphabet or '')}"
            return Objection("unusable-secret", "key-string", cause)
        return None


@dataclass(frozen=True, slots=True)
class Objection:
    app_tag: str
    #: The child of the key that is at fault, or None for its id.
    leaf: str | None
    cause: str


def _described(alphabet: str) -> str:
    lacking = sorted(set(VISIBLE_ASCII) - set(alphabet))
    if len(lacking) > len(alphabet) // 2:
        return f"the characters {alphabet}"
    spaces = "" if " " in alphabet else ", with no spaces"
    return f"printable ASCII{spaces}" + (f" and none of {' '.join(lacking)}" if lacking else "")
