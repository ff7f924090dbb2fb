"""A node's history of its keys."""

from harness.commands import keyturn
from harness.node import Node
from harness.waiting import wait_until
from keyturn.bindings.keychain import history
from tests.support.keyed import agent_in, chain, in_process, key, link_ends, rift, settings, write

TOP = "keyturn-key-chain:key-history"
CHAINS = "/restconf/data/ietf-key-chain:key-chains"


def read(node):
    return node.http.get(f"/restconf/data/{TOP}").json()[TOP]


def lives(node):
    return {c["name"]: c["key"] for c in read(node).get("key-chain", ())}


def test_it_outlasts_deletion_a_crash_and_a_restore(tmp_path):
    with Node(tmp_path / "node") as node:
        write(node, chain(key(1)) | rift(0, link_ends()[0]))
        wait_until(lambda: "first-sent" in lives(node)["c"][0], "key 1 to be sent")
        write(node, chain(key(2, replaces="1"), key(3)) | settings(protect_adjacencies=False))
        wait_until(lambda: "first-sent" in lives(node)["c"][2], "key 3 to be sent")
        node.http.delete(f"{CHAINS}/key-chain=c/key=1").raise_for_status()
        write(node, chain(key(2, "another secret")))
        write(node, chain(key(7), name="gone"))
        node.http.delete(f"{CHAINS}/key-chain=gone").raise_for_status()
        before, found = read(node), lives(node)
        node.kill()
        assert read(node.start()) == before
        keyturn("backup", "--dir", node.directory, tmp_path / "b").succeeded()
    first, old_second, second, third = found["c"]
    assert first["created"] <= first["first-sent"] <= first["last-sent"] <= first["removed"]
    assert first["last-sent"] == third["first-sent"] and "last-sent" not in third
    assert (first["created-by"], first["removed-by"]) == ("admin", "admin")
    assert (old_second["reason"], found["gone"][0]["reason"]) == ("secret-changed", "chain-deleted")
    assert old_second["check-value"] != second["check-value"] and "first-sent" not in second
    assert "secret number" not in str(before)
    key_file = node.directory / "storage.key"
    keyturn(
        "restore", tmp_path / "b", "--dir", tmp_path / "new", "--storage-key", key_file
    ).succeeded()
    with Node(tmp_path / "new") as restored:
        assert read(restored) == before


@in_process
async def test_it_is_bounded_and_says_from_when_it_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MOST_SENT", 3)
    monkeypatch.setattr(history, "MOST_UNSENT", 2)
    async with agent_in(tmp_path) as agent:
        await agent.merge(chain(key(1)) | rift(0, link_ends()[0], **{"protect-adjacencies": False}))
        await agent.until(f"/{TOP}", lambda found: "first-sent" in str(found))
        began = (await agent.get(f"/{TOP}"))["since"]
        for number in range(20):
            await agent.merge(chain(key(1, f"spare {number}"), name="spare"))
        assert (await agent.get(f"/{TOP}"))["since"] == began
        for number in range(20):
            await agent.merge(chain(key(1, f"secret {number}")))
        found = await agent.get(f"/{TOP}")
        notes = agent.operations.datastores.running.notes
    assert [len(each["key"]) for each in found["key-chain"]] == [2, 4]
    assert began < found["since"] <= found["key-chain"][1]["key"][0]["first-sent"]
    assert sum(name.startswith("key-history/") for name in notes) <= 3 + 2 + 2 + 2
