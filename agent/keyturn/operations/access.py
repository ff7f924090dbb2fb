"""What the operations ask of authentication and of access control."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from keyturn.datastore.session import Session
from keyturn.engine.edit import Edit
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node
from keyturn.engine.view import OPEN, Gate


class Authenticator(Protocol):
    """Called on the event loop. `host` is the client's address."""

    async def check_password(self, user: str, password: str, host: str) -> bool: ...

    def check_public_key(self, user: str, key: bytes) -> bool:
        """Whether a key, in SSH's wire format, is one of the user's."""

    def user_for_certificate(self, chain: Sequence[bytes]) -> str | None:
        """Return the user that a TLS client's DER certificates, its own first, map to."""

    def trusted_certificates(self) -> Sequence[bytes]:
        """Return, as DER, what a client's certificate must lead to."""


@dataclass(frozen=True)
class Sight:
    """Tells apart the copies of one resource that different rights show."""

    tag: str = ""
    """Empty for a session from which nothing is hidden."""
    since: float = 0.0
    """The session's rights have not changed after this time."""


class AccessControl(ABC):
    """Refuses by raising YangError. Called on any thread."""

    @abstractmethod
    def gate(self, session: Session) -> Gate:
        """Return what a session may read."""

    @abstractmethod
    def check_operation(self, session: Session, path: Path) -> None:
        """Check the rpc or action at the end of a path."""

    @abstractmethod
    def admit_edits(self, session: Session, tree: Node, edits: Sequence[Edit]) -> Sequence[Edit]:
        """Check edits before they are tried on a tree, and return them as they are to apply."""

    @abstractmethod
    def check_changes(self, session: Session, old: Node, new: Node) -> None:
        """Check the difference that an edit, a copy or a commit makes."""

    @abstractmethod
    def may_receive(self, session: Session, path: Path) -> bool:
        """Whether a session gets the notification at the end of a path."""

    def sight(self, session: Session) -> Sight:
        return Sight()


class PermitAll(AccessControl):
    def gate(self, session: Session) -> Gate:
        return OPEN

    def check_operation(self, session: Session, path: Path) -> None:
        pass

    def admit_edits(self, session: Session, tree: Node, edits: Sequence[Edit]) -> Sequence[Edit]:
        return edits

    def check_changes(self, session: Session, old: Node, new: Node) -> None:
        pass

    def may_receive(self, session: Session, path: Path) -> bool:
        return True


class Guard:
    """How every operation asks the access control. Until there is one, all are refused."""

    def __init__(self, schema: Schema) -> None:
        self.control: AccessControl | None = None
        self._paths = {each.qualified: (Step(each),) for each in schema.root.operations}

    def __call__(self) -> AccessControl:
        if self.control is None:
            raise YangError(Tag.ACCESS_DENIED, "This node has no access control yet.")
        return self.control

    def authorize(self, session: Session, operation: str) -> None:
        """Check the NETCONF operation that a request is, or stands for (RFC 8341 3.2.3)."""
        control = self()
        if path := self._paths.get(operation if ":" in operation else f"ietf-netconf:{operation}"):
            control.check_operation(session, path)
