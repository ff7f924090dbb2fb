"""Start-up, memory and the cost of an edit as the configuration grows."""

import statistics
import time
from contextlib import closing
from pathlib import Path

from benchmarks.management.chains import Chains
from benchmarks.management.server import server_at
from benchmarks.management.subject import STATE, Subject
from benchmarks.management.turns import in_turns
from benchmarks.table import duration, rounded, row
from harness.node import Node


def _start_up(label: str, limit: float, starts: list[float]) -> None:
    seconds = statistics.median(starts)
    row(
        f"Start to `keyturn ready`, {label}", duration(seconds), f"under {limit} s", seconds < limit
    )


def first_starts(directory: Path, rounds: int) -> None:
    """Each start makes its directory, its keys and a password hash."""

    def start(number: int, cache: str) -> float:
        environment = {"XDG_CACHE_HOME": str(directory / cache)}
        began = time.perf_counter()
        with Node(directory / f"new-{number}", environment=environment):
            return time.perf_counter() - began

    uncached = statistics.median(start(n, f"cache-{n}") for n in range(rounds))
    _start_up("in a new directory", 1.5, [start(rounds + n, "cache-0") for n in range(rounds)])
    row("The same, once after an installation, to compile the modules", duration(uncached))


async def start_and_memory(subject: Subject, keys: int, edits: int, rounds: int) -> None:
    _start_up("with one key", 1.5, [subject.restart() for _ in range(rounds)])
    chains, empty = Chains(keys), subject.megabytes()
    with subject.adjacency_held():
        async with server_at(subject.netconf, chains, keep=True) as server:
            await server.load()
            await server.get()
            with closing(await subject.restconf()) as client:
                chains.check_state((await client.get(STATE))[0])
            loaded = subject.megabytes()
            figure = f"{loaded:.0f} MB, with all of it and all its state read; {empty:.0f} MB empty"
            row(f"Memory at {keys:,} keys", figure, "under 140 MB", loaded < 140)
            for _ in range(edits):
                await server.edit_one_key()
            await server.get()
            grown = subject.megabytes() - loaded
            row(f"Memory after {edits:,} more edits", f"{grown:+.1f} MB", "flat", grown < 5)
    _start_up(f"with {keys:,} keys", 3, [subject.restart() for _ in range(rounds)])
    async with server_at(subject.netconf, chains) as server:
        await server.get()
        await server.load()


async def scale(small: Subject, large: Subject, keys: int, rounds: int) -> None:
    """Compare a node of 10 keys with one of ten times `keys`."""
    with small.adjacency_held(), large.adjacency_held():
        async with (
            server_at(small.netconf, Chains(10)) as few,
            server_at(large.netconf, Chains(keys, "first-"), keep=True) as first,
            server_at(large.netconf, Chains(9 * keys), keep=True) as many,
        ):
            await few.load()
            sizes = [large.megabytes()]
            for server in (first, many):
                await server.load()
                await server.get()
                sizes.append(large.megabytes())
            seconds = await in_turns({"few": few.edit_one_key, "many": many.edit_one_key}, rounds)
    ratio = seconds["many"] / seconds["few"]
    row(
        f"One-key edit and commit at {10 * keys:,} keys",
        f"{rounded(ratio)} times that at 10: {duration(seconds['many'])}",
        "within twice",
        ratio <= 2,
    )
    each, each_of_more = ((sizes[n] - sizes[0]) * 1000 / (keys * k) for n, k in ((1, 1), (2, 10)))
    row(
        f"Memory at {10 * keys:,} keys",
        f"{sizes[2]:.0f} MB: {rounded(each_of_more)} kB a key, and {rounded(each)} kB at {keys:,}",
        "in proportion",
        each_of_more <= 1.2 * each,
    )
