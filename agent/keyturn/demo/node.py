"""One `keyturn serve` process, driven from outside as an operator would drive it."""

import base64
import http.client
import json
import os
import re
import secrets
import select
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from ncclient import NCClientError, manager

HOST = "127.0.0.1"
STATE_PATH = "/restconf/data/ietf-key-chain:key-chains-state"
_TIMEOUT = 30
_READY = re.compile(rb"keyturn ready netconf=\S+:(\d+) restconf=\S+:(\d+)\s")


class DemoError(Exception):
    """A step did not go as it should."""


class DemoNode:
    """Starts the process at once. Call `stop`, whatever happens."""

    def __init__(self, name: str, parent: Path) -> None:
        self.name = name
        self.netconf_port = self.restconf_port = 0
        self._session: Any = None
        self._directory = parent / name
        self._log = parent / f"{name}.log"
        self._password = secrets.token_urlsafe()
        command = [sys.executable, "-m", "keyturn", "serve", "--dir", str(self._directory)]
        command += ["--netconf-port", "0", "--restconf-port", "0"]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command,
                env={**os.environ, "KEYTURN_PASSWORD": self._password},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
            )

    def wait_until_ready(self) -> None:
        output = self._process.stdout
        assert output is not None
        printed = b""
        while not (ready := _READY.search(printed)):
            readable, _, _ = select.select([output], [], [], _TIMEOUT)
            more = os.read(output.fileno(), 4096) if readable else b""
            if not more:
                log = self._log.read_text(errors="replace").strip()
                raise DemoError(f"{self.name} did not start: {log}")
            printed += more
        self.netconf_port, self.restconf_port = map(int, ready.groups())

    def edit_config(self, config: str) -> None:
        """Merge XML into the running datastore, with ncclient."""
        try:
            # The process was started here a moment ago, on loopback, with a new host key.
            self._session = self._session or manager.connect(
                host=HOST,
                port=self.netconf_port,
                username="admin",
                password=self._password,
                hostkey_verify=False,
                allow_agent=False,
                look_for_keys=False,
                timeout=_TIMEOUT,
            )
            self._session.edit_config(target="running", config=f"<config>{config}</config>")
        except NCClientError as error:
            raise DemoError(f"edit-config on {self.name} failed: {error}") from error

    def chain_state(self) -> dict[str, Any]:
        """Return the state of the node's one chain, read over RESTCONF."""
        context = ssl.create_default_context(cafile=self._directory / "tls.crt")
        connection = http.client.HTTPSConnection(
            HOST, self.restconf_port, context=context, timeout=_TIMEOUT
        )
        login = base64.b64encode(f"admin:{self._password}".encode()).decode()
        headers = {"Authorization": f"Basic {login}", "Accept": "application/yang-data+json"}
        try:
            connection.request("GET", STATE_PATH, headers=headers)
            response = connection.getresponse()
            body = response.read().decode()
        except (OSError, http.client.HTTPException) as error:
            raise DemoError(f"GET on {self.name} failed: {error}") from error
        finally:
            connection.close()
        if response.status != 200:
            raise DemoError(f"GET on {self.name} gave {response.status}: {body}")
        chain: dict[str, Any] = json.loads(body)["ietf-key-chain:key-chains-state"]["key-chain"][0]
        return chain

    def stop(self) -> None:
        if self._session:
            with suppress(NCClientError):
                self._session.close_session()
        self._process.terminate()
        try:
            self._process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()
