"""What passes between the key chains and a consumer of their keys."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from keyturn.components.component import Configuration
from keyturn_datapath.keychain import KeyChain, Use


@dataclass(frozen=True)
class KeyChange:
    """A commit, as it concerns one consumer. Chains are immutable, and may be kept."""

    config: Configuration
    uses: Sequence[Use]
    chains: Mapping[str, KeyChain]
    """Those that the uses name. One that has not changed is the same object as before."""
    previous_uses: Sequence[Use]
    previous_chains: Mapping[str, KeyChain]
    """Those that the old or the new uses name, as they were."""
    changed_keys: Mapping[str, Collection[int]]
    """For a chain that is named here, the only ids at which it differs from before."""
    rewritten: Collection[tuple[str, int]]
    """Secrets written by a user who may not read them. Each must count as changed, whether or
    not it is, so that a guess learns nothing."""
    is_request: bool
    """False at the start and in a rollback, which nothing that merely protects peers may stop."""
    time: float

    @property
    def touches_chains(self) -> bool:
        return any(self.previous_chains.get(name) is not it for name, it in self.chains.items())


@dataclass(frozen=True, slots=True)
class SendKeyChange:
    """A use has begun to send another key. An id is None where nothing is sent."""

    use: str
    time: float
    key_chain: str | None
    key_id: int | None
    old_key_chain: str | None
    old_key_id: int | None
