"""What one client, or all of them together, may ask of the server."""

from dataclasses import dataclass

MIB = 1 << 20


@dataclass(frozen=True)
class Limits:
    message_bytes: int = 128 * MIB
    message_nodes: int = 3_000_000
    """Elements and attributes. A parsed one takes far more memory than its text."""
    hello_bytes: int = MIB
    buffered_bytes: int = 256 * MIB
    """For the messages over 1 MiB that all sessions are receiving, decoding or sending."""
    crowding_seconds: float = 10
    """How long a client may take over such a message while another finds no room."""
    sessions: int = 256
    waiting_connections: int = 256
    """Connections that have no session, whether they have logged in or not."""
    queued_notifications: int = 4096
    """For each subscription. A replay may queue the whole log at once."""
    password_attempts: int = 6
    login_seconds: float = 60
    """How long a connection may be without a session."""
    stall_seconds: float = 60
    """How long a client may pause before its hello, inside a message, or in reading."""
    idle_seconds: float = 1800
