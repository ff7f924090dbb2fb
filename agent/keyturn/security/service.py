"""Joins users, access control and the audit log to a node's operations."""

import asyncio
from itertools import product
from pathlib import Path

from keyturn.datastore.commit import Commit, Participant
from keyturn.datastore.session import Session
from keyturn.datastore.store import StoreError
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.tree import Node
from keyturn.operations.operations import Call, Operations
from keyturn.security import defaults, passwords
from keyturn.security.audit import AuditLog
from keyturn.security.authentication import LocalAuthenticator
from keyturn.security.certificates import ClientCertificates
from keyturn.security.lockout import GuardedNacm
from keyturn.security.users import Users

_LAST_REPLY = 0.2
"""Seconds in which a user who removed themselves still hears that it worked."""


class Security(Participant):
    """Make one on the event loop, before the operations start."""

    def __init__(self, operations: Operations, directory: Path) -> None:
        self._operations = operations
        self._directory = directory
        self._loop = asyncio.get_running_loop()
        self._evictions: set[asyncio.Task[None]] = set()
        schema, running = operations.schema, operations.datastores.running
        self._users = users = Users(schema)
        self.watches = users.watches
        certificates = ClientCertificates(schema)
        self._audit = AuditLog(directory)
        self.authenticator = LocalAuthenticator(users, certificates, lambda: running.current.tree)
        for participant in (users, certificates, self._audit, self):
            operations.join(participant)
        GuardedNacm(operations, users, certificates)
        operations.handlers[schema / "keyturn-system:change-storage-key"] = self._change_key

    def first_configuration(self, tree: Node) -> Node:
        """Return what is to fill an empty store. Raises DirectoryError."""
        hashed = None
        if self._users.password_hash(tree, defaults.ADMIN) is None:
            hashed = passwords.hash_password(defaults.first_password(self._directory))
        return defaults.with_defaults(self._operations.schema, tree, hashed)

    def committed(self, commit: Commit) -> None:
        if revoked := set(self._users.revoked(commit.old, commit.new)):
            self._loop.call_soon_threadsafe(self._revoke, revoked, commit)

    def _revoke(self, users: set[str], commit: Commit) -> None:
        """End what old credentials may have opened, but for the session that changed them."""
        sessions = self._operations.sessions
        for user, listener in product(users, sessions.on_revoked):
            listener(user)

        async def end(session: Session) -> None:
            if session is commit.session:
                if self._users.exists(commit.new, session.user):
                    return
                await asyncio.sleep(_LAST_REPLY)
            if session.id in sessions.by_id:
                await sessions.kill(session.id, None)

        for session in sessions.by_id.values():
            if session.user in users and not session.is_owner:
                self._evictions.add(task := self._loop.create_task(end(session)))
                task.add_done_callback(self._evictions.discard)

    async def _change_key(self, call: Call) -> None:
        if not call.session.is_owner:
            message = "Run `keyturn storage-key rotate` on the node's machine instead."
            raise YangError(Tag.ACCESS_DENIED, message, call.path)
        key = call.input[call.path[-1].schema / "storage-key"]

        def work() -> None:
            try:
                self._operations.datastores.running.store.change_key(key)
            except StoreError as error:
                raise YangError(Tag.OPERATION_FAILED, str(error)) from None
            self._audit.key_changed(call.session)

        await self._operations.writes.run(work)
