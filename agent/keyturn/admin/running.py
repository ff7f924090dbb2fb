"""Changes a running node through its Unix socket."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from keyturn.admin.place import AdminError
from keyturn.tools.client import Client, Json, NoAnswer, NotFound
from keyturn.tools.errors import ToolError


class RunningNode:
    def __init__(self, directory: Path) -> None:
        self._directory = directory

    def read(self, top: str) -> Json:
        found: Json = {}
        with self._client() as client, suppress(NotFound):
            found = client.get(f"{top}?content=config")[top]
        return found

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        with self._client() as client:
            client.change(merge, remove)

    def change_key(self, key: bytes) -> None:
        given = {"storage-key": base64.b64encode(key).decode()}
        with self._client() as client:
            client.call("keyturn-system", "change-storage-key", given)

    @contextmanager
    def _client(self) -> Iterator[Client]:
        try:
            yield Client.local(self._directory)
        except NoAnswer:
            raise AdminError(
                f"{self._directory} is in use, but no node answers there. It may be starting or"
                " stopping: run this command again."
            ) from None
        except ToolError as error:
            raise AdminError(str(error).removeprefix(f"{self._directory}: ")) from None
