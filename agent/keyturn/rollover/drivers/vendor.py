"""What the drivers for vendors' routers share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from math import inf

from lxml.etree import _Element as Element

from keyturn.engine.codec.xml_writer import escape
from keyturn.rollover.drivers.driver import Driver
from keyturn.rollover.errors import NodeError
from keyturn.rollover.model import ChainInfo, KeyInfo, NodeView
from keyturn.rollover.netconf.session import Session, SshSession
from keyturn.rollover.secret_files import as_text
from keyturn_datapath.keychain import NEVER, Lifetime

DELETE = ' nc:operation="delete"'

#: 2037, which 32 bits still hold.
_FAR, _DAY, _ZONE_STEP = 2_114_380_800, 86_400, 900


def far_start(key: KeyInfo) -> float:
    """A start for a key that is not to be sent, where a key cannot lack one.

    Its day is the id, as starts must differ. Its seconds are the marker, which no zone shifts.
    """
    return _FAR + key.id * _DAY + (0 if key.replaces is None else key.replaces % 256 + 1)


def from_start(key: KeyInfo, start: float) -> KeyInfo:
    if abs(start - _FAR - key.id * _DAY) >= _DAY:
        return replace(key, send=Lifetime(start))
    marker = int(start) % _ZONE_STEP
    return replace(key, send=NEVER, replaces=marker - 1 if marker else key.replaces)


def element(name: str, *content: str, attributes: str = "") -> str:
    return f"<{name}{attributes}>{''.join(content)}</{name}>"


def leaf(name: str, value: object, attributes: str = "") -> str:
    return element(name, escape(str(value)), attributes=attributes)


def text(parent: Element, path: str) -> str:
    """Namespaces vary between systems and their settings, so only local names count."""
    return parent.findtext("/".join(f"{{*}}{step}" for step in path.split("/")), "").strip()


def secret_text(old: KeyInfo | None, new: KeyInfo) -> str | None:
    """The secret to write, if any. It is never one that was read in an encrypted form."""
    if old and (new.secret is None or old.check_value == new.check_value):
        return None
    if (found := new.secret and as_text(new.secret)) is None or not found:
        raise ValueError(f"key {new.id} needs a secret that is printable text")
    return found


async def through_ncclient(session: SshSession, device: str) -> Session:
    from keyturn.rollover.netconf.vendor_session import VendorSession  # Slow to import.

    return await VendorSession.replacing(session, device)


class VendorDriver(Driver, ABC):
    """Reads back all that it writes, since routers round, shift and cut values without a word."""

    @abstractmethod
    def content(self, old: ChainInfo, new: ChainInfo) -> str:
        """As `edit`. Raises ValueError with what the router cannot hold."""

    def edit(self, old: NodeView, new: NodeView) -> str:
        try:
            return self.content(old.chain, new.chain)
        except ValueError as error:
            raise NodeError(self.host.name, f"{error}.", "operation-not-supported") from None

    async def write(self, old: NodeView, new: NodeView, confirmed: bool = False) -> None:
        await super().write(old, new, confirmed)
        with self.session.asking("a read"):
            _, chains = await self.read(new.chain.name, secrets=False)
        held = next((each.keys for each in chains if each.name == new.chain.name), {})
        for key in new.chain.keys.values():
            if key != old.chain.keys.get(key.id):
                for aspect in _differences(key, held.get(key.id)):
                    raise NodeError(self.host.name, f"key {key.id} was read back {aspect}.")


def _differences(written: KeyInfo, held: KeyInfo | None) -> Iterator[str]:
    if held is None:
        yield "as missing"
    elif written.algorithm and held.algorithm != written.algorithm:
        yield "with another algorithm"
    elif not held.signs_like(replace(written, algorithm=held.algorithm)):
        yield "with another secret. The router may have cut it short: try --secret-length"
    elif not (_same(written.send, held.send) and _same(written.accept, held.accept)):
        yield "with other times than were written. Check the router's time zone"


def _same(one: Lifetime, other: Lifetime) -> bool:
    if one.never or other.never:
        return one.never == other.never
    ends = ((one.start, other.start), (one.end, other.end))
    return all(a == b or (abs(a - b) < 1 and abs(a) < inf) for a, b in ends)
