"""What a use of a chain can take."""

from dataclasses import dataclass

from .algorithms import Algorithm

HIGHEST_KEY_ID = 2**64 - 1


@dataclass(frozen=True, slots=True)
class SecretLengths:
    """A range of lengths in octets, both ends included."""

    shortest: int
    longest: int
    #: None stands for every algorithm that has no range of its own.
    algorithm: Algorithm | None = None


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
