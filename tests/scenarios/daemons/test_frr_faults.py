"""Faults of FRR 10.3 that a change of keys could set off, and that the agent keeps clear of."""

import re
import subprocess
from contextlib import closing

import pytest

from harness.routers import BIRD3, FRR10, await_sync, client, network, use_of
from harness.waiting import wait_until
from keyturn.bindings.daemons.frr_processes import MGMTD, Processes
from tests.support.keyed import chain, in_seconds, key, span


@pytest.fixture(scope="module")
def net():
    with network([FRR10, BIRD3], ["ospfv2", "rip"]) as made:
        yield made


def session(router):
    return closing(Processes(router.run_directory))


def newest_session(processes):
    listing = processes.ask(MGMTD, "show mgmt frontend-adapter all")
    return max(map(int, re.findall(r"Session-Id:\s+(\d+)", listing)))


def spare(key_id):
    never = span("2000-01-01T00:00:00Z", "2000-01-01T00:00:00Z")
    return chain(key(key_id, f"spare-{key_id}", algorithm="md5", send=never), name="rip")


def test_keys_reach_mgmtd_with_no_session_that_comes_and_goes(net):
    with session(net.a) as first, session(net.a) as second:
        before = newest_session(first)
        client(net.a).change(spare(50))
        await_sync(net.a)
        assert "key-string spare-50" in first.ask(MGMTD, "write terminal")
        assert newest_session(second) == before + 1


def test_a_load_that_is_under_way_is_waited_for_and_stays_whole(net):
    with session(net.a) as loading:
        for line in ("configure terminal file-lock", "XFRR_start_configuration", "interface eth1"):
            loading.ask(MGMTD, line)
        loading.ask(MGMTD, "description the operator's own")
        client(net.a).change(spare(51))
        wait_until(lambda: "mgmtd is locked" in net.a.state().get("error", ""), "the cause")
        for line in ("exit", "XFRR_end_configuration", "end"):
            loading.ask(MGMTD, line)
        await_sync(net.a)
        held = loading.ask(MGMTD, "write terminal")
    assert "description the operator's own" in held and "key-string spare-51" in held


def test_a_retired_key_leaves_the_processes_that_do_not_sign_with_it(net):
    with session(net.a) as frr:
        saved = re.search(r"(?ms)^key chain ospfv2$.*?^exit$", frr.ask("ospfd", "write terminal"))
        (secret,) = re.findall(r"key-string (\S+)", saved[0])
        net.a.configure_frr(saved[0] + "\n")
        assert secret in frr.ask(MGMTD, "write terminal")
        net.roll("ospfv2")
        assert secret not in "".join(frr.texts([MGMTD, "ospfd", "ripd"]).values())


def test_an_adjacency_that_a_switch_caught_in_the_making_comes_up():
    with network([FRR10, FRR10], ["ospfv2"]) as net:

        def states():
            ends = (use_of(router, "ospfv2").get("neighbor", ()) for router in (net.a, net.b))
            return [neighbor["state"] for end in ends for neighbor in end]

        # With the smaller MTU, a drops the descriptions of b, which leads the exchange.
        subprocess.run(["ip", "-n", net.a.namespace, "link", "set", "eth1", "mtu", "1400"])
        wait_until(lambda: states() == ["ExStart"] * 2, "the exchange to stall")
        switch = in_seconds(2)
        ending = {
            "key-id": "1",
            "lifetime": {"send-lifetime": span("2020-01-01T00:00:00Z", switch)},
        }
        for router in (net.a, net.b):
            client(router).change(chain(ending, key(2, "next", send=span(switch)), name="ospfv2"))
        for router in (net.a, net.b):
            wait_until(
                lambda it=router: use_of(it, "ospfv2")["neighbor"][0].get("key-id") == "2", "key 2"
            )
        net.a.configure_frr("interface eth1\n ip ospf mtu-ignore\n")
        wait_until(lambda: states() == ["Full"] * 2, "the adjacency", 60)
