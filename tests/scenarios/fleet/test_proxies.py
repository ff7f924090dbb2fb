"""A ProxyCommand that ends early is a node that cannot be reached."""

import pytest

from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.netconf.nodes import NetconfNodes


@pytest.mark.parametrize("command", ["false", "echo SSH-2.0-brief", "head -c 1", "absent-program"])
def test_every_host_is_reported(command, caplog):
    hosts = [
        Host(f"node{n}", "127.0.0.1", password="x", proxy_command=command, check_host_key=False)
        for n in range(100)
    ]
    nodes = NetconfNodes(hosts, workers=32, lock_wait=0)
    try:
        failures = nodes.connect()
    finally:
        nodes.close()
    assert len(failures) == 100 and all("unreachable" in str(each) for each in failures)
    assert not [each for each in caplog.records if each.levelname in ("WARNING", "ERROR")]
