"""Reaches a host through a command, as OpenSSH's ProxyCommand does.

paramiko's own does not notice that the command has ended, and spins until its time is up.
"""

import shlex
import socket
import subprocess


class Proxy(socket.socket):
    """A socket whose far end is a command's standard input and output."""

    def __init__(self, command: str) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            end = theirs.fileno()
            self._process = subprocess.Popen(shlex.split(command), stdin=end, stdout=end)
            super().__init__(fileno=ours.detach())

    def close(self) -> None:
        super().close()
        self._process.terminate()
        try:
            self._process.wait(1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
