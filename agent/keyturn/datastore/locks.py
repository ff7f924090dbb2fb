"""The datastores' names, and their global locks (RFC 6241 7.5)."""

import time
from dataclasses import dataclass
from enum import StrEnum

from keyturn.datastore.session import Session
from keyturn.engine.errors import Layer, Tag, YangError


class Name(StrEnum):
    """The datastores of RFC 8342. The last two can only be read."""

    RUNNING = "running"
    CANDIDATE = "candidate"
    STARTUP = "startup"
    INTENDED = "intended"
    OPERATIONAL = "operational"


@dataclass(frozen=True)
class Lock:
    session: Session
    since: float


def held_by(tag: Tag, message: str, session_id: int) -> YangError:
    return YangError(tag, message, info={"session-id": str(session_id)}, layer=Layer.PROTOCOL)


class Locks:
    def __init__(self) -> None:
        self.held: dict[Name, Lock] = {}

    def check(self, name: Name, session: Session) -> None:
        """Refuse a change to a datastore that another session has locked."""
        lock = self.held.get(name)
        if lock and lock.session is not session:
            message = f"The {name} datastore is locked by {lock.session}. Try again later."
            raise held_by(Tag.IN_USE, message, lock.session.id)

    def check_free(self, name: Name) -> None:
        if lock := self.held.get(name):
            message = f"The {name} datastore is already locked by {lock.session}."
            raise held_by(Tag.LOCK_DENIED, message, lock.session.id)

    def take(self, name: Name, session: Session) -> None:
        self.held[name] = Lock(session, time.time())

    def release(self, name: Name, session: Session) -> None:
        lock = self.held.get(name)
        if lock is None:
            message = f"The {name} datastore is not locked."
            raise YangError(Tag.OPERATION_FAILED, message, layer=Layer.PROTOCOL)
        if lock.session is not session:
            message = f"The lock on the {name} datastore belongs to {lock.session}."
            raise held_by(Tag.LOCK_DENIED, message, lock.session.id)
        del self.held[name]
