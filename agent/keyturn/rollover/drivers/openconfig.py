"""Servers of `openconfig-keychain`."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Self

from keyturn.platforms import vendors
from keyturn.rollover.drivers.driver import Modules
from keyturn.rollover.drivers.openconfig_model import NAMESPACE, Dialect, chain_filter
from keyturn.rollover.drivers.vendor import VendorDriver, leaf, through_ncclient
from keyturn.rollover.errors import NodeError, UnknownModel
from keyturn.rollover.model import Abilities, ChainInfo, KeyInfo, NodeView
from keyturn.rollover.netconf.names import MONITORING
from keyturn.rollover.netconf.session import Session, SshSession
from keyturn_datapath.keychain import Secret

#: What in a hello, or in ansible_network_os, tells each platform.
_PLATFORMS = {
    "iosxr": r"cisco-(ios-)?xr|^iosxr$",
    "iosxe": r"cisco-ios-xe|^ios(xe)?$",
    "srlinux": r"srl_nokia|srlinux|^(nokia_)?srl$",
    "eos": r"arista|^eos$",
    "sros": r"nokia-sr-|nokia\.com:sros|^sros$",
}
#: These list the module, and take its whole tree away.
_WITHOUT_CHAINS = ("eos", "sros")
_NOT_SUPPORTED = re.compile(r"\bdeviation\s+([^{]+)\{[^}]*?\bdeviate\s+[\"']?not-supported")
_CISCO_IA = "http://cisco.com/yang/cisco-ia"
_SECRETS = "that its secrets are the fleet's, where it shows them encrypted"
_DOUBTS = {
    "iosxr": "that IOS XR accepts a key outside its send lifetime",
    "iosxe": "that these are the chains that IOS XE's protocols use",
    "srlinux": "that the chain's native type and admin-state let SR Linux use it",
}


class OpenConfig(VendorDriver):
    model = "openconfig"

    @classmethod
    def recognises(cls, modules: Modules) -> bool:
        return NAMESPACE in modules

    @classmethod
    async def connect(cls, session: SshSession, modules: Modules) -> Self:
        platform, lacking = _platform(session, modules), await _lacking(session, modules)
        if NAMESPACE not in modules or platform in _WITHOUT_CHAINS or "keychains" in lacking:
            cause = "it does not serve openconfig-keychain, so its key chains are unknown."
            raise UnknownModel(session.host.name, cause)
        is_cisco = platform.startswith("ios")
        driver = cls(await through_ncclient(session, platform if is_cisco else "default"), modules)
        if platform == "iosxr" and not lacking:
            lacking = frozenset({"send-lifetime/send-and-receive"})
        start_only = platform == "srlinux" or "send-lifetime/end-time" in lacking
        limits = vendors.CISCO if is_cisco else vendors.OPENCONFIG
        limits = replace(limits, highest_id=255, resets_sessions=True) if start_only else limits
        driver._dialect = Dialect(lacking, start_only)
        driver.abilities = Abilities(
            native=False,
            limits=vendors.SR_LINUX if platform == "srlinux" else limits,
            start_only=start_only,
            has_description=False,
            doubts=(_SECRETS, *filter(None, [_DOUBTS.get(platform)])),
        )
        return driver

    def __init__(self, session: Session, modules: Modules) -> None:
        super().__init__(session, modules)
        self._dialect = Dialect()
        self._written: dict[tuple[str, int], Secret] = {}

    async def read(self, chain: str | None, secrets: bool) -> tuple[NodeView, list[ChainInfo]]:
        data = await self.session.get(chain_filter(chain), config=True)
        chains = [
            each.with_keys(self._identified(each.name, key) for key in each.keys.values())
            for each in self._dialect.chains(data)
        ]
        return self.blank(await self.clock()), chains

    def _identified(self, chain: str, key: KeyInfo) -> KeyInfo:
        """What is shown may be encrypted, so it never becomes the key's secret."""
        shown = Secret(self._dialect.shown[chain, key.id][1].encode())
        if not shown or not self.host.compare_secrets:
            return key
        written = self._written.get((chain, key.id))
        is_clear = written is not None and written.reveal().startswith(shown.reveal())
        value = shown.check_value
        return replace(key, check_value=value if is_clear else None, shown_value=value)

    def content(self, old: ChainInfo, new: ChainInfo) -> str:
        return self._dialect.edit(old, new)

    async def write(self, old: NodeView, new: NodeView, confirmed: bool = False) -> None:
        keys = new.chain.keys.values()
        self._written |= {(new.chain.name, key.id): key.secret for key in keys if key.secret}
        await super().write(old, new, confirmed)

    async def save(self) -> None:
        if _CISCO_IA in self.modules:
            await self.session.call("the save", f'<save-config xmlns="{_CISCO_IA}"/>')
        else:
            await super().save()


def _platform(session: Session, modules: Modules) -> str:
    signs = [
        f"{uri} {its.get('module', '')} {its.get('deviations', '')}" for uri, its in modules.items()
    ]
    for told in (session.host.platform or "", " ".join(signs)):
        for name, pattern in _PLATFORMS.items():
            if re.search(pattern, told, re.IGNORECASE):
                return name
    return ""


async def _lacking(session: Session, modules: Modules) -> frozenset[str]:
    """Read which nodes the server's deviations take away, if it hands its modules out."""
    names = set(filter(None, modules.get(NAMESPACE, {}).get("deviations", "").split(",")))
    listed = (each.get("module", "") for each in modules.values())
    names.update(name for name in listed if "keychain" in name and "deviation" in name)
    found = set()
    for name in sorted(names):
        with suppress(NodeError):
            asked = f'<get-schema xmlns="{MONITORING}">{leaf("identifier", name)}</get-schema>'
            source = (await session.call("a module", asked)).findtext("{*}data", "")
            for target in _NOT_SUPPORTED.findall(source):
                steps = re.sub(r"[\w.-]+:|[\s\"'+]", "", target).strip("/").split("/")
                if steps[0] == "keychains" and "state" not in steps:
                    found.add("/".join([step for step in steps if step != "config"][-2:]))
    return frozenset(found)
