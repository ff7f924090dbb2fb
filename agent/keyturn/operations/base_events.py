"""The notifications of RFC 6470."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from keyturn.datastore.commit import Cause, Commit, Participant
from keyturn.datastore.session import Session
from keyturn.engine.diff import Change, changed_children, changes
from keyturn.engine.path_types import InstanceIdentifier
from keyturn.engine.paths import Step
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node
from keyturn.engine.types import EMPTY
from keyturn.operations.events import Events

MODULE = "ietf-netconf-notifications"
MOST_EDITS = 100
"""Beyond this, a change is reported as a replace of each top-level node that it touched."""


def _who(session: Session) -> dict[str, Any]:
    return {"username": session.user, "session-id": session.id, "source-host": session.host}


def _edit(change: Change) -> dict[str, Any]:
    operation = "create" if change.old is None else "delete" if change.new is None else "replace"
    return {"target": InstanceIdentifier.of(change.path), "operation": operation}


def _summary(old: Node, new: Node) -> Iterator[dict[str, Any]]:
    for top, _, _ in changed_children(old, new):
        yield {"target": InstanceIdentifier.of((Step(top),)), "operation": "replace"}


class BaseEvents(Participant):
    def __init__(self, schema: Schema, events: Events) -> None:
        self._schema = schema
        self._events = events

    def _publish(self, name: str, members: dict[str, Any]) -> None:
        self._events.publish(self._schema / f"{MODULE}:{name}", members)

    def committed(self, commit: Commit) -> None:
        if commit.cause is not Cause.START:
            self._config_change("running", commit)

    def saved(self, commit: Commit) -> None:
        self._config_change("startup", commit)

    def _config_change(self, datastore: str, commit: Commit) -> None:
        old, new, session = commit.old, commit.new, commit.session
        edits = [_edit(change) for change in islice(changes(old, new), MOST_EDITS + 1)]
        if edits:
            self._publish(
                "netconf-config-change",
                {
                    "changed-by": _who(session) if session else {"server": EMPTY},
                    "datastore": datastore,
                    "edit": edits if len(edits) <= MOST_EDITS else _summary(old, new),
                },
            )

    def session_start(self, session: Session) -> None:
        self._publish("netconf-session-start", _who(session))

    def session_end(self, session: Session, reason: str, killed_by: int | None) -> None:
        ending = {"termination-reason": reason, "killed-by": killed_by}
        self._publish("netconf-session-end", _who(session) | ending)

    def confirmed_commit(self, event: str, session: Session | None, timeout: int | None) -> None:
        members = {"confirm-event": event, "timeout": timeout}
        self._publish("netconf-confirmed-commit", (_who(session) if session else {}) | members)
