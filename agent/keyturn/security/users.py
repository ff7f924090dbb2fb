"""The users in a configuration (RFC 7317), and what is asked of a new password or key."""

import base64
from collections.abc import Iterator

from keyturn.datastore.commit import Participant
from keyturn.engine.diff import changed_entries
from keyturn.engine.edit import Edit, Operation, apply_edits
from keyturn.engine.entries import NO_ENTRIES, Entries
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node, Rewritten, find
from keyturn.security import passwords


class Users(Participant):
    def __init__(self, schema: Schema) -> None:
        self.schema = schema / "ietf-system:system/authentication/user"
        self.password = self.schema / "password"
        self._keys = self.schema / "authorized-key"
        self._key_data = self._keys / "key-data"
        self.list_path: Path = tuple(map(Step, self.schema.lineage()))
        self.watches = (self.list_path[0].schema,)

    def path(self, name: str) -> Path:
        return (*self.list_path[:-1], Step(self.schema, (name,)))

    def all(self, tree: Node) -> Entries:
        return find(tree, self.list_path) or NO_ENTRIES

    def exists(self, tree: Node, name: str) -> bool:
        return (name,) in self.all(tree)

    def has_credentials(self, tree: Node, name: str) -> bool:
        return bool(self.password_hash(tree, name) or any(self.public_keys(tree, name)))

    def password_hashes(self, tree: Node) -> list[str]:
        return [user[self.password] for user in self.all(tree).values() if self.password in user]

    def password_hash(self, tree: Node, name: str) -> str | None:
        stored: str | None = (self.all(tree).get((name,)) or NOTHING).get(self.password)
        return stored

    def public_keys(self, tree: Node, name: str) -> Iterator[bytes]:
        user = self.all(tree).get((name,)) or NOTHING
        return (key.get(self._key_data) for key in user.get(self._keys, NO_ENTRIES).values())

    def revoked(self, old: Node, new: Node) -> Iterator[str]:
        """Yield the users who are gone, or have lost the password or a key that they had."""
        for (name,), before, after in changed_entries(self.all(old), self.all(new)):
            if before and (
                after is None
                or before.get(self.password) not in (None, after.get(self.password))
                or set(self.public_keys(old, name)) - set(self.public_keys(new, name))
            ):
                yield name

    def rewrite(self, old: Node, new: Node) -> Node:
        """Hash passwords that came in clear, so that no datastore ever holds one."""
        edits = []
        for (name,), before, after in changed_entries(self.all(old), self.all(new)):
            if after is not None:
                self._check_keys(name, before or NOTHING, after)
            previous = (before or NOTHING).get(self.password)
            given = (after or NOTHING).get(self.password)
            if given is not None and given is not previous:
                path = (*self.path(name), Step(self.password))
                if (stored := _to_store(given, previous, path)) is not given:
                    edits.append(Edit(path, Operation.REPLACE, stored))
        return apply_edits(new, edits)

    def _check_keys(self, user: str, before: Node, after: Node) -> None:
        for name, _, key in changed_entries(before.get(self._keys), after.get(self._keys)):
            if key and self._key_data in key and not is_public_key(key[self._key_data]):
                raise YangError(
                    Tag.INVALID_VALUE,
                    "This is not an SSH public key. Give the second word of its .pub file.",
                    (*self.path(user), Step(self._keys, name), Step(self._key_data)),
                )


def is_public_key(data: bytes) -> bool:
    """Whether data is a public key in SSH's wire format (RFC 4253 6.6)."""
    import asyncssh  # Slow to import, and not needed by every command.

    algorithm = data[4 : 4 + int.from_bytes(data[:4])]
    try:
        key = asyncssh.import_public_key(algorithm + b" " + base64.b64encode(data))
    except (ValueError, OverflowError):
        return False
    return key.public_data == data


def _to_store(given: str, previous: str | None, path: Path) -> str:
    password = given.removeprefix(passwords.CLEAR)
    is_clear = given.startswith(passwords.CLEAR)
    if fault := passwords.password_fault(password) if is_clear else passwords.hash_fault(given):
        raise YangError(Tag.INVALID_VALUE, f"This password cannot be used: {fault}.", path)
    if not is_clear:
        return given
    # Sending the same password again changes nothing, unless that would confirm a guess.
    if previous and type(given) is not Rewritten and passwords.verify_password(password, previous):
        return previous
    return passwords.hash_password(password)
