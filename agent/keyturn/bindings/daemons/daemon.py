"""What the agent asks of a routing daemon, whichever it is."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from keyturn.platforms.daemons import Protocol, Version
from keyturn.platforms.timetable import Timetable
from keyturn_datapath.keychain import Key

TIMEOUT = 3.0


class DaemonError(Exception):
    """The message is a sentence, and quotes nothing that the daemon said: that may be a secret."""


class Link(NamedTuple):
    protocol: Protocol
    name: str

    def __str__(self) -> str:
        return f"{self.protocol} {self.name}"


@dataclass(frozen=True, slots=True)
class Wanted:
    """What a daemon is to hold for one link."""

    chain: str
    active_key: int | None
    timetable: Timetable
    is_released: bool = False
    """The use is gone, and this is the last that the daemon is told of it."""


@dataclass(frozen=True, slots=True)
class Neighbor:
    address: str
    state: str
    is_up: bool
    router_id: str | None = None

    @property
    def name(self) -> str:
        return self.router_id or self.address


@dataclass
class LinkFacts:
    neighbors: list[Neighbor] = field(default_factory=list)
    local_name: str | None = None
    hold_time: int | None = None


@dataclass(frozen=True, slots=True)
class FoundKeys:
    """The keys that a daemon has for a link, the one that it prefers first."""

    keys: list[Key]
    chain: str | None = None
    latest_start_wins: bool = False


class Daemon(ABC):
    """Used by one thread at a time. Every method raises DaemonError."""

    @abstractmethod
    def version(self) -> str:
        """Also shows that it answers."""

    def prepare(self, wanted: Mapping[Link, Wanted]) -> dict[Link, str]:
        """Do what can be done while it is down, and return why that fails for some links."""
        return {}

    @abstractmethod
    def converge(self, wanted: Mapping[Link, Wanted], version: Version) -> dict[Link, str]:
        """Make it hold what is wanted, read that back, and return why some links do not."""

    @abstractmethod
    def facts(self, protocol: Protocol) -> Mapping[str, LinkFacts]:
        """Return what it knows of a protocol's links, by their names."""

    @abstractmethod
    def found_keys(self) -> dict[Link, FoundKeys]: ...

    @abstractmethod
    def has_restarted(self) -> bool:
        """Whether a process has come or gone since the last request. This must cost little."""

    @abstractmethod
    def close(self) -> None: ...


def version_number(text: str) -> Version:
    return tuple(map(int, re.findall(r"\d+", text)[:3]))
