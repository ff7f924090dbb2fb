"""Why a configuration is refused: what is wrong, where, and the way out."""

from dataclasses import dataclass
from enum import Enum

from keyturn_datapath.rift.config import Purpose


class RefusalKind(Enum):
    """The values serve as error-app-tags."""

    UNKNOWN_KEY_CHAIN = "unknown-key-chain"
    UNKNOWN_KEY = "unknown-key"
    KEY_WITHOUT_SECRET = "key-without-secret"
    UNUSABLE_ALGORITHM = "unusable-algorithm"
    KEY_ID_OUT_OF_RANGE = "key-id-out-of-range"
    NO_SEND_KEY = "no-send-key"
    KEY_NOT_STAGED = "key-not-staged"
    KEY_IN_USE = "key-in-use"
    INVALID_SYSTEM_ID = "invalid-system-id"
    INVALID_TRANSPORT = "invalid-transport"
    PORT_UNAVAILABLE = "port-unavailable"
    CANNOT_INSTALL_ROUTES = "cannot-install-routes"


@dataclass(frozen=True, slots=True)
class InChain:
    """A key chain, or one of its keys, or one leaf of that key."""

    chain: str
    key_id: int | None = None
    leaf: str | None = None


@dataclass(frozen=True, slots=True)
class InSelection:
    """A leaf of a key selection, on an interface or (None) on the node."""

    purpose: Purpose
    interface: str | None
    leaf: str


@dataclass(frozen=True, slots=True)
class InTransport:
    interface: str
    leaf: str


@dataclass(frozen=True, slots=True)
class InNode:
    leaf: str


Place = InChain | InSelection | InTransport | InNode


class Refusal(Exception):
    def __init__(self, kind: RefusalKind, place: Place, cause: str, way_out: str) -> None:
        super().__init__(f"{cause} {way_out}")
        self.kind = kind
        self.place = place
        self.cause = cause
        self.way_out = way_out
