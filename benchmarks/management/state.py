"""Reading `key-chains-state` over RESTCONF."""

import asyncio
import statistics
from collections.abc import Callable
from contextlib import closing
from functools import partial

import orjson

from benchmarks.management import floors
from benchmarks.management.chains import Chains
from benchmarks.management.clients import Https, WrongAnswer
from benchmarks.management.server import server_at
from benchmarks.management.subject import STATE, Subject
from benchmarks.management.turns import Sample, in_turns
from benchmarks.table import duration, rounded, row
from keyturn.demo.documents import CHAIN

READERS = 50
_LATE_HELLO = 1.25
"""Seconds between two hellos, which are due every second."""


async def _one_chain(
    subject: Subject, label: str, name: str, check: Callable[[bytes], None], rounds: int
) -> None:
    """The floor serves the same body, ready made."""
    path = f"{STATE}/key-chain={name}"

    async def read(client: Https) -> float:
        body, seconds = await client.get(path)
        check(body)
        return seconds

    with closing(await subject.restconf()) as client:
        body, _ = await client.get(path)
        with (
            floors.asgi_application(body, subject.certificate, subject.private_key) as address,
            closing(await Https.open(address, subject.certificate)) as bare,
        ):
            rivals = {"keyturn": partial(read, client), "floor": partial(read, bare)}
            ours, floor = (await in_turns(rivals, rounds)).values()
    figure = f"{rounded(floor / ours)} of the rate: {duration(ours)} against {duration(floor)}"
    row(label, figure, "half a bare FastAPI route's rate", floor / ours >= 0.5)


def _check_links(body: bytes) -> None:
    [[chain]] = orjson.loads(body).values()
    if [link["state"] for link in chain["keyturn-rift:interface"]] != ["three-way", "one-way"]:
        raise WrongAnswer("key-chains-state does not show the two links as they are")


async def read_state(subject: Subject, keys: int, rounds: int) -> None:
    chains = Chains(keys)
    async with server_at(subject.netconf, chains) as server:
        await server.load()
        label = "GET of one chain's `key-chains-state`"
        check = partial(chains.check_state, only=chains.middle)
        await _one_chain(subject, label, chains.middle, check, rounds)
        label = "The same, of a chain that signs two links"
        await _one_chain(subject, label, CHAIN, _check_links, rounds)
        with closing(await subject.restconf()) as client:

            async def all_chains() -> float:
                body, seconds = await client.get(STATE)
                chains.check_state(body)
                return seconds

            async def after_a_load(read: Sample) -> float:
                await server.load()
                return await read()

            reads: dict[str, Sample] = {"state": all_chains, "config": server.get}
            firsts = {name: partial(after_a_load, read) for name, read in reads.items()}
            for label, rivals in (
                ("GET of all `key-chains-state`", reads),
                ("The same, each as the first read after a bulk load", firsts),
            ):
                ours, config = (await in_turns(rivals, rounds)).values()
                figure = f"{rounded(ours / config)} times: {duration(ours)} against"
                target = "within 3 times `get-config`"
                row(label, f"{figure} {duration(config)}", target, ours / config <= 3)


async def read_during_load(subject: Subject, keys: int, rounds: int) -> None:
    """Each reader asks again as soon as it has its answer. The reads of all rounds count."""
    watched, bulk = Chains(10 * READERS, "watched-"), Chains(keys)
    loads: list[float] = []
    waits: list[float] = []
    answers: list[tuple[bytes, str]] = []

    async def keep_reading(client: Https, name: str) -> None:
        with closing(client):
            while not loading.done():
                body, seconds = await client.get(f"{STATE}/key-chain={name}")
                waits.append(seconds)
                answers.append((body, name))

    async with (
        server_at(subject.netconf, watched) as other,
        server_at(subject.netconf, bulk) as server,
    ):
        await other.load()
        gap = 0.0
        for _ in range(rounds):
            await server.unload()
            clients = [await subject.restconf() for _ in range(READERS)]
            for client in clients:
                await client.get(f"{STATE}/key-chain={watched.middle}")
            subject.hello_gaps()
            await asyncio.sleep(1.1)
            loading = asyncio.create_task(server.load())
            await asyncio.gather(loading, *map(keep_reading, clients, watched.names))
            loads.append(loading.result())
            await asyncio.sleep(1.1)
            gap = max(gap, *subject.hello_gaps())
            while answers:
                watched.check_state(*answers.pop())
    slow = statistics.quantiles(waits, n=100, method="inclusive")[-1]
    row(
        f"{READERS} clients read state while one loads {keys:,} keys",
        f"99% of {len(waits):,} reads within {duration(slow)}; the load takes"
        f" {duration(statistics.median(loads))}; hellos at most {duration(gap)} apart",
        "under 150 ms; no late hello",
        slow < 0.15 and gap < _LATE_HELLO,
    )
