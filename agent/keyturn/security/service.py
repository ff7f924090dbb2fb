"""Joins users, access control and the audit log to a node's operations."""

from keyturn.engine.tree import Node
from keyturn.operations.operations import Operations
from keyturn.security import defaults, passwords
from keyturn.security.authentication import LocalAuthenticator
from keyturn.security.directory import NodeDirectory
from keyturn.security.users import Users


class Security:
    def __init__(self, operations: Operations, directory: NodeDirectory) -> None:
        self._schema = operations.schema
        self._directory = directory
        self._users = Users(operations.schema)
        running = operations.datastores.running
        self.authenticator = LocalAuthenticator(self._users, lambda: running.current.tree)
        operations.join(self._users)

    def first_configuration(self, tree: Node) -> Node:
        """Return what is to fill an empty store. Raises DirectoryError."""
        hashed = None
        if self._users.password_hash(tree, defaults.ADMIN) is None:
            hashed = passwords.hash_password(defaults.first_password(self._directory.path))
        return defaults.with_defaults(self._schema, tree, hashed)
