"""What an operator asks for, and the pieces of work that it comes down to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from keyturn.rollover.model import KeyInfo, NodeView
from keyturn_datapath.keychain import Secret, format_time

DEFAULT_OVERLAP = 300
DEFAULT_ALGORITHM = "hmac-sha-256"

Preview = Callable[[NodeView, NodeView, bool], Sequence[str]]
"""From a node, the same after an edit, and whether that is to be confirmed, to its requests."""


@dataclass(frozen=True, slots=True)
class Request:
    """A rollover of one chain."""

    chain: str
    #: One for each new key, in the order of their ids, or one for all. Without any, they are made.
    secrets: tuple[Secret, ...] = ()
    #: By default each new key has the algorithm of the key that it replaces.
    algorithm: str | None = None
    #: Stage a switch for this time, in seconds since 1970, and return.
    at: float | None = None
    #: The clock skew to allow for, in seconds.
    overlap: int = DEFAULT_OVERLAP
    #: Withdraw the keys of an unfinished rollover, if nobody sends them.
    abort: bool = False
    #: Get rid of this key, and of all that its leak exposes.
    revoke: int | None = None
    #: Also move what is unsigned to a key of the chain.
    authenticate: bool = False
    #: Hosts are left out that nobody has said are down, so one may be behind a link that is.
    limited: bool = False
    #: Of the secrets that are made. By default, the longest up to 43 that fits every use.
    secret_length: int | None = None
    #: Go on where a change of key takes sessions down, one link at a time.
    allow_reset: bool = False
    #: Make the chain if no node has it.
    create: bool = False
    #: These nodes switch first. Trouble switches them back.
    canary: frozenset[str] = frozenset()
    #: Also replace the keys that are staged or scheduled, and delete those that nobody sends.
    everything: bool = False
    #: Go on although a plan for several controllers has marked the chain.
    take_over: bool = False
    preview: Preview | None = None


class Kind(StrEnum):
    ROLL = "roll"
    FINISH = "finish"
    WITHDRAW = "withdraw"
    REMOVE = "remove"


@dataclass(frozen=True, slots=True)
class Job:
    kind: Kind
    #: The old id for each new one. A key that replaces none names itself, as in REMOVE.
    replaces: Mapping[int, int]
    #: The keys to create, with their secrets.
    new_keys: tuple[KeyInfo, ...] = field(default=(), compare=False)
    #: The old id 0 stands for unsigned packets, not for a key of that id.
    authenticates: bool = False
    at: float | None = None
    overlap: int = DEFAULT_OVERLAP
    allow_reset: bool = False
    canary: frozenset[str] = frozenset()
    #: With `at`: the markers go at once, which leaves the key an ordinary scheduled one.
    settles: bool = False
    #: The send start, and the new keys that get it, where a slice of the fleet could not tell.
    timing: tuple[float, frozenset[int]] | None = None

    @property
    def successors(self) -> dict[int, int]:
        """The new id for each old one."""
        return {old: new for new, old in self.replaces.items() if old != new}

    def __str__(self) -> str:
        ids = ", ".join(map(str, sorted(self.replaces)))
        if self.kind is Kind.WITHDRAW:
            return f"withdraw key {ids}, which no node sends"
        if self.kind is Kind.REMOVE:
            return f"remove key {ids}, which no node sends"
        if self.settles and self.at is not None:
            return f"schedule key {ids} for {format_time(self.at)}"
        text = ", ".join(self._pair(new, old) for new, old in sorted(self.replaces.items()))
        when = "" if self.at is None else f", switching at {format_time(self.at)}"
        return f"{'finish an earlier run: ' if self.kind is Kind.FINISH else ''}{text}{when}"

    def _pair(self, new: int, old: int) -> str:
        if old == new:
            return f"add key {new}"
        subject = "unsigned packets" if self.authenticates and old == 0 else f"key {old}"
        return f"replace {subject} with key {new}"
