"""What the router reports as it happens. `time` is in POSIX seconds."""

from dataclasses import dataclass

from keyturn_datapath.rift.config import Purpose
from keyturn_datapath.rift.state import LinkState


@dataclass(frozen=True, slots=True)
class AdjacencyChanged:
    time: float
    interface: str
    old_state: LinkState
    new_state: LinkState
    neighbor_system_id: int | None
    reason: str


@dataclass(frozen=True, slots=True)
class SendKeyChanged:
    """A key id is 0 for unauthenticated, and None while nothing can be sent."""

    time: float
    purpose: Purpose
    #: None for the origin key.
    interface: str | None
    key_chain: str | None
    old_key_id: int | None
    new_key_id: int | None
    old_key_chain: str | None


@dataclass(frozen=True, slots=True)
class AuthenticationFailed:
    """Limited in rate: `suppressed` counts the failures left out since the last report."""

    time: float
    interface: str
    source: str
    #: The name of the error counter that rose.
    counter: str
    key_id: int | None
    cause: str
    suppressed: int


Event = AdjacencyChanged | SendKeyChanged | AuthenticationFailed
