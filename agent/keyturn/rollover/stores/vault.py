"""HashiCorp Vault's KV engine, version 2."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from keyturn.rollover.errors import FleetError
from keyturn.rollover.secret_files import from_line
from keyturn.rollover.stores.store import SecretStore, StoredKey, entry_name
from keyturn_datapath.keychain import Secret

_CAUSES = {
    "VaultDown": "it is sealed, or down for maintenance",
    "Forbidden": "the token has expired, or lacks the right",
    "Unauthorized": "there is no valid token in VAULT_TOKEN",
    "InvalidPath": "no KV engine of version 2 is mounted there",
    "SSLError": "its certificate is not trusted. Set VAULT_CACERT",
    "ConnectionError": "it cannot be reached. Check VAULT_ADDR",
    "ReadTimeout": "it did not answer in time",
}


@dataclass(frozen=True)
class VaultStore(SecretStore):
    """The address, the token and the certificates come from Vault's usual variables."""

    mount: str = "secret"
    path: str = "keyturn"

    def put(self, keys: Sequence[StoredKey]) -> None:
        with self._engine() as (engine, errors):
            for key in keys:
                path = self._path(key.chain, key.key_id, key.secret.check_value)
                try:
                    engine.create_or_update_secret(path, key.members(), 0, self.mount)
                except errors.InvalidRequest:
                    if self._read(engine, errors, path) != key.secret:
                        raise FleetError(
                            f"Vault refused to create {self.mount}/{path}, which conflicts with "
                            "what is or was there. Nothing is ever overwritten."
                        ) from None

    def get(self, chain: str, key_id: int, check_value: bytes) -> Secret | None:
        with self._engine() as (engine, errors):
            found = self._read(engine, errors, self._path(chain, key_id, check_value))
        return found if found and found.check_value == check_value else None

    def _path(self, chain: str, key_id: int, check_value: bytes) -> str:
        return "/".join((self.path.strip("/"), *entry_name(chain, key_id, check_value)))

    def _read(self, engine: Any, errors: Any, path: str) -> Secret | None:
        try:
            found = engine.read_secret_version(path, None, self.mount, True)
        except errors.InvalidPath:
            return None
        return from_line(str(found["data"]["data"].get("secret", "")))

    @contextmanager
    def _engine(self) -> Iterator[tuple[Any, Any]]:
        """A new client each time, so that a token that was renewed in its file is found."""
        try:
            import hvac
        except ImportError:
            raise FleetError("A Vault store needs hvac. Install keyturn[vault].") from None
        try:
            client = hvac.Client(namespace=os.environ.get("VAULT_NAMESPACE"))
            with closing(client.adapter):
                yield client.secrets.kv.v2, hvac.exceptions
        except (hvac.exceptions.VaultError, OSError, ValueError, LookupError, TypeError) as error:
            kind = type(error).__name__
            cause = _CAUSES.get(kind, f"it gave an error of the kind {kind}")
            raise FleetError(f"Vault's {self.mount}/{self.path} cannot be used: {cause}.") from None
