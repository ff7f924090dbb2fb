"""`/netconf-state` (RFC 6022)."""

import time
from collections import Counter
from enum import StrEnum
from typing import Any

from keyturn.datastore.locks import Name
from keyturn.datastore.session import Session
from keyturn.engine.view import Cursor
from keyturn.operations.events import timestamp
from keyturn.operations.operations import Operations

_MODULE = "ietf-netconf-monitoring"
_TOP = f"{_MODULE}:netconf-state"
_WRAP = 1 << 32


class Count(StrEnum):
    """The first four are kept for each session too."""

    IN_RPCS = "in-rpcs"
    IN_BAD_RPCS = "in-bad-rpcs"
    OUT_RPC_ERRORS = "out-rpc-errors"
    OUT_NOTIFICATIONS = "out-notifications"
    IN_BAD_HELLOS = "in-bad-hellos"
    IN_SESSIONS = "in-sessions"
    DROPPED_SESSIONS = "dropped-sessions"


_PER_SESSION = tuple(Count)[:4]


class Monitor:
    """Counts on the event loop, and is read on any thread."""

    def __init__(self, operations: Operations, capabilities: tuple[str, ...]) -> None:
        self._datastores = operations.datastores
        self._capabilities = capabilities
        self._started = time.time()
        self._totals: Counter[Count] = Counter()
        self._sessions: dict[Session, Counter[Count]] = {}
        self._schemas = [
            {
                "identifier": name,
                "version": revision,
                "format": f"{_MODULE}:yang",
                "namespace": module.namespace,
                "location": ["NETCONF"],
            }
            for module in operations.schema.modules.values()
            for name, revision in (
                (module.name, module.revision),
                *((s.name, s.revision) for s in module.submodules),
            )
        ]
        operations.state.provide(operations.schema.root, [_TOP], self._state)
        operations.sessions.on_end.append(self._forget)

    def add(self, session: Session) -> None:
        self._sessions[session] = Counter()
        self._totals[Count.IN_SESSIONS] += 1

    def _forget(self, session: Session) -> None:
        self._sessions.pop(session, None)

    def count(self, session: Session, what: Count) -> None:
        self._totals[what] += 1
        if (own := self._sessions.get(session)) is not None:
            own[what] += 1

    def _state(self, root: Cursor) -> dict[str, Any]:
        names = (Name.RUNNING, Name.CANDIDATE, Name.STARTUP)
        totals = {what.value: self._totals[what] % _WRAP for what in Count}
        state = {
            "capabilities": {"capability": self._capabilities},
            "datastores": {
                "datastore": [self._datastore(n) for n in names if n in self._datastores.names]
            },
            "schemas": {"schema": self._schemas},
            "sessions": {"session": [_session(*item) for item in self._sessions.copy().items()]},
            "statistics": {"netconf-start-time": timestamp(self._started), **totals},
        }
        return {_TOP: state}

    def _datastore(self, name: Name) -> dict[str, Any]:
        if (lock := self._datastores.locks.held.get(name)) is None:
            return {"name": name.value}
        holder = {"locked-by-session": lock.session.id, "locked-time": timestamp(lock.since)}
        return {"name": name.value, "locks": {"global-lock": holder}}


def _session(session: Session, counts: Counter[Count]) -> dict[str, Any]:
    return {
        "session-id": session.id,
        "transport": f"{_MODULE}:netconf-ssh",
        "username": session.user,
        "source-host": session.host,
        "login-time": timestamp(session.started),
        **{what.value: counts[what] % _WRAP for what in _PER_SESSION},
    }
