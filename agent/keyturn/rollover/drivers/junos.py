"""Junos, whose keys have a start and no end."""

import re
import time
from dataclasses import replace
from datetime import UTC, datetime
from typing import Self

from lxml.etree import _Element as Element

from keyturn.platforms import vendors
from keyturn.rollover.drivers.driver import Modules
from keyturn.rollover.drivers.junos_model import Dialect
from keyturn.rollover.drivers.vendor import VendorDriver, text, through_ncclient
from keyturn.rollover.errors import NodeError, UnknownModel
from keyturn.rollover.model import Abilities, ChainInfo, Clock, NodeView
from keyturn.rollover.netconf.session import Session, SshSession

JUNOS_HELLO = "http://xml.juniper.net/netconf/junos/1.0"
_ROOT = re.compile(r"http://yang\.juniper\.net/([\w-]+)/conf/root")
#: Junos counts a confirmed commit's time in minutes. Other servers of its model count seconds.
_CONFIRM_ON_JUNOS, _CONFIRM_ELSEWHERE = 60, 8
_ZONE_STEP = 900


class Junos(VendorDriver):
    model = "junos"

    @classmethod
    def recognises(cls, modules: Modules) -> bool:
        return JUNOS_HELLO in modules or any(map(_ROOT.fullmatch, modules))

    @classmethod
    async def connect(cls, session: SshSession, modules: Modules) -> Self:
        if not cls.recognises(modules):
            cause = "it is not Junos and does not serve its model, so its key chains are unknown."
            raise UnknownModel(session.host.name, cause)
        return cls(await through_ncclient(session, "junos"), modules)

    def __init__(self, session: Session, modules: Modules) -> None:
        super().__init__(session, modules)
        self._dialect = Dialect(next((m[1] for m in map(_ROOT.fullmatch, modules) if m), None))
        self._unanswered: set[str] = set()
        self.abilities = Abilities(
            native=False,
            limits=vendors.JUNOS,
            start_only=True,
            confirm_timeout=_CONFIRM_ON_JUNOS if JUNOS_HELLO in modules else _CONFIRM_ELSEWHERE,
        )

    def locks(self) -> list[str]:
        return [self.target]

    async def lock(self) -> None:
        await super().lock()
        commits = await self._ask("get-commit-information")
        latest = None if commits is None else commits.find(".//{*}commit-history")
        if latest is not None and "rollback pending" in " ".join(map(str, latest.itertext())):
            cause = "another's confirmed commit is pending, and any commit would confirm it."
            raise NodeError(self.host.name, cause, "in-use")

    async def _ask(self, rpc: str) -> Element | None:
        """Return None from a server that lacks an operation, or refuses it to this user."""
        try:
            return None if rpc in self._unanswered else await self.session.call(rpc, f"<{rpc}/>")
        except NodeError as error:
            if error.tag is None:
                raise
            self._unanswered.add(rpc)
            return None

    async def clock(self) -> Clock:
        before, reply = time.time(), await self._ask("get-system-uptime-information")
        shown = None if reply is None else reply.find(".//{*}current-time/{*}date-time")
        if shown is None:
            return await super().clock()
        words = (shown.text or "").split()
        local = datetime.fromisoformat(" ".join(words[:2])).replace(tzinfo=UTC).timestamp()
        exact = next((int(v) for n, v in shown.attrib.items() if n.endswith("seconds")), None)
        known = local if words[2:] in (["UTC"], ["GMT"]) else before
        self._dialect.offset = round((local - (exact or known)) / _ZONE_STEP) * _ZONE_STEP
        return Clock.of(local - self._dialect.offset, before, time.time())

    async def read(self, chain: str | None, secrets: bool) -> tuple[NodeView, list[ChainInfo]]:
        clock = await self.clock()
        data = await self.session.get(self._dialect.filter(), config=True)
        chains = [each for each in self._dialect.chains(data) if chain in (None, each.name)]
        if not self.host.compare_secrets:
            chains = [each.without_secrets() for each in chains]
        state = await self._ask("get-hakr-keychain-information")
        doubts = ["which past and future keys its tolerance lets a peer use"]
        doubts += ["its active keys, which it does not show"] * (state is None)
        self.abilities = replace(self.abilities, doubts=tuple(doubts))
        return self.blank(clock), [
            each if state is None else _in_use(each, state) for each in chains
        ]

    def content(self, old: ChainInfo, new: ChainInfo) -> str:
        return self._dialect.edit(old, new)


def _in_use(chain: ChainInfo, state: Element) -> ChainInfo:
    """Of the keys that it sends and receives with, the older must stay."""
    shown = (
        text(entry, f"hakr-keychain-active-{way}-key")
        for entry in state.iter("{*}hakr-keychain")
        if text(entry, "hakr-keychain-name") == chain.name
        for way in ("send", "receive")
    )
    keys = [chain.keys[int(each)] for each in shown if each.isdecimal() and int(each) in chain.keys]
    return replace(chain, last_sent=min(keys, key=lambda key: key.send.start).id) if keys else chain
