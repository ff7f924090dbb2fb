"""A confirmed commit that awaits its confirmation (RFC 6241 8.4)."""

from __future__ import annotations

import hmac
from dataclasses import dataclass, field

from keyturn.datastore.locks import held_by
from keyturn.datastore.session import Session
from keyturn.engine.diff import changes
from keyturn.engine.edit import Edit, Operation, apply_edits
from keyturn.engine.errors import Layer, Tag, YangError
from keyturn.engine.tree import Node, Rewritten


@dataclass(frozen=True)
class Confirm:
    """The parameters that make a commit a confirmed one."""

    timeout: int = 600
    persist: str | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Pending:
    before: Node
    """What running goes back to. The store still holds it, so a restart goes back too."""
    session: Session
    confirm: Confirm

    def undone(self, running: Node) -> Node:
        """Return the tree to go back to. Undoing a guess at a secret must not show it was right."""
        marks = [
            Edit(change.path, Operation.REPLACE, Rewritten(change.old))
            for change in changes(self.before, running)
            if type(change.new) is Rewritten and change.old is not None
        ]
        return apply_edits(self.before, marks)

    def refusal(self, tag: Tag) -> YangError:
        how = "with its persist-id" if self.confirm.persist is not None else f"in {self.session}"
        message = f"A confirmed commit is pending. It must first be confirmed or cancelled {how}."
        return held_by(tag, message, self.session.id)


def check_claim(pending: Pending | None, session: Session, persist_id: str | None) -> None:
    """Refuse a commit or cancel-commit from anyone but the owner of the pending commit."""
    token = pending.confirm.persist if pending else None
    if persist_id is not None:
        if token is None or not hmac.compare_digest(token.encode(), persist_id.encode()):
            raise YangError(
                Tag.INVALID_VALUE,
                "No confirmed commit is pending with this persist-id.",
                info={"bad-element": "persist-id"},
                layer=Layer.PROTOCOL,
            )
    elif pending and (token is not None or pending.session is not session):
        raise pending.refusal(Tag.IN_USE)
