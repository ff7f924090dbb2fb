"""The pieces of NETCONF work, each of which checks its answer and returns its seconds."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from benchmarks.management.chains import KEYS_PER_CHAIN, Chains
from benchmarks.management.clients import Address, Netconf


class Server:
    """One session to any RFC 8177 server, and the chains that it should hold."""

    def __init__(self, address: Address, session: Netconf, chains: Chains) -> None:
        self._address, self._session = address, session
        self.chains = chains
        self._loaded = False

    async def load(self) -> float:
        await self.unload()
        self._loaded = True
        return await self._session.commit(self.chains.creation())

    async def load_staggered(self) -> float:
        await self.unload()
        self.chains = Chains(len(self.chains.names) * KEYS_PER_CHAIN, staggered=True)
        return await self.load()

    async def unload(self) -> None:
        if self._loaded:
            await self._session.commit(self.chains.removal())
        self._loaded = False

    async def edit_one_key(self) -> float:
        return await self._session.commit(self.chains.change_one_key())

    async def get(self, only: str | None = None) -> float:
        reply, seconds = await self._session.rpc(self.chains.get_config(only))
        self.chains.check_config(reply, only)
        return seconds

    async def get_one_chain(self) -> float:
        return await self.get(self.chains.middle)

    async def get_after_edit(self) -> float:
        await self.edit_one_key()
        return await self.get()

    async def connect(self) -> float:
        session, seconds = await Netconf.open(self._address)
        await session.close()
        return seconds


@asynccontextmanager
async def server_at(address: Address, chains: Chains, keep: bool = False) -> AsyncIterator[Server]:
    """Unless told to keep them, the chains that were loaded are removed at the end."""
    session, _ = await Netconf.open(address)
    server = Server(address, session, chains)
    try:
        yield server
    finally:
        if not keep:
            await server.unload()
        await session.close()
