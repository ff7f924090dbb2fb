"""The audit log: who changed which paths, when and from where, in one line of JSON a commit."""

import json
import logging
import os
import time
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from keyturn.datastore.commit import Cause, Commit, Participant
from keyturn.datastore.session import Session
from keyturn.engine.diff import Change, changed_children, changes
from keyturn.engine.paths import format_path
from keyturn.engine.tree import Node
from keyturn.operations.events import timestamp

log = logging.getLogger("keyturn.security")

FILE_NAMES = ("audit.log", "audit.log.1", "audit.log.2", "audit.log.3")
"""The newest first."""
MOST_PATHS = 50
"""For each top-level node, so that a bulk load of keys cannot hide a new user."""
LONGEST_PATH = 300
LARGEST_FILE = 8 << 20


def _described(change: Change) -> dict[str, str]:
    verb = "create" if change.old is None else "delete" if change.new is None else "update"
    return {"operation": verb, "path": _shortened(format_path(change.path))}


def _listed(commit: Commit) -> tuple[list[Change], list[str]]:
    """Return the changes to list, and the top-level nodes that have further ones."""
    if len(commit.changes) <= MOST_PATHS:
        return commit.changes, []
    listed, more = [], []
    for top, *values in changed_children(commit.old, commit.new):
        old, new = (Node({} if v is None else {top: v}) for v in values)
        found = list(islice(changes(old, new), MOST_PATHS + 1))
        listed += found[:MOST_PATHS]
        if len(found) > MOST_PATHS:
            more.append(top.location)
    return listed, more


def _shortened(text: str) -> str:
    half = LONGEST_PATH // 2
    return text if len(text) <= LONGEST_PATH else f"{text[:half]}...{text[-half:]}"


def _line(event: str, session: Session | None, when: float, details: dict[str, Any]) -> bytes:
    who = {}
    if session:
        who = {
            "user": _shortened(session.user),
            "from": session.host or "local",
            "protocol": session.protocol,
            "session": session.id,
        }
    line = json.dumps({"time": timestamp(when), "event": event, **who, **details})
    return f"{line}\n".encode()


def _line_for(event: str, commit: Commit) -> bytes:
    """Return nothing for a commit that changes nothing."""
    listed, more = _listed(commit)
    if not listed:
        return b""
    details: dict[str, Any] = {"changes": list(map(_described, listed))}
    if more:
        details["more-under"] = more
    return _line(event, commit.session, commit.time, details)


class AuditLog(Participant):
    """Never holds a value. A line that cannot be written is reported, and stops no commit."""

    def __init__(self, directory: Path) -> None:
        self._files = [directory / name for name in FILE_NAMES]
        self._file = self._files[0]
        self._failing = False
        # Made now, or it might come to belong to root, who changes a user while the node is down.
        with suppress(OSError):
            self._file.touch(0o600, exist_ok=False)

    def committed(self, commit: Commit) -> None:
        if commit.cause is not Cause.START:
            event = "rollback" if commit.cause is Cause.ROLLBACK else "commit"
            self._record(_line_for(event, commit))

    def saved(self, commit: Commit) -> None:
        self._record(_line_for("save-startup", commit))

    def key_changed(self, session: Session) -> None:
        self._record(_line("change-storage-key", session, time.time(), {}))

    def _record(self, line: bytes) -> None:
        if not line:
            return
        try:
            self._append(line)
        except OSError as error:
            if not self._failing:
                log.error("cannot write the audit log %s: %s", self._file, error.strerror)
            self._failing = True
        else:
            self._failing = False

    def _append(self, line: bytes) -> None:
        # Opened for each line, so that logrotate or an operator may move the file at any time.
        descriptor = os.open(self._file, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o600)
        try:
            size = os.lseek(descriptor, 0, os.SEEK_END)
            if size and os.pread(descriptor, 1, size - 1) != b"\n":  # The disk was full.
                line = b"\n" + line
            while line:
                line = line[os.write(descriptor, line) :]
        finally:
            os.close(descriptor)
        if size > LARGEST_FILE:
            for newer, older in reversed(list(pairwise(self._files))):
                if newer.exists():
                    newer.replace(older)
            self._file.touch(0o600)
