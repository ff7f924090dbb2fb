"""One router of a lab: FRR or BIRD in a network namespace, with an agent beside it."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from keyturn.lab import pipe
from keyturn.lab.errors import LabError
from keyturn.lab.linux import die_with
from keyturn.lab.router_configs import Port, bird_config, frr_bgp_config, frr_config
from keyturn.platforms.daemons import BIRD, Protocol
from keyturn.tools.client import Client
from keyturn.tools.errors import ToolError
from keyturn_common.files import KIB, read_text

_FRR_PROCESSES = {
    Protocol.OSPFV2: "ospfd",
    Protocol.OSPFV3: "ospf6d",
    Protocol.RIP: "ripd",
    Protocol.BGP: "bgpd",
}
_PATIENCE = 60.0
_PORT = 8830


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise LabError(f"Waited {_PATIENCE:.0f} s for {what}.")
        time.sleep(0.05)


class Router:
    """`root` is a directory with unpacked packages, to run in place of the installed daemon."""

    def __init__(self, name: str, kind: str, number: int, lab: Path, root: Path | None) -> None:
        self.name, self.kind, self.number, self._root = name, kind, number, root
        self.namespace = f"keyturn-{os.getpid()}-{os.urandom(3).hex()}"
        self.directory, self.files = lab / name, lab / f"{name}.{kind}"
        self.ports: list[Port] = []
        self.protocols: Collection[Protocol] = ()
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        #: Words that go before the agent's command.
        self.wrapper: Sequence[str] = ()
        #: Variables for the agent and the daemon.
        self.environment: dict[str, str] = {}
        self.run_directory = Path("/run/frr", self.namespace)
        self.frr_directories = (self.run_directory, Path("/var/lib/frr", self.namespace))
        #: Is told the id of each process that starts.
        self.on_start: Callable[[int], object] = lambda started: None
        self.files.mkdir(0o700, parents=True, exist_ok=True)

    @property
    def is_old_frr(self) -> bool:
        """Whether its OSPFv2 takes no chain. Those versions have no mgmtd either, but for 9.0."""
        return self.kind != BIRD and not Path(self._root or "/", "usr/lib/frr/mgmtd").exists()

    def command(self, program: str) -> list[str]:
        """Return how to run one of the daemon's programs, such as usr/sbin/bird."""
        if not (file := Path(self._root or "/", program)).exists():
            raise LabError(f"{self.name} needs {file}. Install the package {self.kind}.")
        if self._root is None:
            return [str(file)]
        libraries = self._root / "usr/lib" / str(sysconfig.get_config_var("MULTIARCH"))
        loader = next(libraries.glob("ld-linux*"))
        return [str(loader), "--library-path", f"{libraries}:{libraries}/frr", str(file)]

    def _start(
        self, name: str, command: Sequence[object], **options: Any
    ) -> subprocess.Popen[bytes]:
        with (self.files / f"{name}.log").open("ab") as log:
            process = self.processes[name] = subprocess.Popen(
                ["ip", "netns", "exec", self.namespace, *map(str, command)],
                **{"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options},
                env={**os.environ, **self.environment},
                process_group=0,
                preexec_fn=partial(die_with, os.getpid()),
            )
        self.on_start(process.pid)
        return process

    def stop(self, *names: str, how: signal.Signals = signal.SIGKILL) -> None:
        for process in [self.processes.pop(name) for name in names]:
            process.send_signal(how)
            process.wait()
            if process.stdout:
                process.stdout.close()

    def close(self) -> None:
        self.stop(*self.processes)

    def start_agent(self, config: dict[str, Any] | None = None) -> None:
        where: list[object] = ["--bird", self.files / "bird.ctl", "--bird-keys", self.files]
        if self.kind != BIRD:
            where = ["--frr", self.run_directory]
        serve = [
            *self.wrapper,
            sys.executable,
            "-P",
            "-m",
            "keyturn",
            "serve",
            "--dir",
            self.directory,
        ]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        agent = self._start("agent", [*serve, *where, "--config", "/dev/stdin"], **pipes)
        assert agent.stdin is not None and agent.stdout is not None
        with agent.stdin:
            agent.stdin.write(json.dumps(config or {}).encode())
        if not agent.stdout.readline().startswith(b"keyturn ready"):
            raise LabError(f"The agent of {self.name} did not start: see {self.files}/agent.log")

    def vtysh(self, *words: str) -> str:
        (settings := self.files / self.namespace).mkdir(exist_ok=True)
        (settings / "vtysh.conf").touch()
        places = ["--config_dir", str(settings), "--vty_socket", str(self.run_directory)]
        command = [*self.command("usr/bin/vtysh"), *places, *words]
        return subprocess.run(
            command, capture_output=True, text=True, stdin=subprocess.DEVNULL
        ).stdout

    def configure_frr(self, text: str) -> None:
        (file := self.files / "frr.conf").write_text(text)
        self.vtysh("-f", str(file))

    def start_daemon(self) -> None:
        if self.kind == BIRD:
            config = self.files / "bird.conf"
            config.write_text(bird_config(self.number, self.ports, self.protocols, self.files))
            self._start(
                BIRD,
                [*self.command("usr/sbin/bird"), "-f", "-c", config, "-s", self.files / "bird.ctl"],
            )
            return
        for directory in self.frr_directories:
            directory.mkdir(parents=True, exist_ok=True)
            shutil.chown(directory, "frr", "frr")
        for name in [
            *["mgmtd"] * (not self.is_old_frr),
            "zebra",
            *(_FRR_PROCESSES[p] for p in self.protocols),
        ]:
            if name not in self.processes:
                self.start_frr_process(name)
        self.configure_frr(frr_bgp_config(self.number, self.ports, self.protocols))

    def start_frr_process(self, name: str) -> None:
        (socket := self.run_directory / f"{name}.vty").unlink(missing_ok=True)
        options = ["-N", self.namespace, "-P", "0", "--log", "stdout", "--log-level", "info"]
        self._start(name, [*self.command(f"usr/lib/frr/{name}"), *options])
        wait_for(socket.exists, f"{name} of {self.name}; see {self.files}/{name}.log")

    def start_routing(self) -> None:
        if self.kind != BIRD:
            self.configure_frr(frr_config(self.number, self.ports, self.protocols))

    def state(self) -> dict[str, Any]:
        """Return the agent's state of the daemon, or nothing if it does not answer."""
        try:
            top = Client.local(self.directory).get("keyturn-daemons:daemons")[
                "keyturn-daemons:daemons"
            ]
        except ToolError:
            return {}
        found: dict[str, Any] = (top.get("daemon") or top["attached"])[0]
        return found

    def variables(self) -> dict[str, object]:
        """What an inventory says of it."""
        way = ["ip", "netns", "exec", self.namespace, sys.executable, "-IS", pipe.__file__]
        filed = self.directory / "admin.password"
        password = (
            read_text(filed, KIB).strip()
            if filed.exists()
            else "{{ lookup('env', 'KEYTURN_PASSWORD') }}"
        )
        return {
            "ansible_host": "127.0.0.1",
            "ansible_port": _PORT,
            "ansible_user": "admin",
            "ansible_password": password,
            "ansible_netconf_proxy_command": f"{shlex.join(way)} %h %p",
            "ssh_host_key": " ".join(
                read_text(self.directory / "ssh_host_key.pub", KIB).split()[:2]
            ),
            "netns": self.namespace,
        }
