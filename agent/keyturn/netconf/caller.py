"""What an operation gets to work with, and the two steps in which it is carried out."""

from collections.abc import Awaitable, Callable
from typing import Protocol

from keyturn.datastore.session import Session
from keyturn.netconf.notifications import Notifier
from keyturn.netconf.parameters import Parameters
from keyturn.operations.operations import Operations
from keyturn.subscriptions.service import Subscriptions


class Caller(Protocol):
    """The NETCONF session that a request came in on."""

    operations: Operations
    subscriptions: Subscriptions
    session: Session
    notifier: Notifier

    async def close(self) -> None:
        """Release what the session holds, and hang up after the reply."""


Work = Callable[[], Awaitable[bytes | None]]
"""Runs on the event loop, and returns the content of the reply; None stands for `<ok/>`.

It must not refer to the request's XML, which can then be freed before the work starts.
"""

Decode = Callable[[Caller, Parameters], Work]
"""Reads an operation's parameters, on any thread and with no effects."""
