"""A small RESTCONF client, over HTTPS or a node's Unix socket."""

import base64
import http.client
import json
import os
import ssl
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from keyturn.restconf import unix_socket
from keyturn.tools.errors import ToolError
from keyturn_common.text import printable

_TIMEOUT, _LOCAL_TIMEOUT = 60.0, 300.0

Json = dict[str, Any]


class NotFound(ToolError):
    """The node has no such data, or hides it from this user."""


class NoAnswer(ToolError):
    """The node is not there, or went away during a request."""


class _UnixConnection(http.client.HTTPConnection):
    def __init__(self, directory: Path) -> None:
        super().__init__("localhost", timeout=_LOCAL_TIMEOUT)
        self._directory = directory

    def connect(self) -> None:
        self.sock = unix_socket.connect(self._directory / "keyturn.sock", _LOCAL_TIMEOUT)


@dataclass(frozen=True, slots=True)
class Client:
    place: str
    connection: http.client.HTTPConnection
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)

    @classmethod
    def local(cls, directory: Path) -> "Client":
        if os.path.isfile(directory / "lab.json"):
            raise ToolError(f"{directory} holds a lab. Name one node: --dir {directory}/NODE")
        return cls(str(directory), _UnixConnection(directory))

    @classmethod
    def remote(cls, url: str, user: str, password: str, trusted: Path | None) -> "Client":
        if "@" in url:
            raise ToolError("Leave the login out of the URL: give --user and KEYTURN_PASSWORD.")
        try:
            context = ssl.create_default_context(cafile=trusted)
        except OSError as error:
            raise ToolError(f"Cannot read certificates from {trusted}: {error.strerror}") from None
        try:
            parts = urlsplit(url if "//" in url else f"https://{url}")
            if parts.scheme != "https" or not parts.hostname:
                raise ValueError
            connection = http.client.HTTPSConnection(
                parts.hostname, parts.port or 443, timeout=_TIMEOUT, context=context
            )
        except (ValueError, http.client.InvalidURL):
            raise ToolError(f"{url!r} is not a URL such as https://127.0.0.1:8443.") from None
        login = base64.b64encode(os.fsencode(f"{user}:{password}")).decode()
        return cls(url, connection, {"Authorization": f"Basic {login}"})

    def get(self, path: str) -> Json:
        """Return the reply for a path and query below /restconf/data/."""
        return self._request("GET", f"data/{path}")

    def call(self, module: str, rpc: str, given: Json) -> Json:
        reply = self._request("POST", f"operations/{module}:{rpc}", {f"{module}:input": given})
        output: Json = reply.get(f"{module}:output", {})
        return output

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        """Remove some resources and merge some JSON, in one commit."""
        edits: list[Json] = [{"operation": "remove", "target": path} for path in remove]
        edits += [
            {"operation": "merge", "target": f"/{top}", "value": {top: value}}
            for top, value in merge.items()
        ]
        numbered = [{"edit-id": str(number), **edit} for number, edit in enumerate(edits)]
        patch = {"ietf-yang-patch:yang-patch": {"patch-id": "keyturn", "edit": numbered}}
        self._request("PATCH", "data", patch, "yang-patch")

    def _request(
        self, method: str, resource: str, given: Json | None = None, kind: str = "yang-data"
    ) -> Json:
        status, body = self._exchange(method, f"/restconf/{resource}", given, kind)
        try:
            reply = {} if status == 204 else json.loads(body)
        except (ValueError, RecursionError):
            reply = None
        if status in (200, 204) and isinstance(reply, dict):
            return reply
        if status == 401:
            raise ToolError(f"{self.place} refused the user name or the password.")
        if (cause := next(_messages(reply), None)) is None:
            raise ToolError(f"{self.place} does not speak RESTCONF (status {status}).")
        raise (NotFound if status == 404 else ToolError)(f"{self.place}: {printable(cause)}")

    def _exchange(
        self, method: str, target: str, given: Json | None, kind: str
    ) -> tuple[int, bytes]:
        headers = {"Accept": "application/yang-data+json", **self.headers}
        if given:
            headers["Content-Type"] = f"application/{kind}+json"
        try:
            with closing(self.connection):
                body = json.dumps(given) if given else None
                self.connection.request(method, target, body, headers)
                response = self.connection.getresponse()
                return response.status, response.read()
        except ssl.SSLCertVerificationError as error:
            raise ToolError(
                f"The certificate of {self.place} is not trusted: {error.verify_message}. "
                "Give the node's tls.crt with --cacert."
            ) from None
        except (FileNotFoundError, ConnectionRefusedError):
            raise NoAnswer(f"No node is running at {self.place}.") from None
        except PermissionError:
            raise ToolError(
                f"You may not open {self.place}. Run this as its owner, or log in with --url."
            ) from None
        except (OSError, http.client.HTTPException) as error:
            cause = printable(getattr(error, "strerror", None) or error)
            raise NoAnswer(f"Cannot read from {self.place}: {cause}") from None


def _messages(reply: Any) -> Iterator[str]:
    """Yield the error messages of RESTCONF or YANG Patch, at whatever depth they stand."""
    if isinstance(reply, dict) and "error-message" in reply:
        yield reply["error-message"]
    elif isinstance(reply, dict | list):
        for inner in reply.values() if isinstance(reply, dict) else reply:
            yield from _messages(inner)
