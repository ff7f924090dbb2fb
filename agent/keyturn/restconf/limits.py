"""What clients may take of the server."""

from dataclasses import dataclass

MIB = 1 << 20


@dataclass(frozen=True)
class Limits:
    head_bytes: int = 64 << 10
    """The request line and the header fields together."""
    body_bytes: int = 128 * MIB
    body_nodes: int = 3_000_000
    """Values or elements in one body. A parsed one takes far more memory than its text."""
    buffered_bytes: int = 256 * MIB
    """Bodies being received and replies being sent, over all connections."""
    pipelined_requests: int = 256
    anonymous_connections: int = 256
    connections: int = 512
    """Those on which a login has succeeded."""
    login_seconds: float = 20
    """How long a connection on which no login has succeeded may keep the server waiting."""
    idle_seconds: float = 60
    """The same for the others, whether for a request, for its body, or to read a reply."""
    queued_events: int = 4096
    """Notifications that wait for one receiver. Past it, the subscription ends."""
    queued_updates: int = 16
    """How many of those may be YANG-Push updates, each of which may hold a whole datastore."""
    heartbeat_seconds: float = 15
    """How often a quiet event stream gets a comment, so that proxies keep it open."""
