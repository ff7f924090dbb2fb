"""The `keyturn serve` process of one lab node."""

import asyncio
import contextlib
import functools
import os
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from keyturn.lab.directory import private
from keyturn.lab.errors import LabError
from keyturn.lab.linux import die_with

_STOP_PATIENCE = 10.0


@dataclass
class NodeProcess:
    name: str
    directory: Path
    netconf_port: int
    restconf_port: int
    log_level: str
    namespace: str | None
    #: The words that put a command into the namespace.
    launcher: Sequence[str]
    configuration: bytes = field(repr=False)

    def __post_init__(self) -> None:
        self.was_new = not self.directory.exists()
        self.log = self.directory.with_name(f"{self.name}.log")
        self._process: asyncio.subprocess.Process | None = None

    @property
    def command(self) -> list[str]:
        """What runs the node, once its first start has filled its store."""
        options = {
            "--dir": self.directory,
            "--netconf-port": self.netconf_port,
            "--restconf-port": self.restconf_port,
            "--log-level": self.log_level,
        }
        words = [str(word) for option in options.items() for word in option]
        return [*self.launcher, sys.executable, "-P", "-m", "keyturn", "serve", *words]

    @property
    def pid(self) -> int | None:
        running = self._process is not None and self._process.returncode is None
        return self._process.pid if self._process and running else None

    async def start(self) -> None:
        """Return once the node is ready."""
        # The configuration holds secrets, so it goes through a pipe and never to the disk.
        with open(self.log, "ab", opener=private) as log:
            log_start = log.tell()
            self._process = await asyncio.create_subprocess_exec(
                *self.command,
                *("--config", "/dev/stdin"),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
                # Ctrl-C is for the lab, which then stops its nodes.
                process_group=0,
                preexec_fn=functools.partial(die_with, os.getpid()),
            )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._process.stdin.write(self.configuration)
        self._process.stdin.close()
        async for line in self._process.stdout:
            if line.startswith(b"keyturn ready"):
                return
        ending = await self.ended()
        with self.log.open("rb") as written:
            written.seek(log_start)
            last_words = written.read().decode(errors="replace").strip().rpartition("\n")[2]
        raise LabError(f"Node {self.name} did not start: {last_words or ending} (see {self.log})")

    async def ended(self) -> str:
        """Wait for the node to end, and say how it did."""
        assert self._process is not None
        assert self._process.stdout is not None
        await self._process.stdout.read()
        code = await self._process.wait()
        return f"exit status {code}" if code >= 0 else f"signal {-code}"

    async def stop(self) -> None:
        if self._process is None:
            return
        self._signal(signal.SIGTERM)
        self._signal(signal.SIGCONT)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._process.wait(), _STOP_PATIENCE)
        self._signal(signal.SIGKILL)
        await self._process.wait()

    def _signal(self, number: signal.Signals) -> None:
        if pid := self.pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)
