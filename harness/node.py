"""Runs a real `keyturn serve` process, and gives stock clients for it."""

import os
import re
import select
import signal
import ssl
import subprocess
from functools import cached_property
from pathlib import Path

import httpx
from ncclient import manager

from harness.paths import KEYTURN

PASSWORD = "test-password-1"
JSON = "application/yang-data+json"
_READY = re.compile(r"keyturn ready netconf=\S+:(\d+) restconf=(https://\S+:(\d+))")


class StartFailed(Exception):
    """The process ended before it was ready. The message is its standard error."""


class Node:
    """A context manager. `start` after `stop` or `kill` runs it again on the same directory."""

    def __init__(self, directory, *arguments, environment=None, wrapper=()):
        self.directory = Path(directory)
        self.log_file = self.directory.with_name(self.directory.name + ".log")
        self.password = PASSWORD
        self.netconf_port = self.restconf_port = 0
        self.process = None
        self._command = [*wrapper, KEYTURN, "serve", "--dir", str(directory)]
        self._arguments = [str(argument) for argument in arguments]
        self._environment = {**os.environ, "KEYTURN_PASSWORD": PASSWORD, **(environment or {})}

    def start(self):
        ports = ["--netconf-port", "0", "--restconf-port", "0"]
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._command, *ports, *self._arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=self._environment,
                text=True,
            )
        readable, _, _ = select.select([self.process.stdout], [], [], 120)
        ready = _READY.match(self.process.stdout.readline() if readable else "")
        if not ready:
            if readable:
                self.process.wait(30)
            self.kill()
            raise StartFailed(self.log)
        self.netconf_port, self.url, self.restconf_port = int(ready[1]), ready[2], int(ready[3])
        return self

    def stop(self, how=signal.SIGTERM):
        """End the process, and return its exit status."""
        if client := self.__dict__.pop("http", None):
            client.close()
        self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()
            self.process.wait()
            self.process.stdout.close()

    def kill(self):
        return self.stop(signal.SIGKILL)

    __enter__ = start

    def __exit__(self, *exception):
        self.stop()

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    @property
    def variables(self):
        """What an inventory says of this node."""
        return {
            "ansible_host": "127.0.0.1",
            "ansible_port": self.netconf_port,
            "ansible_user": "admin",
            "ansible_password": self.password,
            "ssh_host_key": (self.directory / "ssh_host_key.pub").read_text(),
        }

    def netconf(self, user="admin", password=None, **options):
        """Return a new ncclient session, which is a context manager."""
        return manager.connect(
            host="127.0.0.1",
            port=self.netconf_port,
            username=user,
            password=password or self.password,
            **{"hostkey_verify": False, "allow_agent": False, "look_for_keys": False, **options},
        )

    def client(self, user="admin", password=None):
        """Return a new HTTP client that trusts this node's certificate and speaks JSON."""
        return httpx.Client(
            base_url=self.url,
            auth=(user, password or self.password),
            verify=ssl.create_default_context(cafile=self.directory / "tls.crt"),
            headers={"Accept": JSON, "Content-Type": JSON},
            timeout=60,
            trust_env=False,
        )

    def merge(self, members):
        """Merge top-level JSON members into running, which must succeed."""
        reply = self.http.patch("/restconf/data", json={"ietf-restconf:data": members})
        assert reply.status_code == 204, reply.text

    @cached_property
    def http(self):
        """The administrator's HTTP client: `node.http.get("/restconf/data/...")`."""
        return self.client()
