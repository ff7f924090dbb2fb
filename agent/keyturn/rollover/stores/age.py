"""Files encrypted to age recipients. Each key has its own, so adding one needs no identity."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from keyturn.rollover.errors import FleetError
from keyturn.rollover.stores.store import SecretStore, StoredKey, as_json, entry_name, secret_in
from keyturn.security.files import DirectoryError, sync_directory, write_file
from keyturn_common.files import MIB, UnreadableFile, read_bytes, read_text
from keyturn_datapath.keychain import Secret


def _library() -> Any:
    try:
        import pyrage
    except ImportError:
        raise FleetError("An age store needs pyrage. Install keyturn[age].") from None
    return pyrage


def recipient(text: str) -> Any:
    """Take an age or SSH public key. Raises ValueError."""
    age = _library()
    try:
        return (age.ssh if text.startswith("ssh-") else age.x25519).Recipient.from_str(text)
    except age.RecipientError:
        raise ValueError from None


@dataclass(frozen=True)
class AgeStore(SecretStore):
    directory: Path
    recipients: tuple[str, ...]
    identity: Path | None = None

    def put(self, keys: Sequence[StoredKey]) -> None:
        recipients = list(map(recipient, self.recipients))
        for key in keys:
            file = self._file(key.chain, key.key_id, key.secret.check_value)
            try:
                if not file.exists():
                    self.directory.mkdir(0o700, exist_ok=True)
                    file.parent.mkdir(0o700, exist_ok=True)
                    write_file(file, _library().encrypt(as_json(key), recipients))
                    sync_directory(self.directory)
            except (OSError, DirectoryError) as error:
                cause = error.strerror if isinstance(error, OSError) else error
                raise FleetError(f"The store {self.directory} cannot be used: {cause}.") from None

    def get(self, chain: str, key_id: int, check_value: bytes) -> Secret | None:
        age, file = _library(), self._file(chain, key_id, check_value)
        if self.identity is None:
            raise FleetError("The age store has no identity, so no secret can come from it.")
        if not file.exists():
            return None
        try:
            text = read_text(self.identity, MIB)
            lines = (line.strip() for line in text.splitlines() if line.startswith("AGE-"))
            identities = [age.x25519.Identity.from_str(line) for line in lines]
            identities = identities or [age.ssh.Identity.from_buffer(text.encode())]
            return secret_in(age.decrypt(read_bytes(file, MIB), identities), check_value)
        except UnreadableFile as error:
            raise FleetError(f"{error}.") from None
        except (age.IdentityError, age.DecryptError):
            raise FleetError(f"The identity {self.identity} does not open {file}.") from None

    def _file(self, chain: str, key_id: int, check_value: bytes) -> Path:
        folder, name = entry_name(chain, key_id, check_value)
        return self.directory / folder / f"{name}.age"
