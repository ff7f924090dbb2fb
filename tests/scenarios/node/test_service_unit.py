"""The systemd unit: what systemd makes of it, and a node run with no more than it grants."""

import configparser
import json
import os
import socket
import subprocess

import pytest

from harness.namespaces import namespace, veth
from harness.node import Node
from harness.paths import KEYTURN, ROOT, find_program, needs_program, needs_root
from harness.waiting import wait_until
from tests.support.keyed import chain, key, rift

UNIT = ROOT / "packaging" / "keyturn.service"


@needs_program("systemd-analyze")
@pytest.mark.parametrize("name", ["keyturn.service", "keyturn-rotate.service"])
def test_systemd_takes_the_unit_and_finds_it_hardened(tmp_path, name):
    unit = tmp_path / name
    unit.write_text(UNIT.with_name(name).read_text().replace("/opt/keyturn/bin/keyturn", KEYTURN))
    # The threshold is an exposure of 2.5, on a scale where an unconfined service has 9.6.
    for words in (["verify"], ["security", "--offline=yes", "--threshold=25"]):
        done = subprocess.run(["systemd-analyze", *words, unit], capture_output=True, text=True)
        assert done.returncode == 0 and name not in done.stderr, done.stdout + done.stderr


@needs_root
@needs_program("ip", "setpriv")
def test_the_units_capabilities_are_enough_to_route_and_readiness_is_announced(tmp_path):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(UNIT)
    granted = unit["Service"]["CapabilityBoundingSet"].lower().replace("cap_", "+").split()
    confined = [find_program("setpriv"), "--no-new-privs", "--inh-caps=-all"]
    confined.append(f"--bounding-set={','.join(['-all', *granted])}")
    address = f"keyturn-test-{os.getpid()}"

    def node(level, space):
        members = chain(key(1)) | rift(level, {"device": "eth1"}, **{"install-routes": True})
        (file := tmp_path / f"{level}.json").write_text(json.dumps(members))
        options = {
            "wrapper": space.prefix + confined,
            "environment": {"NOTIFY_SOCKET": f"@{address}"},
        }
        return Node(tmp_path / str(level), "--config", file, **options)

    with namespace() as top, namespace() as leaf:
        veth(top, leaf)
        with leaf.entered():
            manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        with manager:
            manager.bind(f"\0{address}")
            manager.settimeout(60)
            with node(1, top), node(0, leaf):
                assert manager.recv(100) == b"READY=1"
                routes = [*leaf.prefix, find_program("ip"), "route", "show", "default"]
                wait_until(lambda: b"via 192.0.2.1" in subprocess.check_output(routes), "a route")
            assert manager.recv(100) == b"STOPPING=1"
