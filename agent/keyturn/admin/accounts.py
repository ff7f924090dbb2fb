"""Users with their groups and credentials, which lie in two modules."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote as percent_encode

from keyturn.admin import credentials
from keyturn.admin.nodes import Configurable
from keyturn.admin.place import AdminError
from keyturn.engine.errors import quote
from keyturn.security import passwords

_SYSTEM, _NACM = "ietf-system:system", "ietf-netconf-acm:nacm"
TOPS = (_SYSTEM, _NACM)
_CERTIFICATES = "keyturn-system:client-certificates"


@dataclass(frozen=True)
class Account:
    name: str
    groups: list[str]
    password: bool
    ssh_keys: int
    certificates: int


def _hashed(password: str) -> str:
    if fault := passwords.password_fault(password):
        raise AdminError(f"this password cannot be used: {fault}")
    return passwords.hash_password(password)


def _entry(name: str, key: object) -> str:
    return f"{name}={percent_encode(str(key), safe='')}"


class Accounts:
    """The accounts as they are now. Make another after a change."""

    def __init__(self, node: Configurable) -> None:
        self._node = node
        authentication = node.read(_SYSTEM).get("authentication", {})
        self._users = {user["name"]: user for user in authentication.get("user", ())}
        certificates = authentication.get(_CERTIFICATES, {})
        self._mappings = certificates.get("cert-to-name", ())
        self._trusted = {entry["name"] for entry in certificates.get("trusted", ())}
        groups = node.read(_NACM).get("groups", {}).get("group", ())
        self._groups = {group["name"]: group.get("user-name", ()) for group in groups}

    def __contains__(self, name: str) -> bool:
        return name in self._users

    def all(self) -> list[Account]:
        return [self.get(name) for name in self._users]

    def get(self, name: str) -> Account:
        if (user := self._users.get(name)) is None:
            raise AdminError(f"there is no user {quote(name)}. `keyturn user list` shows them.")
        return Account(
            name,
            [group for group, members in self._groups.items() if name in members],
            "password" in user,
            len(user.get("authorized-key", ())),
            len(self._mapping_ids(name)),
        )

    def _mapping_ids(self, name: str) -> list[int]:
        return [mapping["id"] for mapping in self._mappings if mapping.get("name") == name]

    def check_new(self, name: str, groups: Sequence[str]) -> None:
        if name in self._users:
            raise AdminError(f"the user {quote(name)} exists already")
        if not name or ":" in name or not name.isprintable():
            raise AdminError("a name must be printable, and HTTP allows no colon in it")
        for group in groups:
            if group not in self._groups:
                known = ", ".join(map(quote, self._groups))
                raise AdminError(f"there is no group {quote(group)}, only {known}")

    def add(
        self,
        name: str,
        groups: Sequence[str],
        password: str | None,
        key_files: Sequence[Path],
        certificate_file: Path | None,
    ) -> None:
        """Add a user for whom `check_new` has passed."""
        keys = {key["name"]: key for file in key_files for key in credentials.authorized_keys(file)}
        user: dict[str, Any] = {"name": name, "authorized-key": list(keys.values())}
        if password is not None:
            user["password"] = _hashed(password)
        authentication: dict[str, Any] = {"user": [user]}
        if certificate_file:
            authentication[_CERTIFICATES] = self._trusting(name, certificate_file)
        joined = [{"name": group, "user-name": [name]} for group in dict.fromkeys(groups)]
        self._node.change(
            {_SYSTEM: {"authentication": authentication}, _NACM: {"groups": {"group": joined}}}
        )

    def _trusting(self, name: str, file: Path) -> dict[str, Any]:
        content, fingerprint = credentials.certificate(file)
        if any(mapping["fingerprint"].lower() == fingerprint for mapping in self._mappings):
            raise AdminError(f"the certificate in {file} stands for another user already")
        if _trusted_name(name) in self._trusted:
            raise AdminError(
                f"a trusted certificate is called {quote(_trusted_name(name))} already"
            )
        mapping = {
            "id": max((mapping["id"] for mapping in self._mappings), default=0) + 1,
            "fingerprint": fingerprint,
            "map-type": "ietf-x509-cert-to-name:specified",
            "name": name,
        }
        trusted = {"name": _trusted_name(name), "certificate": content}
        return {"trusted": [trusted], "cert-to-name": [mapping]}

    def set_password(self, name: str, password: str) -> None:
        user = {"name": self.get(name).name, "password": _hashed(password)}
        self._node.change({_SYSTEM: {"authentication": {"user": [user]}}})

    def remove(self, name: str) -> None:
        """Remove every mention, so that a later user of that name inherits nothing."""
        top = f"/{_SYSTEM}/authentication"
        groups = (_entry("group", group) for group in self.get(name).groups)
        mappings = (_entry("cert-to-name", number) for number in self._mapping_ids(name))
        self._node.change(
            {},
            [
                f"{top}/{_entry('user', name)}",
                f"{top}/{_CERTIFICATES}/{_entry('trusted', _trusted_name(name))}",
                *(f"{top}/{_CERTIFICATES}/{mapping}" for mapping in mappings),
                *(f"/{_NACM}/groups/{group}/{_entry('user-name', name)}" for group in groups),
            ],
        )


def _trusted_name(user: str) -> str:
    return f"user {user}"
