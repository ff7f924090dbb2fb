"""Runs a real `keyturn lab`, and gives stock clients for its nodes from the inventory alone."""

import json
import os
import select
import signal
import ssl
import subprocess
from functools import cached_property
from pathlib import Path

import httpx
import yaml
from ncclient import manager

from harness.node import JSON, PASSWORD, StartFailed
from harness.paths import KEYTURN, ROOT
from harness.waiting import wait_until

LEAF_SPINE = ROOT / "examples" / "leaf-spine.yaml"


def chain_topology(length=2, algorithm="hmac-sha-256"):
    """Return the text of node1 (the top) to nodeN (a leaf) in a line, joined `down` to `up`.

    Outer key 1 and origin key 300 are active everywhere. Node N advertises 10.0.N.0/24.
    """
    keys = [{"id": i, "algorithm": algorithm, "secret": f"secret-{i}"} for i in (1, 300)]
    nodes = []
    for n in range(1, length + 1):
        up = {"name": "up", "rx_lie_port": 2000 + n, "tx_lie_port": 1000 + n - 1}
        down = {"name": "down", "rx_lie_port": 1000 + n, "tx_lie_port": 2000 + n + 1}
        nodes.append(
            {
                "name": f"node{n}",
                "systemid": n,
                "level": length - n,
                "active_authentication_key": 1,
                "active_origin_authentication_key": 300,
                "v4prefixes": [{"address": f"10.0.{n}.0", "mask": 24}],
                "interfaces": [up] * (n > 1) + [down] * (n < length),
            }
        )
    return yaml.safe_dump({"authentication_keys": keys, "shards": [{"id": 0, "nodes": nodes}]})


class LabNode:
    def __init__(self, lab, name, variables):
        self.name = name
        self.variables = variables
        self.directory = lab.directory / name
        self.log_file = lab.directory / f"{name}.log"
        self.netns = variables.get("netns")
        self._lab = lab

    @property
    def pid(self):
        """The process id, or None while the node is down."""
        return self._lab.record()["nodes"][self.name]["pid"]

    def kill(self, how=signal.SIGKILL):
        os.kill(self.pid, how)
        wait_until(lambda: self.pid is None, f"{self.name} to end")

    def restart(self):
        """Kill the node if it runs, then have the lab start every node that is down."""
        if self.pid:
            self.kill()
        self.close()
        self._lab.process.send_signal(signal.SIGUSR1)
        wait_until(lambda: self.pid, f"{self.name} to start", 120)

    def netconf(self):
        """Return a new ncclient session that has checked the host key."""
        return manager.connect(
            host=self.variables["ansible_host"],
            port=self.variables["ansible_port"],
            username=self.variables["ansible_user"],
            password=self.variables["ansible_password"],
            hostkey_b64=self.variables["ssh_host_key"].split()[1],
            allow_agent=False,
            look_for_keys=False,
        )

    @cached_property
    def http(self):
        return httpx.Client(
            base_url=self.variables["restconf_url"],
            auth=(self.variables["ansible_user"], self.variables["ansible_password"]),
            verify=ssl.create_default_context(cafile=self.variables["restconf_certificate"]),
            headers={"Accept": JSON, "Content-Type": JSON},
            timeout=60,
            trust_env=False,
        )

    def rift(self):
        """Return /rift, configuration and state."""
        reply = self.http.get("/restconf/data/keyturn-rift:rift")
        return reply.raise_for_status().json()["keyturn-rift:rift"]

    def states(self):
        return {link["name"]: link["state"] for link in self.rift().get("interface", [])}

    def counters(self):
        """Return the packets of each security counter, summed over the interfaces."""
        return {c["name"]: int(c["packets"]) for c in self.rift()["security"]["counter"]}

    def run(self, *command, **options):
        """Run a command in the node's namespace, and return the completed process."""
        words = ["ip", "netns", "exec", self.netns, *command]
        return subprocess.run(words, capture_output=True, text=True, **options)

    def close(self):
        if client := self.__dict__.pop("http", None):
            client.close()


class Lab:
    """A context manager. `topology` is a path, or the text of a file. `start` works again."""

    patience = 150

    def __init__(self, topology, directory, *arguments, netns=False, environment=None):
        self.directory = Path(directory)
        self.inventory = self.directory / "inventory.yaml"
        self.errors_file = self.directory.with_name(self.directory.name + ".errors")
        if isinstance(topology, str):
            text, topology = topology, self.directory.with_name(self.directory.name + ".yaml")
            topology.write_text(text)
        self.topology = topology
        self.nodes = {}
        self.process = None
        self._arguments = [*arguments, *["--netns"] * netns]
        self._environment = {**os.environ, "KEYTURN_PASSWORD": PASSWORD, **(environment or {})}

    def start(self):
        with self.errors_file.open("wb") as errors:
            self.process = subprocess.Popen(
                [KEYTURN, "lab", self.topology, "--dir", self.directory, *self._arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                env={name: value for name, value in self._environment.items() if value},
                text=True,
            )
        readable, _, _ = select.select([self.process.stdout], [], [], self.patience)
        if not (readable and self.process.stdout.readline().startswith("keyturn ready")):
            self.stop()
            raise StartFailed(self.errors_file.read_text())
        hosts = yaml.safe_load(self.inventory.read_text())["all"]["hosts"]
        self.nodes = {name: LabNode(self, name, variables) for name, variables in hosts.items()}
        return self

    def stop(self, how=signal.SIGTERM):
        """End the lab, and return its exit status."""
        for node in self.nodes.values():
            node.close()
        self.process.send_signal(how)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()
            self.process.wait()
            self.process.stdout.close()

    __enter__ = start

    def __exit__(self, *exception):
        self.stop()

    def record(self):
        return json.loads((self.directory / "lab.json").read_text())

    def wait_until_up(self, timeout=60):
        """Wait until every link of every node is three-way."""
        for node in self.nodes.values():
            wait_until(
                lambda node=node: set(node.states().values()) <= {"three-way"},
                f"the links of {node.name}",
                timeout,
            )
        return self
