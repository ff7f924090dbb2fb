"""Real FRR and BIRD routers in a row, each in a namespace with an agent beside it."""

import contextlib
import json
import os
import shutil
import tempfile
from itertools import pairwise
from pathlib import Path

import pytest

from harness.commands import keyturn
from harness.debian13 import debian13
from harness.namespaces import namespace
from harness.paths import find_program
from harness.waiting import wait_until
from keyturn.lab.router_lab import RouterLab, RouterTopology
from keyturn.platforms.daemons import Protocol
from keyturn.rollover import Fleet
from keyturn.tools.client import Client

#: Debian 12's are installed, and Debian 13's are unpacked.
FRR8, FRR10, BIRD2, BIRD3 = "frr8", "frr10", "bird2", "bird3"
CHAINS, DAEMONS = "ietf-key-chain:key-chains", "keyturn-daemons:daemons"
_TOLD_LINES = 40


class Network(RouterLab):
    """The routers are called a, b and so on."""

    def __init__(self, directory, daemons, protocols, links=None):
        names = dict(zip("abcdefgh", daemons, strict=False))
        kinds = {name: daemon.rstrip("0123456789") for name, daemon in names.items()}
        roots = {name: debian13() for name, daemon in names.items() if daemon in (FRR10, BIRD3)}
        self.protocols = [Protocol(each) for each in protocols]
        topology = RouterTopology(kinds, links or list(pairwise(names)), self.protocols)
        super().__init__(topology, directory, roots)
        self.a, self.b, *_ = self.routers.values()

    def start(self):
        try:
            super().start()
        except Exception:
            self.tell()
            raise

    def __exit__(self, kind, *exception):
        try:
            if kind and issubclass(kind, Exception):
                self.tell()
        finally:
            super().__exit__(kind, *exception)

    def tell(self):
        """Print what explains a failure, since the files go with the lab."""
        for router in self.routers.values():
            ended = {name: it.returncode for name, it in router.processes.items() if it.poll()}
            print(f"== {router.name}: {router.state()}; ended: {ended}")
            if router.kind == "frr":
                print(router.vtysh("-c", "show running-config"))
            for log in sorted(router.files.glob("*.log")):
                lines = log.read_text(errors="replace").splitlines()
                print(f"-- {log.name}", *lines[-_TOLD_LINES:], sep="\n")

    def keyturn(self, command, *words):
        return keyturn(command, "--inventory", self.inventory, *words)

    def roll(self, chain, *words):
        rolled = self.keyturn("rollover", "--chain", chain, "--yes", "--json", *words)
        return json.loads(rolled.succeeded())

    def fleet(self):
        return Fleet.from_inventory(self.inventory)

    def restart_daemon(self, router):
        """FRR comes back with nothing saved, and is told to speak once it has its keys."""
        router.stop(*(name for name in list(router.processes) if name != "agent"))
        router.start_daemon()
        await_sync(router)
        router.start_routing()

    def await_up(self):
        wait_until(self.is_up, "the neighbors to come up", 60)


def require_daemons():
    missing = [each for each in ("vtysh", "bird", "tcpdump", "ping") if not find_program(each)]
    if os.geteuid() or missing:
        pytest.skip("needs root, frr, bird2, tcpdump and ping")
    with namespace():
        pass


@contextlib.contextmanager
def network(daemons, protocols, kind=Network, **options):
    """Socket paths are short, so the files are not below pytest's directory."""
    require_daemons()
    directory = Path(tempfile.mkdtemp(prefix="kt-"))
    try:
        with kind(directory / "lab", daemons, protocols, **options) as made:
            made.await_up()
            yield made
    finally:
        shutil.rmtree(directory)


def client(router):
    return Client.local(router.directory)


def use_of(router, protocol):
    return next(use for use in router.state()["use"] if use["protocol"] == protocol)


def key_ids(router, chain):
    (found,) = client(router).get(f"{CHAINS}/key-chain={chain}")["ietf-key-chain:key-chain"]
    return [int(key["key-id"]) for key in found.get("key", ())]


def await_sync(router):
    wait_until(lambda: router.state().get("in-sync"), f"{router.name} to be in sync")


def bound(router, protocol, **members):
    """Return the configuration of a use on the router's first link."""
    use = {"protocol": protocol, "link": router.ports[0].link(Protocol(protocol))}
    use |= {name.replace("_", "-"): value for name, value in members.items()}
    return {DAEMONS: {"daemon": [{"name": router.kind, "use": [use]}]}}
