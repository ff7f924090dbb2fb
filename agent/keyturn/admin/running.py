"""Changes a running node through its Unix socket."""

import base64
import http.client
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from keyturn.admin.place import AdminError
from keyturn.restconf.unix_socket import connect
from keyturn.security.directory import SOCKET

_TIMEOUT = 300


def _messages(reply: Any) -> Iterator[str]:
    """Yield the error messages of RESTCONF or YANG Patch, at whatever depth they stand."""
    if isinstance(reply, dict) and "error-message" in reply:
        yield reply["error-message"]
    elif isinstance(reply, dict | list):
        for inner in reply.values() if isinstance(reply, dict) else reply:
            yield from _messages(inner)


class RunningNode:
    def __init__(self, directory: Path) -> None:
        self._directory = directory

    def read(self, top: str) -> dict[str, Any]:
        status, reply = self._exchange("GET", f"data/{top}?content=config")
        found: dict[str, Any] = {} if status == 404 else self._checked(status, reply)[top]
        return found

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        edits: list[dict[str, Any]] = [{"operation": "remove", "target": path} for path in remove]
        edits += [
            {"operation": "merge", "target": f"/{top}", "value": {top: value}}
            for top, value in merge.items()
        ]
        numbered = [{"edit-id": str(number), **edit} for number, edit in enumerate(edits)]
        patch = {"ietf-yang-patch:yang-patch": {"patch-id": "keyturn user", "edit": numbered}}
        self._checked(*self._exchange("PATCH", "data", patch, "yang-patch"))

    def change_key(self, key: bytes) -> None:
        given = {"keyturn-system:input": {"storage-key": base64.b64encode(key).decode()}}
        self._checked(
            *self._exchange("POST", "operations/keyturn-system:change-storage-key", given)
        )

    def _checked(self, status: int, reply: Any) -> Any:
        if status >= 300:
            raise AdminError(next(_messages(reply), f"the node answered with status {status}"))
        return reply

    def _exchange(
        self, method: str, resource: str, body: Any = None, kind: str = "yang-data"
    ) -> tuple[int, Any]:
        headers = {
            "Accept": "application/yang-data+json",
            "Content-Type": f"application/{kind}+json",
        }
        try:
            with closing(http.client.HTTPConnection("localhost")) as connection:
                connection.sock = connect(self._directory / SOCKET, _TIMEOUT)
                connection.request(
                    method, f"/restconf/{resource}", body and json.dumps(body), headers
                )
                response = connection.getresponse()
                return response.status, json.loads(response.read() or "null")
        except (OSError, http.client.HTTPException):
            raise AdminError(
                f"{self._directory} is in use, but no node answers there. It may be starting or"
                " stopping: run this command again."
            ) from None
