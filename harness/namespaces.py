"""Network namespaces that last as long as a test or a benchmark."""

import contextlib
import subprocess
import uuid

import pytest

from harness.paths import find_program
from keyturn.lab.linux import inside


class Namespace:
    def __init__(self):
        self.name = f"kt-{uuid.uuid4().hex[:10]}"
        self.prefix = [find_program("ip"), "netns", "exec", self.name]

    def ip(self, *words):
        subprocess.run([find_program("ip"), "-n", self.name, *words], check=True)

    def entered(self):
        """Move this thread, and the threads that it starts meanwhile, into the namespace."""
        return inside(self.name)

    def sysctl(self, name, value):
        with self.entered(), open(f"/proc/sys/net/{name}", "w") as setting:
            setting.write(str(value))


@contextlib.contextmanager
def namespace():
    made, ip = Namespace(), find_program("ip")
    if subprocess.run([ip, "netns", "add", made.name], capture_output=True).returncode:
        pytest.skip("cannot create network namespaces")
    try:
        made.ip("link", "set", "lo", "up")
        made.sysctl("ipv6/conf/default/accept_dad", 0)
        yield made
    finally:
        subprocess.run([ip, "netns", "delete", made.name], check=True)


def veth(left, right, ipv4=True):
    """Join two namespaces by a device that both call eth1."""
    left.ip("link", "add", "eth1", "type", "veth", "peer", "name", "eth1", "netns", right.name)
    for host, side in enumerate((left, right), 1):
        if ipv4:
            side.ip("address", "add", f"192.0.2.{host}/30", "dev", "eth1")
        side.ip("link", "set", "eth1", "up")
