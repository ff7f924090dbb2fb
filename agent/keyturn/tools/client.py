"""A small RESTCONF client, over HTTPS or a node's Unix socket."""

import base64
import http.client
import json
import os
import ssl
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from keyturn.restconf import unix_socket
from keyturn.tools.errors import ToolError
from keyturn_common.text import printable

_TIMEOUT = 60.0

Json = dict[str, Any]


class NotFound(ToolError):
    """The node has no such data, or hides it from this user."""


class _UnixConnection(http.client.HTTPConnection):
    def __init__(self, directory: Path) -> None:
        super().__init__("localhost", timeout=_TIMEOUT)
        self._directory = directory

    def connect(self) -> None:
        self.sock = unix_socket.connect(self._directory / "keyturn.sock", _TIMEOUT)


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
        status, body = self._exchange(f"/restconf/data/{path}")
        try:
            reply = json.loads(body)
        except (ValueError, RecursionError):
            reply = None
        if status == 200 and isinstance(reply, dict):
            return reply
        if status == 401:
            raise ToolError(f"{self.place} refused the user name or the password.")
        try:
            cause = printable(reply["ietf-restconf:errors"]["error"][0]["error-message"])
        except (LookupError, TypeError):
            raise ToolError(f"{self.place} does not speak RESTCONF (status {status}).") from None
        raise (NotFound if status == 404 else ToolError)(f"{self.place}: {cause}")

    def _exchange(self, target: str) -> tuple[int, bytes]:
        headers = {"Accept": "application/yang-data+json", **self.headers}
        try:
            with closing(self.connection):
                self.connection.request("GET", target, headers=headers)
                response = self.connection.getresponse()
                return response.status, response.read()
        except ssl.SSLCertVerificationError as error:
            raise ToolError(
                f"The certificate of {self.place} is not trusted: {error.verify_message}. "
                "Give the node's tls.crt with --cacert."
            ) from None
        except (FileNotFoundError, ConnectionRefusedError):
            raise ToolError(f"No node is running at {self.place}.") from None
        except PermissionError:
            raise ToolError(
                f"You may not open {self.place}. Run this as its owner, or log in with --url."
            ) from None
        except (OSError, http.client.HTTPException) as error:
            cause = printable(getattr(error, "strerror", None) or error)
            raise ToolError(f"Cannot read from {self.place}: {cause}") from None
