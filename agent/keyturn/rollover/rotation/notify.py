"""Tells a command or a webhook of an event. No event holds a secret."""

import http.client
import json
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from keyturn.rollover.errors import FleetError
from keyturn.rollover.programs import run_program

_PATIENCE = 10


@dataclass(frozen=True)
class Notifier:
    command: tuple[str, ...] = ()
    #: Its path is often a token, so no message has it.
    webhook: str | None = field(default=None, repr=False)

    def tell(self, event: Mapping[str, object]) -> Iterator[str]:
        """Yield a sentence for each of the two that fails."""
        body = json.dumps(event).encode() + b"\n"
        try:
            if self.command:
                run_program(self.command, body, "notify command")
        except FleetError as error:
            yield str(error)
        try:
            if self.webhook:
                request = urllib.request.Request(self.webhook, body)
                request.add_header("Content-Type", "application/json")
                urllib.request.urlopen(request, timeout=_PATIENCE).close()
        except urllib.error.HTTPError as error:
            error.close()
            yield f"The webhook answered with status {error.code}."
        except (OSError, ValueError, http.client.HTTPException):
            yield "The webhook cannot be reached."
