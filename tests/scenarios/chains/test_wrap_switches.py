"""Whenever aes-key-wrap is switched, in whichever datastore, each secret keeps its meaning."""

from contextlib import suppress
from random import Random

import pytest
from cryptography.hazmat.primitives.keywrap import aes_key_unwrap_with_padding

from keyturn.datastore.confirmation import Confirm
from keyturn.datastore.locks import Name
from keyturn.engine.errors import YangError
from tests.support.keyed import CHAINS, SESSION, agent_in, chain, in_process, key

KEK = bytes(range(32))
STORES = (Name.RUNNING, Name.CANDIDATE, Name.STARTUP)


def wrap(enable):
    return {CHAINS[1:]: {"aes-key-wrap": {"enable": enable}}}


async def secrets_in(agent, source):
    """Return each secret as the datastore's own setting says that it is meant."""
    top = await agent.get(CHAINS, source) or {}
    is_wrapped, found = top.get("aes-key-wrap", {}).get("enable"), {}
    for entry in (k for each in top.get("key-chain", []) for k in each["key"]):
        ((form, text),) = entry["key-string"].items()
        octets = text.encode() if form == "keystring" else bytes.fromhex(text.replace(":", ""))
        assert not (is_wrapped and form == "keystring"), "a secret is shown unwrapped"
        found[int(entry["key-id"])] = (
            aes_key_unwrap_with_padding(KEK, octets) if is_wrapped else octets
        )
    return found


@pytest.mark.parametrize("was_on", [False, True])
@in_process
async def test_a_secret_in_the_candidate_survives_a_switch_in_running(tmp_path, was_on):
    (tmp_path / "kek").write_text(KEK.hex())
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)))
        await agent.merge(wrap(was_on))
        await agent.merge(chain(key(2)), Name.CANDIDATE)
        await agent.merge(wrap(not was_on))
        await agent.operations.writes.commit(SESSION)
        assert await secrets_in(agent, Name.RUNNING) == {n: b"secret number %d" % n for n in (1, 2)}


@pytest.mark.parametrize("seed", range(12))
@in_process
async def test_no_sequence_of_requests_changes_a_secret(tmp_path, seed):
    (tmp_path / "kek").write_text(KEK.hex())
    random = Random(seed)
    async with agent_in(tmp_path, distinct_startup=True) as agent:
        writes = agent.operations.writes
        requests = [
            lambda: agent.merge(chain(key(random.randint(1, 4))), random.choice(STORES)),
            lambda: agent.merge(wrap(random.random() < 0.5), random.choice(STORES)),
            lambda: agent.merge(wrap(random.random() < 0.5)),
            lambda: writes.commit(SESSION, random.choice((None, Confirm()))),
            lambda: writes.cancel_commit(SESSION),
            lambda: writes.copy(SESSION, *random.sample(STORES, 2)),
        ]
        for _ in range(60):
            with suppress(YangError):
                await random.choice(requests)()
            for source in STORES:
                for key_id, secret in (await secrets_in(agent, source)).items():
                    assert secret == b"secret number %d" % key_id
