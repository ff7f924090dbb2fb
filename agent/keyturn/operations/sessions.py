"""The sessions that are open."""

import itertools
from collections.abc import Callable

from keyturn.datastore.session import Session
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.operations.access import Guard
from keyturn.operations.base_events import BaseEvents
from keyturn.operations.writes import Writes


class Sessions:
    """Used on the event loop only."""

    def __init__(self, writes: Writes, guard: Guard, events: BaseEvents) -> None:
        self.by_id: dict[int, Session] = {}
        self.on_end: list[Callable[[Session], None]] = []
        self.on_revoked: list[Callable[[str], None]] = []
        """Called with a user who has lost a credential, to end what else a login has opened."""
        self._hang_up: dict[int, Callable[[], None]] = {}
        self._ids = itertools.count(1)
        self._writes = writes
        self._guard = guard
        self._events = events

    def open(
        self, user: str, protocol: str, host: str | None, hang_up: Callable[[], None]
    ) -> Session:
        """Start a session. `hang_up` must stop its requests and close its transport."""
        session = Session(user, protocol, host, next(self._ids))
        self.by_id[session.id], self._hang_up[session.id] = session, hang_up
        self._events.session_start(session)
        return session

    async def end(self, session: Session, reason: str, killed_by: int | None = None) -> None:
        """End a session, if it is open, with one of RFC 6470's termination reasons."""
        if self.by_id.pop(session.id, None) is None:
            return
        del self._hang_up[session.id]
        for listener in self.on_end:
            listener(session)
        self._events.session_end(session, reason, killed_by)
        await self._writes.forget(session)

    async def kill(self, session_id: int, killer: Session | None) -> None:
        """End another session and close its transport. Without a killer, the server does it."""
        if killer:
            self._guard.authorize(killer, "kill-session")
        victim = self.by_id.get(session_id)
        if victim is None or victim is killer:
            message = "Use close-session to end your own." if victim else "It is not open."
            raise YangError(
                Tag.INVALID_VALUE,
                f"Session {session_id} cannot be killed. {message}",
                info={"bad-element": "session-id"},
                layer=Layer.PROTOCOL,
            )
        self._hang_up[session_id]()
        await self.end(victim, "killed" if killer else "other", killer.id if killer else None)
