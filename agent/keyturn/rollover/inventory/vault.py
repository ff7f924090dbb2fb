"""Opens what ansible-vault has encrypted, in its formats 1.1 and 1.2."""

import hashlib
import hmac
import os
import subprocess
from functools import cached_property
from pathlib import Path

from cryptography.hazmat.primitives import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from keyturn.rollover.errors import FleetError
from keyturn.rollover.inventory.text import decode, read_text

HEADER = "$ANSIBLE_VAULT;"
_PASSWORD_FILE = "ANSIBLE_VAULT_PASSWORD_FILE"


class Vault:
    def __init__(self) -> None:
        self._opened: dict[str, str] = {}

    def open(self, text: str, what: str) -> str:
        if not os.environ.get(_PASSWORD_FILE):
            raise FleetError(f"{what} is encrypted with ansible-vault. Set {_PASSWORD_FILE}.")
        if text not in self._opened:
            self._opened[text] = decode(self._decrypted(text, what), what)
        return self._opened[text]

    @cached_property
    def _password(self) -> bytes:
        file = Path(os.environ[_PASSWORD_FILE]).expanduser().absolute()
        if not (file.is_file() and os.access(file, os.X_OK)):
            return read_text(file).strip().encode()
        try:
            return subprocess.run([file], stdout=subprocess.PIPE, check=True).stdout.strip(b"\r\n")
        except (OSError, subprocess.CalledProcessError):
            raise FleetError(f"{file} is executable, and running it gave no password.") from None

    def _decrypted(self, text: str, what: str) -> bytes:
        try:
            fields = bytes.fromhex(text.strip().partition("\n")[2]).decode().split("\n")
            salt, signature, content = map(bytes.fromhex, fields)
        except ValueError:
            raise FleetError(f"{what} is not whole as ansible-vault wrote it.") from None
        keys = hashlib.pbkdf2_hmac("sha256", self._password, salt, 10_000, 80)
        if not hmac.compare_digest(hmac.digest(keys[32:64], content, "sha256"), signature):
            raise FleetError(f"The password in {_PASSWORD_FILE} does not open {what}.")
        padded = Cipher(algorithms.AES(keys[:32]), modes.CTR(keys[64:])).decryptor().update(content)
        unpadder = padding.PKCS7(128).unpadder()
        return unpadder.update(padded) + unpadder.finalize()
