"""The smallest edit-config that turns one view of a node into another."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import inf, isinf

from keyturn.engine.codec.xml_writer import attribute, escape
from keyturn.rollover.model import OWN_ALGORITHMS, Abilities, ChainInfo, KeyInfo, NodeView, Place
from keyturn.rollover.netconf.names import KEY_CHAIN, OWN, with_markers
from keyturn.rollover.secret_files import as_text
from keyturn_datapath.keychain import (
    ALWAYS,
    LONG_AGO,
    NEVER,
    ActiveKey,
    KeySelection,
    Lifetime,
    PathStep,
    format_time,
)

_DELETE, _REPLACE = ' nc:operation="delete"', ' nc:operation="replace"'
_OWN = f' xmlns="{OWN}"'


def edit_between(old: NodeView, new: NodeView) -> str:
    chain = _chain(old.chain, new.chain, old.abilities) if old.chain != new.chain else ""
    changed = {
        place: "".join(_selection(old.selections[place], selection))
        for place, selection in new.selections.items()
        if old.selections[place] != selection
    }
    return chain + _nested(changed)


def _element(name: str, content: str = "", attributes: str = "") -> str:
    return f"<{name}{attributes}>{content}</{name}>"


def _leaf(name: str, value: object, attributes: str = "") -> str:
    text = str(value).lower() if isinstance(value, bool) else escape(str(value))
    return _element(name, text, attributes)


def _changed(name: str, old: object, new: object, attributes: str = "") -> str:
    """None stands for a leaf that is absent. Some servers check the value of a deleted one."""
    if old == new:
        return ""
    return _leaf(name, old, attributes + _DELETE) if new is None else _leaf(name, new, attributes)


def _chain(old: ChainInfo, new: ChainInfo, abilities: Abilities) -> str:
    name = _leaf("name", new.name)
    content = name + "".join(_chain_parts(old, new, abilities))
    entry = _element("key-chain", content) if new.exists else _element("key-chain", name, _DELETE)
    return _element("key-chains", entry, f' xmlns="{KEY_CHAIN}"')


def _description(chain: ChainInfo, abilities: Abilities) -> str | None:
    keys = () if abilities.native else chain.keys.values()
    markers = {key.id: key.replaces for key in keys if key.replaces is not None}
    return with_markers(chain.description, markers) or None


def _chain_parts(old: ChainInfo, new: ChainInfo, abilities: Abilities) -> Iterator[str]:
    yield _changed("description", _description(old, abilities), _description(new, abilities))
    if old.accept_tolerance != new.accept_tolerance:
        yield _element("accept-tolerance", _leaf("duration", new.accept_tolerance))
    for key_id, key in new.keys.items():
        if (was := old.keys.get(key_id)) != key:
            yield _element("key", _leaf("key-id", key_id) + "".join(_key(was, key, abilities)))
    for key_id in sorted(old.keys.keys() - new.keys.keys()):
        yield _element("key", _leaf("key-id", key_id), _DELETE)
    if abilities.native:
        yield _changed(
            "last-key-expiry", old.last_key_expiry.value, new.last_key_expiry.value, _OWN
        )


def _key(old: KeyInfo | None, new: KeyInfo, abilities: Abilities) -> Iterator[str]:
    if old is None or (old.send, old.accept) != (new.send, new.accept):
        yield _element("lifetime", _lifetimes(new, abilities), _REPLACE if old else "")
    if new.algorithm and (old is None or old.algorithm != new.algorithm):
        yield _algorithm(new.algorithm)
    if old is None or old.check_value != new.check_value:
        yield _key_string(new)
    if abilities.native:
        yield _changed("replaces", old and old.replaces, new.replaces, _OWN)
        yield _changed("revoked", bool(old and old.revoked), new.revoked, _OWN)


def _algorithm(algorithm: str) -> str:
    namespace, _, name = algorithm.removeprefix("{").rpartition("}")
    namespace = OWN if algorithm in OWN_ALGORITHMS else namespace
    if not namespace:  # lxml would drop a prefix for the namespace that is the default here.
        return _leaf("crypto-algorithm", name)
    return _leaf("crypto-algorithm", f"a:{name}", attribute("xmlns:a", namespace))


def _key_string(key: KeyInfo) -> str:
    if key.secret and (text := as_text(key.secret)) is not None:
        return _element("key-string", _leaf("keystring", text))
    if octets := key.secret or key.wrapped:
        return _element("key-string", _leaf("hexadecimal-string", octets.reveal().hex(":")))
    return ""


def _lifetimes(key: KeyInfo, abilities: Abilities) -> str:
    if key.send == key.accept and not abilities.independent_lifetimes:
        return _lifetime("send-accept-lifetime", key.send)
    return _lifetime("send-lifetime", key.send) + _lifetime("accept-lifetime", key.accept)


def _lifetime(name: str, lifetime: Lifetime) -> str:
    if lifetime == ALWAYS:
        return _element(name, "<always/>")
    if lifetime.never and (isinf(lifetime.start) or lifetime == NEVER):
        lifetime = Lifetime(LONG_AGO, LONG_AGO)
    begins = min(LONG_AGO, lifetime.end - 1) if lifetime.start == -inf else lifetime.start
    start = _leaf("start-date-time", format_time(begins))
    if lifetime.end == inf:
        return _element(name, start + "<no-end-time/>")
    return _element(name, start + _leaf("end-date-time", format_time(lifetime.end)))


def _nested(contents: Mapping[Place, str]) -> str:
    """Put contents at their places, with one element for each node on the way."""
    below: defaultdict[PathStep, dict[Place, str]] = defaultdict(dict)
    for place, content in contents.items():
        if place:
            below[place[0]][place[1:]] = content
    elements = (
        _element(
            step.name,
            "".join(_leaf(name, value) for name, value in step.keys) + _nested(inner),
            attribute("xmlns", step.namespace),
        )
        for step, inner in below.items()
    )
    return contents.get((), "") + "".join(elements)


def _active(selection: KeySelection) -> object:
    active = selection.active_key
    return active.value if isinstance(active, ActiveKey) else active


def _selection(old: KeySelection, new: KeySelection) -> Iterator[str]:
    yield _changed("key-chain", old.key_chain, new.key_chain)
    yield _changed("active-key", _active(old), _active(new))
    for key_id in sorted(old.accept_keys ^ new.accept_keys):
        yield _leaf("accept-key", key_id, _DELETE if key_id in old.accept_keys else "")
    yield _changed("inherit-accept-keys", old.inherit_accept_keys, new.inherit_accept_keys)
