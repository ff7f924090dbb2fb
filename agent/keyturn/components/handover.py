"""What a program leaves to the one that replaces it in the same process."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Handover:
    """Each part has JSON under a name of its own, which later releases must be able to read."""

    received: dict[str, Any] = field(default_factory=dict)
    ports: dict[str, int] = field(default_factory=dict)
    """Where each server listens."""
    given: dict[str, Any] | None = None
    """Set while the node stops for a restart. Parts then add to it, in place of saying goodbye."""
