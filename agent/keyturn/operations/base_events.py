"""The notifications of RFC 6470."""

from functools import partial
from typing import Any

from keyturn.datastore.commit import MOST_CHANGES, Cause, Commit, Participant
from keyturn.datastore.session import Session
from keyturn.engine.diff import Change, changed_children
from keyturn.engine.path_types import InstanceIdentifier
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema
from keyturn.engine.types import EMPTY
from keyturn.operations.events import Events, Members

MODULE = "ietf-netconf-notifications"
MOST_EDITS = MOST_CHANGES
"""Beyond this, a change is reported as a replace of each top-level node that it touched."""


def _who(session: Session) -> dict[str, Any]:
    return {"username": session.user, "session-id": session.id, "source-host": session.host}


def _operation(change: Change) -> str:
    return "create" if change.old is None else "delete" if change.new is None else "replace"


def _edits(commit: Commit) -> list[tuple[Path, str]]:
    if len(commit.changes) > MOST_EDITS:
        return [((Step(top),), "replace") for top, _, _ in changed_children(commit.old, commit.new)]
    return [(each.path, _operation(each)) for each in commit.changes]


def _config_change(
    who: dict[str, Any], datastore: str, edits: list[tuple[Path, str]]
) -> dict[str, Any]:
    listed = [{"target": InstanceIdentifier.of(path), "operation": how} for path, how in edits]
    return {"changed-by": who, "datastore": datastore, "edit": listed}


class BaseEvents(Participant):
    def __init__(self, schema: Schema, events: Events) -> None:
        self._notifications = {
            node.name: node for node in schema.root.operations if node.module.name == MODULE
        }
        self._events = events

    def _publish(self, name: str, members: Members) -> None:
        self._events.publish(self._notifications[name], members)

    def committed(self, commit: Commit) -> None:
        if commit.cause is not Cause.START:
            self._announce("running", commit)

    def saved(self, commit: Commit) -> None:
        self._announce("startup", commit)

    def _announce(self, datastore: str, commit: Commit) -> None:
        if edits := _edits(commit):
            who = _who(commit.session) if commit.session else {"server": EMPTY}
            self._publish("netconf-config-change", partial(_config_change, who, datastore, edits))

    def session_start(self, session: Session) -> None:
        self._publish("netconf-session-start", _who(session))

    def session_end(self, session: Session, reason: str, killed_by: int | None) -> None:
        ending = {"termination-reason": reason, "killed-by": killed_by}
        self._publish("netconf-session-end", _who(session) | ending)

    def confirmed_commit(self, event: str, session: Session | None, timeout: int | None) -> None:
        members = {"confirm-event": event, "timeout": timeout}
        self._publish("netconf-confirmed-commit", (_who(session) if session else {}) | members)
