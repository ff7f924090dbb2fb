"""RIFT's uses of key chains, and their limits (RFC 9692, 6.9.3)."""

from collections.abc import Iterator, Mapping

from keyturn_datapath.keychain import (
    Algorithm,
    KeySelection,
    Limits,
    PathStep,
    Use,
    WrittenSelection,
    resolve,
)

CONSUMER = "rift"
OUTER, ORIGIN = "outer", "origin"
NAMESPACE = "urn:keyturn:yang:rift"
_SIGNING = frozenset(Algorithm) - {Algorithm.CLEARTEXT}
OUTER_LIMITS = Limits(1, 0xFF, algorithms=_SIGNING)
ORIGIN_LIMITS = Limits(1, 0xFFFFFF, algorithms=_SIGNING - {Algorithm.REPLAY_PROTECTION_ONLY})


def _written(
    selection: KeySelection, purpose: str, interface: str | None = None
) -> WrittenSelection:
    link = [] if interface is None else [PathStep(NAMESPACE, "interface", (("name", interface),))]
    path = PathStep(NAMESPACE, "rift"), *link, PathStep(NAMESPACE, f"{purpose}-authentication")
    return WrittenSelection(path, selection)


def rift_uses(
    system_id: int, outer: KeySelection, origin: KeySelection, links: Mapping[str, KeySelection]
) -> Iterator[Use]:
    """Yield a use for each interface, one for the node's TIEs, and one for an idle default."""
    names, default = (str(system_id),), _written(outer, OUTER)

    def unlike_links(name: str) -> str:
        return unlike_links(f"{name}*") if name in links else name

    for name, own in links.items():
        selections = default, _written(own, OUTER, name)
        yield Use(name, resolve(outer, own).key_chain, OUTER, OUTER_LIMITS, names, selections)
    if KeySelection() not in links.values():
        name = unlike_links("default")
        yield Use(name, outer.key_chain, OUTER, OUTER_LIMITS, names, (default,), signs=False)
    name, written = unlike_links("origin"), (_written(origin, ORIGIN),)
    yield Use(name, origin.key_chain, ORIGIN, ORIGIN_LIMITS, names, written, flooded=True)
