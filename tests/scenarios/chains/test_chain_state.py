"""What the operational tree and the notifications say of key chains."""

import asyncio
import hmac
import time

import pytest

from keyturn.bindings.keychain import config as chain_config
from keyturn.bindings.keychain import watcher
from keyturn.datastore.locks import Name
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import format_path
from keyturn.engine.view import Gate
from keyturn_datapath.keychain import parse_time
from tests.support.keyed import (
    CHAINS,
    RIFT,
    agent_in,
    chain,
    in_process,
    in_seconds,
    key,
    link_ends,
    rift,
    span,
)

OWN = "keyturn-key-chain:"
PAST, LATER, LAST = "2020-01-01T00:00:00Z", "2090-01-01T00:00:00Z", "2099-01-01T00:00:00Z"


@in_process
async def test_state_shows_the_schedule_and_its_problems_in_utc(tmp_path):
    async with agent_in(tmp_path) as agent:
        await agent.merge(
            chain(
                key(1, "one", send=span(PAST, "2090-01-01T09:01:00.5+09:01")),
                key(2, send=span("2090-01-01T00:00:01-00:00", duration=60), accept=span(LAST)),
            )
        )
        state = await agent.chain()
    assert (state[OWN + "send-key-id"], state[OWN + "next-change"]) == ("1", LATER[:-1] + ".5Z")
    assert OWN + "next-send-key-id" not in state
    assert [
        (p["kind"], p["from"][11:], p.get("until", "")[11:]) for p in state[OWN + "problem"]
    ] == [
        ("send-gap", "00:00:00.5Z", "00:00:01Z"),
        ("sent-not-accepted", "00:00:01Z", "00:01:01Z"),
        ("expiry", "00:01:01Z", ""),
    ]
    active = [(k["send-lifetime-active"], k["accept-lifetime-active"]) for k in state["key"]]
    assert active == [(True, True), (False, False)]
    check = hmac.digest(b"one", b"keyturn check value", "sha256")[:3].hex(":")
    assert state["key"][0][OWN + "check-value"] == check
    assert "key-string" not in state["key"][0]
    assert parse_time(state[OWN + "clock"]) == pytest.approx(time.time(), abs=60)


@in_process
async def test_tolerance_widens_acceptance_only_and_revocation_ends_both(tmp_path):
    ended, never = span(PAST, in_seconds(-10)), span(in_seconds(-10), None)
    never["end-date-time"] = never["start-date-time"]
    keys = key(1, send=ended, accept=ended), key(2, send=never, accept=never), key(3, revoked=True)
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(*keys, **{"accept-tolerance": {"duration": 3600}}))
        state = await agent.chain()
        await agent.merge(chain(**{"last-key-expiry": "drop"}))
        assert OWN + "send-key-id" not in await agent.chain()
    active = [(k["send-lifetime-active"], k["accept-lifetime-active"]) for k in state["key"]]
    assert active == [(False, True), (False, False), (False, False)]
    assert state[OWN + "send-key-id"] == "1"


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize(
    ("lifetime", "app_tag", "leaf"),
    [
        (span(LATER, PAST), "lifetime-ends-before-start", "end-date-time"),
        (span(PAST, "2020-01-01T00:30:00+01:00"), "lifetime-ends-before-start", "end-date-time"),
        (span(duration=60), "duration-without-start", "duration"),
    ],
)
@in_process
async def test_an_impossible_lifetime_is_refused(tmp_path, lifetime, app_tag, leaf, dry_run):
    async with agent_in(tmp_path) as agent:
        with pytest.raises(YangError) as refused:
            await agent.merge(chain(key(1), key(2, accept=lifetime)), dry_run=dry_run)
        assert await agent.chain() is None
    assert (refused.value.tag, refused.value.app_tag) == (Tag.INVALID_VALUE, app_tag)
    assert format_path(refused.value.path) == (
        f"{CHAINS}/key-chain[name='c']/key[key-id='2']/lifetime/accept-lifetime/{leaf}"
    )


@in_process
async def test_the_drafts_spelling_of_cleartext_is_read(tmp_path):
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(2**64 - 1, algorithm="clear-text")))
        [stored] = (await agent.chain(source=Name.RUNNING))["key"]
    assert stored["crypto-algorithm"] == "ietf-key-chain:cleartext"


@in_process
async def test_the_time_of_the_last_edit_moves_with_edits_only_and_outlives_a_restart(tmp_path):
    async def stamps(agent):
        return [(await agent.chain(name))["last-modified-timestamp"] for name in "cd"]

    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)))
        await agent.merge(chain(key(1), name="d"))
        created = await stamps(agent)
        await asyncio.sleep(0.002)
        await agent.merge(chain(key(1)))
        await agent.merge(chain(key(1, "another"), name="d"))
        edited = await stamps(agent)
    assert edited[0] == created[0]
    assert edited[1] > created[1]
    async with agent_in(tmp_path) as agent:
        assert await stamps(agent) == edited


@in_process
async def test_a_boot_with_a_wrong_clock_goes_on_with_the_key_last_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "_GATHERING", 60)  # What is stored must not wait for the watcher.
    keys = [key(i, send=span(LATER), accept=span(LATER)) for i in (1, 2, 3)]
    node = rift(0, link_ends()[0], **{"protect-adjacencies": False})
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(keys[0], key(2), keys[2]) | node)
        # To the chain, a start moved into the future is the same as a clock set into the past.
        await agent.merge(chain(keys[1]))
        first_sent = (await agent.chain())["key"][1][OWN + "first-sent"]
    async with agent_in(tmp_path) as agent:
        security, state = (await agent.link())["security"], await agent.chain()
        assert (security["send-key-id"], security["accept-key-id"]) == (2, [2])
        assert (state[OWN + "send-key-id"], state["key"][1][OWN + "first-sent"]) == (
            "2",
            first_sent,
        )

        await agent.delete(f"{CHAINS}/key-chain[name='c']/key[key-id='2']")
        await agent.merge(chain(keys[1]))
        assert OWN + "first-sent" not in (await agent.chain())["key"][1]
        assert "send-key-id" not in (await agent.link())["security"]


@pytest.fixture
def clock(monkeypatch):
    """The watcher's clock, which runs `offset` seconds ahead."""

    class Clock:
        offset = 0

        def time(self):
            return time.time() + self.offset

    monkeypatch.setattr(watcher, "time", clock := Clock())
    monkeypatch.setattr(watcher, "_LONGEST_SLEEP", 0.02)
    return clock


@in_process
async def test_time_alone_changes_state_and_wakes_the_watcher(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "_LONGEST_SLEEP", 3600)
    async with agent_in(tmp_path) as agent:
        end = in_seconds(0.5)
        await agent.merge(chain(key(1, send=span(end=end))))
        path = f"{CHAINS}/key-chain[name='c']"
        await agent.until(path, lambda state: not state["key"][0]["send-lifetime-active"])
        sent, content = await agent.notified("no-valid-key")
    assert content == {"key-chain": "c", "kept-key-id": "1"}
    assert sent >= parse_time(end)


@in_process
async def test_each_event_follows_the_clock_whichever_way_it_steps(tmp_path, clock):
    async def after_step_to(offset, name, count=1):
        assert len(agent.notifications(name)) == count - 1
        clock.offset = offset
        return (await agent.notified(name, count))[1]

    switch, end = in_seconds(1000), in_seconds(3000)
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1), key(2, send=span(switch, end)), **{"expiry-warning": 500}))
        await agent.merge(chain(key(1, send=span(end=PAST)), name="seen last"))
        await agent.notified("no-valid-key")
        found = [
            await after_step_to(1500, "send-key-changed"),
            await after_step_to(2600, "key-expiring"),
            await after_step_to(0, "send-key-changed", 2),
        ]
    assert found == [
        {"key-chain": "c", "old-key-id": "1", "new-key-id": "2"},
        {"key-chain": "c", "key-id": "2", "expires": end, "next-send-key-id": "1"},
        {"key-chain": "c", "old-key-id": "2", "new-key-id": "1"},
    ]


@pytest.mark.parametrize(
    ("edit", "is_looked_at"),
    [
        (chain(key(1, "another", algorithm="hmac-sha-512"), description="new"), False),
        (chain(key(1, send=span(PAST))), True),
        (chain(key(1, accept=span(PAST))), True),
        (chain(key(1, **{f"{OWN}revoked": True})), True),
        (chain(key(3)), True),
        (f"{CHAINS}/key-chain[name='c']/key[key-id='2']", True),
        (f"{CHAINS}/key-chain[name='c']", True),
        (chain(**{"accept-tolerance": {"duration": 5}}), True),
        (chain(**{f"{OWN}last-key-expiry": "drop"}), True),
        (chain(**{f"{OWN}expiry-warning": 5}), True),
    ],
)
@in_process
async def test_only_a_new_schedule_wakes_the_watcher(tmp_path, monkeypatch, edit, is_looked_at):
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1), key(2)))
        edited = []
        monkeypatch.setattr(watcher.Watcher, "chains_edited", lambda _, names: edited.extend(names))
        await (agent.delete if type(edit) is str else agent.merge)(edit)
    assert edited == ["c"] * is_looked_at


@in_process
async def test_an_edit_of_a_long_chain_in_use_reads_and_surveys_one_key(tmp_path, monkeypatch):
    keys = [key(i, send=span(LATER)) for i in range(2, 2000)]
    node = rift(0, link_ends()[0], **{"origin-authentication": {"key-chain": "long"}})
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)))
        await agent.merge(chain(key(1), *keys, name="long") | node)
        await agent.notified("send-key-changed", 2)
        touched = []

        def counting(function):
            return lambda *arguments: touched.append(1) or function(*arguments)

        monkeypatch.setattr(chain_config, "read_secret", counting(chain_config.read_secret))
        surveyed = counting(chain_config.KeyChain.accept_lifetime)
        monkeypatch.setattr(chain_config.KeyChain, "accept_lifetime", surveyed)
        await agent.merge(chain(key(1000, "another"), name="long"))
        path = f"{CHAINS}/key-chain[name='long']"
        assert await agent.get(f"{path}/{OWN}send-key-id") == "1"
        assert (await agent.get(f"{path}/key[key-id='1000']"))["accept-lifetime-active"]
    assert 1 <= len(touched) < 10


@in_process
async def test_a_remembered_reply_follows_the_clock_the_reader_and_the_chains_use(tmp_path):
    class NoCheckValues(Gate):
        def enter(self, schema, key):
            return None if schema.name == "check-value" else self

        def hides_below(self, schema):
            return True

    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)))
        first = await agent.chain()
        await asyncio.sleep(0.002)
        second = await agent.chain()
        assert second.pop(OWN + "clock") > first.pop(OWN + "clock")
        assert second == first

        agent.operations.access.gate = lambda session: NoCheckValues()
        assert OWN + "check-value" not in (await agent.chain())["key"][0]
        del agent.operations.access.gate
        assert OWN + "check-value" in (await agent.chain())["key"][0]

        await agent.merge(rift(0, link_ends()[0]))
        await agent.notified("send-key-changed")
        assert "keyturn-rift:interface" in await agent.chain()
        await agent.delete(RIFT)
        unbound = await agent.chain()
        assert "keyturn-rift:interface" not in unbound
        assert OWN + "first-sent" in unbound["key"][0]
