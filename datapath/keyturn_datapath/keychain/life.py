"""What a node remembers of one key."""

from typing import NamedTuple


class Life(NamedTuple):
    """Stored as a JSON array, so a new field goes last and has a default."""

    chain: str
    key_id: int
    algorithm: str
    check_value: str | None
    created: float | None
    created_by: str | None
    first_sent: float | None
    #: None while it is being sent.
    last_sent: float | None
    removed: float | None = None
    removed_by: str | None = None
    reason: str | None = None
