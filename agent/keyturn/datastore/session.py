"""Who is asking."""

from __future__ import annotations

import time
from dataclasses import dataclass, field


@dataclass(eq=False)
class Session:
    """A NETCONF session, or one RESTCONF request."""

    user: str
    protocol: str
    """netconf or restconf."""
    host: str | None = None
    """The client's address; None over the Unix socket."""
    id: int = 0
    """0 for a request outside any session, as RFC 6241 and RFC 6470 number those."""
    is_owner: bool = False
    """Whether this is the directory's owner, whom access rules do not bind (RFC 8341 3.3.3)."""
    started: float = field(default_factory=time.time)

    def __str__(self) -> str:
        return f"session {self.id}" if self.id else f"a {self.protocol.upper()} request"
