"""Runs Debian's netconfd (Yuma123): an RFC 8177 server that has none of keyturn's modules."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from ncclient import manager

from harness.paths import find_program, needs_program
from harness.waiting import wait_until
from keyturn.lab.ports import free_ports
from keyturn_models import standard_directories

USER = "operator"
needs_netconfd = needs_program("netconfd", "netconf-subsystem", "sshd", "ssh-keygen", "unshare")

_EMPTY = '<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"/>'
# netconfd writes to its user's home, and root's sshd wants /run/sshd. Private mounts keep both
# off the machine.
_PRIVATE = """
mount --bind passwd /etc/passwd
if [ "$(id -u)" = 0 ]; then mount -t tmpfs none /run; mkdir -m 755 /run/sshd; fi
exec "$@"
"""


def _unshare():
    as_user = ["--map-current-user", "--keep-caps"] * (os.geteuid() != 0)
    return ["unshare", "--mount", *as_user]


def can_run():
    """Whether this machine lets the user make a mount namespace."""
    return subprocess.run([*_unshare(), "true"], capture_output=True).returncode == 0


def make_ssh_key(file, kind="ed25519"):
    """Write a private key, and return the public one."""
    subprocess.run(["ssh-keygen", "-q", "-t", kind, "-N", "", "-C", "", "-f", file], check=True)
    return Path(f"{file}.pub").read_text().strip()


class Netconfd:
    """A context manager. Log in to 127.0.0.1 at `port` as `USER` with `key_file`.

    `target` is candidate or running. With `startup`, only a copy to startup outlives `restart`.
    """

    def __init__(self, target="candidate", startup=False, arguments=(), modules=None):
        self._modules = modules
        self._arguments = [
            f"--target={target}",
            f"--with-startup={str(startup).lower()}",
            *arguments,
        ]
        self._processes = []

    def __enter__(self):
        # The path of a Unix socket must be short.
        self.directory = Path(tempfile.mkdtemp(prefix="netconfd-"))
        self.key_file = self.directory / "user_key"
        self._socket = self.directory / "socket"
        [self.port] = free_ports(1, socket.SOCK_STREAM)
        try:
            self._write_files()
            self._spawn("sshd", "-D", "-e", "-f", self.directory / "sshd_config")
            self._start_server()
            self._wait_for("sshd", lambda: "Server listening" in self._log("sshd"))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        while self._processes:
            self._stop_last()
        shutil.rmtree(self.directory)

    def restart(self):
        self._stop_last()
        self._start_server()

    @property
    def variables(self):
        """The host's entry in an Ansible inventory."""
        return {
            "ansible_host": "127.0.0.1",
            "ansible_port": self.port,
            "ansible_user": USER,
            "ansible_ssh_private_key_file": str(self.key_file),
            "ssh_host_key": self.host_key,
        }

    def netconf(self):
        return manager.connect(
            host="127.0.0.1",
            port=self.port,
            username=USER,
            key_filename=str(self.key_file),
            hostkey_b64=self.host_key.split()[1],
            allow_agent=False,
            look_for_keys=False,
        )

    def _write_files(self):
        here = self.directory
        public = {}
        for name in ("host_key", "user_key"):
            public[name] = make_ssh_key(here / name)
        self.host_key = public["host_key"]
        subsystem = (
            f"{find_program('netconf-subsystem')} --ncxserver-sockname={self.port}@{self._socket}"
        )
        (here / "authorized_keys").write_text(f"restrict {public['user_key']}\n")
        (here / "sshd_config").write_text(
            f"ListenAddress 127.0.0.1:{self.port}\nHostKey {here}/host_key\nPidFile none\n"
            f"AuthorizedKeysFile {here}/authorized_keys\nAuthenticationMethods publickey\n"
            f"AllowUsers {USER}\nStrictModes no\nUsePAM no\nMaxStartups 100\n"
            f"Subsystem netconf {subsystem}\nForceCommand {subsystem}\n"
        )
        (here / "passwd").write_text(
            f"{USER}:*:{os.geteuid()}:{os.getegid()}::{here}:/bin/sh\n"
            "sshd:*:65534:65534::/run/sshd:/usr/sbin/nologin\n"
        )
        (here / "startup.xml").write_text(_EMPTY)

    def _start_server(self):
        self._socket.unlink(missing_ok=True)
        found = (folder / "ietf-key-chain.yang" for folder in standard_directories())
        self._spawn(
            "netconfd",
            *(f"--module={each}" for each in self._modules or [next(filter(Path.exists, found))]),
            f"--port={self.port}",
            f"--ncxserver-sockname={self._socket}",
            f"--superuser={USER}",
            f"--startup={self.directory / 'startup.xml'}",
            *self._arguments,
        )
        self._wait_for("netconfd", self._listening)

    def _listening(self):
        lines = Path("/proc/net/unix").read_text().splitlines()
        return any(line.endswith(str(self._socket)) and " 00010000 " in line for line in lines)

    def _spawn(self, program, *arguments):
        command = [*_unshare(), "sh", "-ec", _PRIVATE, "sh", find_program(program), *arguments]
        with (self.directory / f"{program}.log").open("ab") as log:
            self.process = subprocess.Popen(
                command,
                cwd=self.directory,
                env={"PATH": os.defpath, "HOME": str(self.directory), "USER": USER},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._processes.append(self.process)

    def _log(self, program):
        return (self.directory / f"{program}.log").read_text(errors="replace")

    def _wait_for(self, program, ready):
        def settled():
            return ready() or any(each.poll() is not None for each in self._processes)

        wait_until(settled, program, 60)
        assert ready(), self._log("sshd") + self._log("netconfd")

    def _stop_last(self):
        process = self._processes.pop()
        process.kill()
        process.wait()
