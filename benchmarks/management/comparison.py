"""The same NETCONF work on keyturn and on its peers, and on the floors."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import AsyncExitStack, closing
from functools import partial
from pathlib import Path

from benchmarks.management import floors
from benchmarks.management.chains import Chains
from benchmarks.management.clients import Address, Netconf
from benchmarks.management.server import Server, server_at
from benchmarks.management.turns import in_turns
from benchmarks.table import duration, rounded, row

Work = Callable[[Server], Awaitable[float]]
_KEYTURN = "keyturn"

AT_FULL_SIZE: list[tuple[str, Work, int]] = [
    ("Bulk load and commit", Server.load, 2),
    ("The same, where no two chains share a date", Server.load_staggered, 2),
    ("One-key edit and commit", Server.edit_one_key, 200),
    ("`get-config` of everything", Server.get, 2),
    ("The same, as the first read after an edit", Server.get_after_edit, 2),
    ("One chain, by filter", Server.get_one_chain, 1),
    ("Connecting", Server.connect, 1),
]
AT_TEN_KEYS: list[tuple[str, Work, int]] = [
    ("One-key edit and commit at 10 keys", Server.edit_one_key, 1)
]


async def compare(
    keyturn: Address,
    peers: Mapping[str, Address],
    keys: int,
    races: list[tuple[str, Work, int]],
    rounds: int,
) -> None:
    """Print, for each piece of work, how many times faster keyturn is than the best peer."""
    async with AsyncExitStack() as stack:
        servers = {
            name: await stack.enter_async_context(server_at(address, Chains(keys)))
            for name, address in {_KEYTURN: keyturn, **peers}.items()
        }
        for server in servers.values():
            await server.load()
        for label, work, factor in races:
            seconds = await in_turns({n: partial(work, s) for n, s in servers.items()}, rounds)
            figure = ", ".join(f"{name} {duration(taken)}" for name, taken in seconds.items())
            target = f"{factor} times as fast" if factor > 1 else "no slower"
            if peers:
                ratio = min(seconds[name] for name in peers) / seconds[_KEYTURN]
                row(label, f"{rounded(ratio)} times as fast: {figure}", target, ratio >= factor)
            else:
                row(label, figure, target)
        for server in servers.values():
            await server.get()


async def against_floors(keyturn: Address, keys: int, directory: Path, rounds: int) -> None:
    with floors.ssh_echo() as address, closing(floors.SyncedWrite(directory / "floor")) as write:
        echo, _ = await Netconf.open(address)

        async def round_trip() -> float:
            return (await echo.rpc("<commit/>"))[1]

        async with server_at(keyturn, Chains(keys)) as server:
            await server.load()
            rivals: dict[str, Callable[[], Awaitable[float]]] = {
                "edit": server.edit_one_key,
                "echo": round_trip,
                "write": write,
                "hmac": floors.one_hmac,
            }
            seconds = await in_turns(rivals, rounds)
        await echo.close()
    ratio = seconds["edit"] / (2 * seconds["echo"] + seconds["write"])
    row(
        "One-key edit and commit, against its floor",
        f"{rounded(ratio)} times two bare asyncssh echoes ({duration(seconds['echo'])} each) and"
        f" one synced SQLite write ({duration(seconds['write'])}); one HMAC is"
        f" {duration(seconds['hmac'])}",
    )
