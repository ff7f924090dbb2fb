"""A store that is a program of the operator's."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

from keyturn.rollover.errors import FleetError
from keyturn.rollover.programs import run_program
from keyturn.rollover.stores.store import SecretStore, StoredKey, as_json, secret_in
from keyturn_datapath.keychain import Secret


@dataclass(frozen=True)
class CommandStore(SecretStore):
    command: tuple[str, ...]
    read_command: tuple[str, ...] = ()

    def put(self, keys: Sequence[StoredKey]) -> None:
        run_program(self.command, b"".join(map(as_json, keys)), "store's command")

    def get(self, chain: str, key_id: int, check_value: bytes) -> Secret | None:
        if not self.read_command:
            raise FleetError("The store has no read-command, so no secret can come from it.")
        asked = json.dumps({"chain": chain, "key-id": key_id, "check-value": check_value.hex(":")})
        answer = run_program(self.read_command, f"{asked}\n".encode(), "store's read-command")
        return secret_in(answer, check_value)
