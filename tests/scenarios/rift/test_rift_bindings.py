"""Each setting of keyturn-rift reaches the router, and its state and events come back."""

import pytest

from keyturn.bindings.keychain import watcher
from keyturn.datastore.locks import Name
from keyturn.engine.errors import YangError
from keyturn.engine.paths import parse_path
from keyturn.engine.tree import build
from tests.support.keyed import (
    CHAINS,
    RIFT,
    SESSION,
    agent_in,
    chain,
    in_process,
    key,
    link_ends,
    rift,
    schema,
    settings,
    span,
)


def on_link(**members):
    return settings(interface=[{"name": "if0", **members}])


async def route(agent, prefix, **expected):
    def matches(found):
        return found is not None and expected.items() <= found.items()

    return await agent.until(f"{RIFT}/route[prefix='{prefix}']", matches)


@in_process
async def test_a_node_derives_its_level_and_routes_follow_prefixes_and_costs(tmp_path):
    async with agent_in(tmp_path / "a") as leaf, agent_in(tmp_path / "b") as top:
        ends = link_ends()
        unleveled = rift(0, ends[0], prefix=[{"prefix": "192.0.2.0/24"}, {"prefix": "10.0.0.0/8"}])
        del unleveled[RIFT[1:]]["configured-level"]
        await leaf.merge(chain(key(1)) | unleveled)
        assert await leaf.get(f"{RIFT}/node-level") is None
        await top.merge(chain(key(1)) | rift(1, ends[1], **{"configured-level": "top-of-fabric"}))
        await leaf.until(f"{RIFT}/node-level", lambda level: level == 23)

        found = await route(top, "192.0.2.0/24", type="north-prefix", metric=2)
        assert found["next-hop"] == [{"interface": "if0", "address": "127.0.0.1"}]
        assert "node 100" in found["reason"]
        await route(leaf, "0.0.0.0/0", type="south-prefix")

        await leaf.merge(settings(prefix=[{"prefix": "192.0.2.0/24", "metric": 10}]))
        await top.merge(on_link(cost=5))
        await route(top, "192.0.2.0/24", metric=15)
        await leaf.delete(f"{RIFT}/prefix[prefix='192.0.2.0/24']")
        await top.until(f"{RIFT}/route[prefix='192.0.2.0/24']", lambda found: found is None)
        await route(top, "10.0.0.0/8", metric=6)

        await top.merge(settings(overload=True))
        await leaf.until(f"{RIFT}/route[prefix='0.0.0.0/0']", lambda r: "next-hop" not in (r or {}))
        assert (await top.link())["flaps"] == 0


@in_process
async def test_a_link_is_up_while_both_ends_set_the_same_mtu(tmp_path):
    async with agent_in(tmp_path / "a") as leaf, agent_in(tmp_path / "b") as top:
        for level, (agent, end) in enumerate(zip((leaf, top), link_ends(), strict=True)):
            await agent.merge(chain(key(1)) | rift(level, end))
        await leaf.merge(on_link(**{"mtu-size": 9000}))
        reason = f"{RIFT}/interface[name='if0']/down-reason"
        await top.until(reason, lambda text: "MTU is 9000 and this link's is 1400" in (text or ""))
        await top.merge(on_link(**{"mtu-size": 9000}))
        await top.three_way()


@in_process
async def test_an_interface_inherits_each_choice_of_keys_separately(tmp_path):
    async def in_force():
        security = (await agent.link())["security"]
        names = "send-key-id", "send-key-source", "accept-key-id", "accept-key-source"
        return tuple(security[name] for name in names)

    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1), key(2), key(3)) | rift(0, link_ends()[0]))
        assert await in_force() == (3, "lifetime", [1, 2, 3], "lifetime")
        await agent.merge(settings(outer_authentication={"active-key": 1, "accept-key": [0, 3]}))
        assert await in_force() == (1, "node", [0, 1, 3], "node")
        await agent.merge(on_link(**{"outer-authentication": {"active-key": 2}}))
        assert await in_force() == (2, "interface", [0, 2, 3], "node")
        await agent.merge(on_link(**{"outer-authentication": {"inherit-accept-keys": False}}))
        assert await in_force() == (2, "interface", [2], "interface")
        await agent.merge(on_link(**{"outer-authentication": {"active-key": "none"}}))
        assert await in_force() == (0, "interface", [0], "interface")


@in_process
async def test_links_report_their_changes_failures_and_send_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "_GATHERING", 0.5)  # Enough for a busy machine.
    async with agent_in(tmp_path / "a") as a, agent_in(tmp_path / "b") as b:
        ends = link_ends()
        both = {"origin-authentication": {"key-chain": "c"}}
        await a.merge(chain(key(1)) | rift(0, ends[0], **both))
        await b.merge(chain(key(7)) | rift(1, ends[1]))
        _, failure = await a.notified("authentication-failure")
        assert "unknown outer key id 7" in failure.pop("reason")
        assert failure == {
            "interface": "if0",
            "source": "127.0.0.1",
            "key-id": 7,
            "counter": "non-zero-outer-key-id-not-accepted",
            "suppressed": "0",
        }
        await a.notified("send-key-changed")
        await a.merge(chain(key(7)))
        await a.three_way()
        assert (await a.notified("send-key-changed", 2))[1] == {
            "key-chain": "c",
            "old-key-id": "1",
            "new-key-id": "7",
            "keyturn-rift:interface": ["if0"],
            "keyturn-rift:origin": [None],
        }
        _, up = await a.notified("adjacency-changed", 3)
        assert (up["new-state"], up["neighbor-system-id"]) == ("three-way", "101")
        assert (await a.chain())["keyturn-rift:origin"]["send-key-id"] == 7

        await b.delete(RIFT)
        path = parse_path(schema(), "/keyturn-rift:clear-statistics")
        await a.operations.invoke(SESSION, path, build(path[0].schema, {"interface": "if0"}))
        counters = {c["name"]: c["packets"] for c in (await a.link())["security"]["counter"]}
        assert (len(counters), counters["total-authentication-errors"]) == (16, "0")


@in_process
async def test_moving_to_another_chain_and_going_unsigned_are_reported(tmp_path):
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)) | rift(0, link_ends()[0]))
        await agent.merge(chain(key(1), name="d"))
        await agent.merge(settings(outer_authentication={"key-chain": "d"}))
        await agent.delete(f"{RIFT}/outer-authentication")
        await agent.notified("send-key-changed", 3)
        _, moved, unsigned = (content for _, content in agent.notifications("send-key-changed"))
    both = {"key-chain": "d", "old-key-id": "1", "keyturn-rift:interface": ["if0"]}
    assert moved == both | {"new-key-id": "1", "keyturn-rift:old-key-chain": "c"}
    assert unsigned == both | {"new-key-id": "0"}


@pytest.mark.parametrize(
    ("members", "app_tag"),
    [
        (chain(key(2, send=span(duration=5))), "duration-without-start"),
        (chain(key(256)), "key-id-out-of-range"),
        (settings(outer_authentication={"active-key": 9}), "unknown-key"),
        ({CHAINS[1:]: {"aes-key-wrap": {"enable": True}}}, "no-key-encryption-key"),
    ],
)
@in_process
async def test_startup_takes_nothing_that_would_stop_the_next_start(tmp_path, members, app_tag):
    expired = chain(key(1, send=span(end="2020-01-01T00:00:00Z")))
    async with agent_in(tmp_path, distinct_startup=True) as agent:
        await agent.merge(expired | rift(0, link_ends()[0]), Name.STARTUP)
        with pytest.raises(YangError) as refused:
            await agent.merge(members, Name.STARTUP)
        assert (refused.value.app_tag, await agent.chain()) == (app_tag, None)
    async with agent_in(tmp_path, distinct_startup=True) as agent:
        assert (await agent.link())["security"]["send-key-id"] == 1
