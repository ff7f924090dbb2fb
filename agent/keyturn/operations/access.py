"""What the operations ask of authentication and of access control."""

from collections.abc import Sequence
from typing import Protocol

from keyturn.datastore.session import Session
from keyturn.engine.edit import Edit
from keyturn.engine.paths import Path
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


class AccessControl:
    """Refuses by raising YangError. This base class permits everything. Called on any thread."""

    def gate(self, session: Session) -> Gate:
        """Return what a session may read."""
        return OPEN

    def check_operation(self, session: Session, path: Path) -> None:
        """Check the rpc or action at the end of a path."""

    def admit_edits(self, session: Session, tree: Node, edits: Sequence[Edit]) -> Sequence[Edit]:
        """Check edits before they are tried on a tree, and return them as they are to apply."""
        return edits

    def check_changes(self, session: Session, old: Node, new: Node) -> None:
        """Check the difference that an edit, a copy or a commit makes."""

    def may_receive(self, session: Session, path: Path) -> bool:
        """Whether a session gets the notification at the end of a path."""
        return True
