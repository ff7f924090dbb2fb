"""The configuration of `keyturn-daemons` as uses, and what else a daemon cannot take."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from keyturn.bindings.daemons.daemon import Link
from keyturn.bindings.keychain.model import ChainModel
from keyturn.components.component import Configuration
from keyturn.engine.entries import NO_ENTRIES
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, leaf_value
from keyturn.platforms.bird import SHORTEST_HEX, secret_text
from keyturn.platforms.daemons import BIRD, PROTOCOLS, Protocol, Version, limits_of
from keyturn.platforms.frr import unfit_word
from keyturn_datapath.keychain import KeyChain, KeySelection, PathStep, Use, WrittenSelection

TOP, NAMESPACE = "keyturn-daemons:daemons", "urn:keyturn:yang:daemons"


def link_of(use: Use) -> Link:
    return Link(Protocol(use.purpose), use.name.partition(" ")[2])


class DaemonModel:
    def __init__(self, schema: Schema) -> None:
        self.top = schema / TOP
        self.daemon = self.top / "daemon"
        self.use = self.daemon / "use"
        self._chains = ChainModel(schema)
        self._leaves = [
            self.use / name for name in ("key-chain", "active-key", "any-secret-length")
        ]

    def path(self, daemon: str, link: Link) -> Path:
        return (
            Step(self.top),
            Step(self.daemon, (daemon,)),
            Step(self.use, (link.protocol.value, link.name)),
        )

    def uses(self, config: Configuration, daemon: str, version: Version | None) -> Iterator[Use]:
        entry = config.tree.get(self.top, NOTHING).get(self.daemon, NO_ENTRIES).get((daemon,))
        chains = self._chains.chains(config.tree)
        for (protocol, name), use in (entry or NOTHING).get(self.use, NO_ENTRIES).items():
            chain, active, any_length = (leaf_value(use, leaf) for leaf in self._leaves)
            expiry = leaf_value(chains.get((chain,)) or NOTHING, self._chains.last_key_expiry)
            link = Link(Protocol(protocol), name)
            yield _use(
                daemon, link, version, KeySelection(chain, active), any_length, expiry == "drop"
            )


@lru_cache(maxsize=4096)
def _use(
    daemon: str,
    link: Link,
    version: Version | None,
    selection: KeySelection,
    any_length: bool,
    drops: bool,
) -> Use:
    path = (
        PathStep(NAMESPACE, "daemons"),
        PathStep(NAMESPACE, "daemon", (("name", daemon),)),
        PathStep(NAMESPACE, "use", (("protocol", link.protocol.value), ("link", link.name))),
    )
    limits = limits_of(daemon, link.protocol, version, any_length, drops)
    if selection.key_chain is None:  # Neither daemon takes signed and unsigned packets at once.
        limits = replace(limits, resets_sessions=True)
    written = (WrittenSelection(path, selection, has_accept_list=False),)
    return Use(str(link), selection.key_chain, link.protocol.value, limits, selections=written)


def unfit(daemon: str, link: Link, chain: KeyChain | None) -> str | None:
    """Say what a daemon cannot take, of all that limits cannot tell."""
    if link.protocol not in PROTOCOLS[daemon]:
        return f"FRR does not authenticate {link.protocol}."
    if chain is None:
        return None
    if daemon != BIRD:
        fault = link.protocol is not Protocol.BGP and unfit_word(chain.name.encode())
        return f"FRR cannot be told the name of this key chain, which {fault}." if fault else None
    keys = [key for key in chain.keys.values() if not key.revoked]
    if link.protocol is Protocol.BFD and len({key.algorithm for key in keys}) > 1:
        return "In BIRD's BFD, all the keys of a link have one algorithm."
    for key in keys:
        if key.secret and secret_text(key.secret.reveal()) is None:
            return (
                f"The secret of key {key.id} has a double quote or an unprintable character, and is"
                f" shorter than the {SHORTEST_HEX} octets that BIRD takes in hexadecimal."
            )
    return None
