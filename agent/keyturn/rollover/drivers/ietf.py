"""keyturn's nodes, and any other server of RFC 8177's `ietf-key-chain`."""

import time
from dataclasses import replace

from keyturn.rollover.drivers import ietf_reading as reading
from keyturn.rollover.drivers import ietf_uses as uses
from keyturn.rollover.drivers.driver import CLOCK_FILTER, Driver, Modules
from keyturn.rollover.drivers.ietf_writing import edit_between
from keyturn.rollover.model import Abilities, ChainInfo, Clock, KeyHistory, NodeView
from keyturn.rollover.netconf.names import KEY_CHAIN, OWN
from keyturn.rollover.netconf.session import Session

#: Drafts before this share the namespace, and have another tree.
_FIRST_REVISION = "2017-02-16"
_FIRST_WITH_USES = "2026-12-25"


class Ietf(Driver):
    model = "ietf"

    @classmethod
    def recognises(cls, modules: Modules) -> bool:
        module = modules.get(KEY_CHAIN)
        return OWN in modules or (
            module is not None and module.get("revision", "9") >= _FIRST_REVISION
        )

    def __init__(self, session: Session, modules: Modules) -> None:
        super().__init__(session, modules)
        # A server may not list a module's features. It then refuses for itself.
        features = modules[KEY_CHAIN].get("features", "") if KEY_CHAIN in modules else None
        independent = features is None or "independent-send-accept-lifetime" in features
        self.abilities = Abilities(OWN in modules, independent)
        self.has_uses = modules.get(OWN, {}).get("revision", "") >= _FIRST_WITH_USES
        self._uses = uses.UseReader()
        if self.abilities.native:
            self.target = "running"  # Its candidate follows running by itself.

    async def lock(self) -> None:
        self._uses.forget_limits()
        await super().lock()

    def edit(self, old: NodeView, new: NodeView) -> str:
        return edit_between(old, new)

    async def read(self, chain: str | None, secrets: bool) -> tuple[NodeView, list[ChainInfo]]:
        if self.abilities.native:
            return await self._read_native(chain, secrets)
        data = await self.session.get(reading.chain_filter(chain), reading.WRAP_FILTER, config=True)
        wraps = reading.wraps_keys(data)
        self.abilities = replace(self.abilities, wraps_keys=wraps)
        chains = reading.chains(data, wraps)
        if not self.host.compare_secrets:
            chains = [each.without_secrets() for each in chains]
        return self.blank(await self.clock()), chains

    async def history(self) -> KeyHistory | None:
        if not self.has_uses:
            return None
        return reading.history(await self.session.get(f'<key-history xmlns="{OWN}"/>'))

    async def _read_native(
        self, name: str | None, secrets: bool
    ) -> tuple[NodeView, list[ChainInfo]]:
        state = reading.state_filter(name)
        while True:
            users = self._uses.filter() if self.has_uses else uses.RIFT_FILTER
            before = time.time()
            data = await self.session.get(state, users, CLOCK_FILTER)
            shown = reading.current_time(data)
            clock = Clock.of(shown, before, time.time()) if shown else Clock(before, known=False)
            reports = self._uses.read(data) if self.has_uses else uses.of_rift(data)
            if reports is not None:
                break
        wraps, daemons = reading.wraps_keys(data), uses.manages_daemons(data)
        self.abilities = replace(self.abilities, wraps_keys=wraps, manages_daemons=daemons)
        chains = [each for each in reading.chains(data, False) if name in (None, each.name)]
        if secrets:
            config = await self.session.get(reading.chain_filter(name), config=True)
            held = {each.name: each for each in reading.chains(config, wraps)}
            chains = [_with_secrets(each, held.get(each.name, each)) for each in chains]
        return self.blank(clock).reporting(reports), chains


def _with_secrets(chain: ChainInfo, config: ChainInfo) -> ChainInfo:
    pairs = ((key, config.keys[key.id]) for key in chain.keys.values() if key.id in config.keys)
    return chain.with_keys(replace(k, secret=c.secret, wrapped=c.wrapped) for k, c in pairs)
