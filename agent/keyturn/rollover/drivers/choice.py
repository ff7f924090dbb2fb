"""Finds the driver for a server."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from keyturn.rollover.drivers.driver import Driver, Modules
from keyturn.rollover.drivers.ietf import Ietf
from keyturn.rollover.drivers.junos import JUNOS_HELLO, Junos
from keyturn.rollover.drivers.openconfig import OpenConfig
from keyturn.rollover.errors import NodeError, UnknownModel
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.netconf.names import KEY_CHAIN, OWN
from keyturn.rollover.netconf.session import Session, SshSession
from keyturn.rollover.netconf.ssh import Dialler

BUILT_IN: tuple[type[Driver], ...] = (Ietf, Junos, OpenConfig)
#: Yuma123 loses a request that it reads together with the client's hello.
_AFTER_HELLO = 0.3
_LIBRARY = '<modules-state xmlns="urn:ietf:params:xml:ns:yang:ietf-yang-library"/>'


async def open_driver(host: Host, dialler: Dialler, drivers: Sequence[type[Driver]]) -> Driver:
    named = [each for each in drivers if host.model in (None, each.model)]
    if not named:
        known = ", ".join(each.model for each in drivers)
        raise NodeError(host.name, f"its keyturn_model must be one of {known}.")
    session = SshSession(host, await dialler.connect(host), dialler)
    try:
        await session.open()
        modules: Modules = session.capabilities.by_uri
        if OWN not in modules:
            await asyncio.sleep(_AFTER_HELLO)
        # Only the whole library tells a vendor's deviations.
        if JUNOS_HELLO not in modules and not (Ietf in named and Ietf.recognises(modules)):
            modules = {**await _library(session), **modules}
        is_draft = KEY_CHAIN in modules and not Ietf.recognises(modules)
        # Beside the draft, it is not known which of a server's models has its real chains.
        fitting = [each for each in named if each.recognises(modules) and not is_draft]
        if not fitting and (host.model is None or (is_draft and named == [Ietf])):
            raise UnknownModel(host.name, _why_unknown(modules, is_draft))
        return await (fitting or named)[0].connect(session, modules)
    except BaseException:
        session.close()
        raise


async def _library(session: Session) -> Modules:
    """A hello need not list modules of YANG 1.1 (RFC 7950, 5.6.4)."""
    found = {}
    with suppress(NodeError):
        for entry in (await session.get(_LIBRARY)).iterfind("*/{*}module"):
            if entry.findtext("{*}conformance-type", "").strip() != "import":
                features = (each.text or "" for each in entry.iterfind("{*}feature"))
                deviations = (each.text or "" for each in entry.iterfind("{*}deviation/{*}name"))
                found[entry.findtext("{*}namespace", "").strip()] = {
                    "module": entry.findtext("{*}name", "").strip(),
                    "revision": entry.findtext("{*}revision", "").strip() or "9",
                    "features": ",".join(features),
                    "deviations": ",".join(deviations),
                }
    return found


def _why_unknown(modules: Modules, is_draft: bool) -> str:
    if is_draft:
        return (
            f"its ietf-key-chain is the draft of {modules[KEY_CHAIN]['revision']}, whose tree no "
            "driver reads, so its key chains are unknown. If openconfig-keychain shows the real "
            "ones there, set keyturn_model: openconfig."
        )
    return "it announces no model of key chains that a driver reads, so its key chains are unknown."
