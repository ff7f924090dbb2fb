"""FRR's processes, each asked and configured over its own socket, as vtysh would.

vtysh itself is not run. Its merged view hides a process that has lost its keys. And before 10.4,
any session that ends makes mgmtd drop what another is loading, such as frr.conf at a start, or
send freed memory to ripd and stay locked for ten minutes. So these connections stay open.
"""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from keyturn.bindings.daemons.control import Control
from keyturn.bindings.daemons.daemon import DaemonError

MGMTD = "mgmtd"
_DONE = "\0"
#: How often, and after how many seconds, mgmtd is tried or looked at again.
_TRIES, _PAUSE = 4, 0.25


class Processes:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._controls: dict[str, Control] = {}
        self._sessions: set[str] = set()

    def _exchange(self, process: str, command: str) -> tuple[str, bool]:
        if process not in self._controls:
            path = self._directory / f"{process}.vty"
            self._controls[process] = Control(f"FRR's {process}", path, rb"\0\0\0.\Z", b"enable\0")
        reply = self._controls[process].ask(f"{command}\0".encode())
        return reply[:-4], reply[-1] == _DONE

    def ask(self, process: str, command: str) -> str:
        return self._exchange(process, command)[0]

    def texts(self, processes: Sequence[str]) -> dict[str, str]:
        """Return the configuration of those that are there and answer."""
        found = {}
        for process in processes:
            if (self._directory / f"{process}.vty").exists():
                with suppress(DaemonError):
                    found[process] = self.ask(process, "write terminal")
        return found

    def configure(self, process: str, lines: Sequence[str]) -> None:
        """Only reading back tells what was taken. A refusal quotes its line, so none is kept."""
        if process == MGMTD:
            self._lock()
        else:
            self.ask(process, "configure terminal")
        self.ask(process, "XFRR_start_configuration")
        is_open = False
        for line in lines:
            # A section that this process lacks is left out, or its `exit` would end the rest.
            if not line.startswith((" ", "exit")):
                is_open = self._exchange(process, line)[1]
            elif is_open:
                self.ask(process, line)
        self.ask(process, "XFRR_end_configuration")
        self.ask(process, "end")

    def _lock(self) -> None:
        """Take mgmtd's lock, and give a vtysh that has just come the time to go again."""
        for _ in range(_TRIES):
            if self._exchange(MGMTD, "configure terminal file-lock")[1]:
                break
            time.sleep(_PAUSE)
        else:
            raise DaemonError("FRR's mgmtd is locked: something else is configuring it.")
        for _ in range(_TRIES):
            listing = self.ask(MGMTD, "do show mgmt frontend-adapter all")
            known, self._sessions = self._sessions, set(re.findall(r"Session-Id:\s+(\d+)", listing))
            if len(self._sessions) == 1 or self._sessions <= known:
                return
            time.sleep(_PAUSE)

    def have_changed(self) -> bool:
        return any(control.has_changed() for control in self._controls.values())

    def close(self) -> None:
        for control in self._controls.values():
            control.close()
