"""ietf-interfaces and ietf-system: state from the kernel, and no setting that is ignored."""

import socket
import time

import pytest

from keyturn.engine.errors import Tag, YangError
from keyturn_datapath.keychain import parse_time
from tests.support.keyed import RIFT, agent_in, chain, in_process, key, link_ends, rift, schema

INTERFACES = "/ietf-interfaces:interfaces"


def interfaces(*names, **more):
    rows = [{"name": name, "type": "iana-if-type:other", **more} for name in names]
    return {INTERFACES[1:]: {"interface": rows}}


@in_process
async def test_a_devices_state_and_counters_come_from_the_kernel(tmp_path):
    path = f"{INTERFACES}/interface[name='lo']"
    async with agent_in(tmp_path) as agent:
        await agent.merge(interfaces("lo"))
        before = await agent.get(path)
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            probe.sendto(bytes(5000), probe.getsockname())
            probe.recv(5000)
        after = await agent.get(path)
        await agent.merge(interfaces("lo", enabled=False))
        disabled = await agent.get(path)
    assert (before["oper-status"], before["if-index"]) == ("up", socket.if_nametoindex("lo"))
    for counter in ("in-octets", "out-octets"):
        assert int(after["statistics"][counter]) >= int(before["statistics"][counter]) + 5000
    assert (disabled["admin-status"], disabled["oper-status"]) == ("down", "down")


@in_process
async def test_an_interface_without_a_device_is_not_present_unless_it_needs_none(tmp_path):
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)) | rift(0, link_ends()[0]))
        await agent.merge(interfaces("lo:1", "no-such-device", "é" * 40))
        found = (await agent.get(INTERFACES))["interface"]
    assert [each["oper-status"] for each in found] == ["up", *["not-present"] * 3]
    assert len({each["if-index"] for each in found}) == 4


@in_process
async def test_a_unicast_link_shows_the_device_that_it_names(tmp_path):
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)) | rift(0, link_ends()[0] | {"device": "lo"}))
        [found] = (await agent.get(INTERFACES))["interface"]
    assert found["if-index"] == socket.if_nametoindex("lo")
    assert int(found["statistics"]["out-octets"]) > 0


@in_process
async def test_the_system_tells_its_time(tmp_path):
    async with agent_in(tmp_path) as agent:
        clock = await agent.get("/ietf-system:system-state/clock")
    now = parse_time(clock["current-datetime"])
    assert now == pytest.approx(time.time(), abs=60)
    assert parse_time(clock["boot-datetime"]) < now


@in_process
async def test_hostname_names_the_node_and_enabled_stops_its_link(tmp_path):
    async with agent_in(tmp_path / "a") as a, agent_in(tmp_path / "b") as b:
        ends = link_ends()
        await a.merge(chain(key(1)) | rift(0, ends[0]) | {"ietf-system:system": {"hostname": "ha"}})
        await b.merge(chain(key(1)) | rift(1, ends[1]))
        await b.three_way()
        assert (await b.link())["neighbor"]["name"].startswith("ha")
        await a.merge(interfaces("if0", enabled=False))
        assert await a.get(f"{RIFT}/interface[name='if0']/state") == "down"
        await a.merge(interfaces("if0", enabled=True))
        await a.three_way()


@pytest.mark.parametrize(
    "members",
    [
        {"ietf-system:system": {"clock": {"timezone-utc-offset": 60}}},
        {"ietf-system:system": {"dns-resolver": {"search": ["example.net"]}}},
        {"ietf-system:system": {"ntp": {}}},
        interfaces("lo", **{"link-up-down-trap-enable": "enabled"}),
    ],
)
@in_process
async def test_a_setting_that_nothing_would_heed_is_refused(tmp_path, members):
    async with agent_in(tmp_path) as agent:
        with pytest.raises(YangError) as refused:
            await agent.merge(members)
    assert refused.value.tag is Tag.UNKNOWN_ELEMENT


@in_process
async def test_every_state_node_and_rpc_has_code_behind_it(tmp_path):
    root = schema().root
    async with agent_in(tmp_path) as agent:
        state = {n for n in root.walk() if not n.config and n.parent and n.parent.config}
        rpcs = {operation for operation in root.operations if operation.output}
        assert state - agent.operations.state.by_node.keys() == set()
        assert rpcs - agent.operations.handlers.keys() == set()
