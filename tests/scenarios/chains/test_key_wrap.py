"""aes-key-wrap: secrets go in and out wrapped as RFC 5649 says, and sign unwrapped."""

import pytest

from keyturn.datastore.locks import Name
from keyturn.engine.errors import YangError
from keyturn_datapath.keychain import Secret
from tests.support.keyed import SESSION, agent_in, chain, in_process, key, link_ends, rift

# The examples of RFC 5649, section 6.
KEK = "5840df6e29b02af1ab493b705bf16ea1ae8338f4dcc176a8"
LONG = bytes.fromhex("c37b7e6492584340bed12207808941155068f738")
LONG_WRAPPED = bytes.fromhex("138bdeaa9b8fa7fc61f97742e72248ee5ae6ae5360d1ae6a5f54f373fa543b6a")
SHORT, SHORT_WRAPPED = b"ForPasi", bytes.fromhex("afbeb0f07dfbf5419200f2ccb50bb24f")


def wrapping(enable, *keys):
    members = chain(*keys)
    members["ietf-key-chain:key-chains"]["aes-key-wrap"] = {"enable": enable}
    return members


async def stored(agent, source=Name.RUNNING):
    keys = (await agent.chain(source=source))["key"]
    return [bytes.fromhex(k["key-string"]["hexadecimal-string"].replace(":", "")) for k in keys]


async def holds(agent, *secrets):
    found = [k["keyturn-key-chain:check-value"] for k in (await agent.chain())["key"]]
    return found == [Secret(secret).check_value.hex(":") for secret in secrets]


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "kek").write_text(KEK + "\n")
    return tmp_path


@in_process
async def test_secrets_change_form_with_the_setting_and_keep_the_link_up(directory):
    async with agent_in(directory) as agent, agent_in(directory / "peer") as peer:
        for level, (node, end) in enumerate(zip((agent, peer), link_ends(), strict=True)):
            await node.merge(chain(key(1, LONG), key(2, SHORT.decode())) | rift(level, end))
        await agent.three_way()
        await agent.merge(wrapping(True))
        assert await stored(agent) == [LONG_WRAPPED, SHORT_WRAPPED]
        assert await holds(agent, LONG, SHORT)
        await agent.merge(wrapping(False))
        assert await stored(agent) == [LONG, SHORT]
        assert await holds(agent, LONG, SHORT)
        assert (await agent.link())["flaps"] == 0


@in_process
async def test_a_wrapped_secret_signs_like_the_plain_one_after_a_restart_too(directory):
    ends = link_ends()
    async with agent_in(directory) as agent:
        await agent.merge(wrapping(True, key(1, LONG_WRAPPED)) | rift(0, ends[0]))
    async with agent_in(directory) as agent, agent_in(directory / "peer") as peer:
        await peer.merge(chain(key(1, LONG)) | rift(1, ends[1]))
        await agent.three_way()


@in_process
async def test_a_keystring_is_wrapped_on_arrival_even_in_the_candidate(directory):
    async with agent_in(directory) as agent:
        await agent.merge(wrapping(True))
        await agent.merge(chain(key(1, SHORT.decode())), Name.CANDIDATE)
        assert await stored(agent, Name.CANDIDATE) == [SHORT_WRAPPED]


@pytest.mark.parametrize("enable", [True, False])
@in_process
async def test_a_key_that_a_switching_candidate_takes_in_keeps_its_secret(directory, enable):
    async with agent_in(directory) as agent:
        await agent.merge(wrapping(not enable, key(1, SHORT.decode())))
        await agent.merge(wrapping(enable), Name.CANDIDATE)
        await agent.merge(chain(key(2, LONG if enable else LONG_WRAPPED)))
        await agent.operations.writes.commit(SESSION)
        assert await stored(agent) == ([SHORT_WRAPPED, LONG_WRAPPED] if enable else [SHORT, LONG])
        assert await holds(agent, SHORT, LONG)


@pytest.mark.parametrize("wrong", [LONG, SHORT, bytes(16), bytes(8), LONG_WRAPPED[:-1] + b"\0"])
@in_process
async def test_a_wrong_wrap_is_refused_at_commit_and_not_repeated(directory, wrong):
    async with agent_in(directory) as agent:
        await agent.merge(wrapping(True, key(1, SHORT_WRAPPED)))
        await agent.merge(chain(key(1, wrong)), Name.CANDIDATE)
        with pytest.raises(YangError) as refused:
            await agent.operations.writes.commit(SESSION)
        assert await holds(agent, SHORT)
    assert refused.value.app_tag == "wrong-key-wrap"
    assert "key[key-id='1']/key-string/hexadecimal-string" in str(refused.value)
    assert wrong.hex(":") not in str(refused.value)


@pytest.mark.parametrize(
    "content",
    [bytes.fromhex(KEK), b"\xef\xbb\xbf" + bytes.fromhex(KEK).hex(":").upper().encode() + b"\r\n"],
)
@in_process
async def test_the_key_file_may_be_raw_or_any_spelling_of_hexadecimal(tmp_path, content):
    (tmp_path / "kek").write_bytes(content)
    async with agent_in(tmp_path) as agent:
        await agent.merge(wrapping(True, key(1, SHORT_WRAPPED)))
        assert await holds(agent, SHORT)


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "cannot read .*kek: No such"), ("abcd", "kek holds 2 octets")]
)
@in_process
async def test_wrapping_needs_a_good_key_file(tmp_path, content, cause):
    if content:
        (tmp_path / "kek").write_text(content)
    async with agent_in(tmp_path) as agent:
        with pytest.raises(YangError, match=cause):
            await agent.merge(wrapping(True))


@in_process
async def test_another_key_file_stops_the_start_and_loses_nothing(directory):
    async with agent_in(directory) as agent:
        await agent.merge(wrapping(True, key(1, SHORT_WRAPPED)))
    (directory / "kek").write_text("00" * 16)
    with pytest.raises(YangError, match="not wrapped with this node's key-encryption key"):
        async with agent_in(directory):
            pass
    (directory / "kek").write_text(KEK)
    async with agent_in(directory) as agent:
        assert await holds(agent, SHORT)


@in_process
async def test_the_key_file_is_replaced_by_switching_off_and_on(directory):
    async with agent_in(directory) as agent:
        await agent.merge(wrapping(True, key(1, SHORT_WRAPPED)))
        (directory / "kek").write_text("00" * 16)
        await agent.merge(wrapping(False))
        await agent.merge(wrapping(True))
        assert await stored(agent) not in ([SHORT], [SHORT_WRAPPED])
    async with agent_in(directory) as agent:
        assert await holds(agent, SHORT)
