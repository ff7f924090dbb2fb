"""The commands that turn what an FRR daemon holds into what it should. Nothing here does I/O.

Every step is safe by itself, since FRR 8 applies them one by one.
"""

import time
from collections.abc import Iterator, Mapping
from functools import partial

from keyturn.bindings.daemons.daemon import Link, Wanted
from keyturn.platforms.daemons import Protocol, Version
from keyturn.platforms.frr import Config, HeldKey, Section, key_block, lifetime_text
from keyturn.platforms.local_time import standard_time
from keyturn_datapath.keychain import Key, Lifetime

BINDINGS = {
    Protocol.OSPFV2: ("ip", "ospf", "authentication", "key-chain"),
    Protocol.OSPFV3: ("ipv6", "ospf6", "authentication", "keychain"),
    Protocol.RIP: ("ip", "rip", "authentication", "key-chain"),
}
DIGEST_KEY = ("ip", "ospf", "message-digest-key")
#: From here on, a time is read with the offset from UTC that is in force at the moment.
_READS_SUMMER_TIME = (10, 1)


def chain_names(wanted: Mapping[Link, Wanted]) -> dict[Link, str]:
    """A chain keeps its name, but for a link that is not to follow its lifetimes."""
    followed = {it.chain for it in wanted.values() if it.active_key is None and not it.is_released}
    return {
        link: f"{it.chain}.{link.protocol}-{link.name}"
        if it.active_key is not None or (it.is_released and it.chain in followed)
        else it.chain
        for link, it in wanted.items()
    }


def chain_changes(
    name: str, wanted: Wanted, held: Mapping[int, HeldKey], version: Version
) -> Iterator[str]:
    table, local = wanted.timetable, partial(_local, version)
    # The key to be sent is opened before any other is closed, and keys are deleted last.
    lines = []
    for key in sorted(table.keys, key=lambda key: key is not table.send):
        if not _holds(held.get(key.id), key):
            material = [
                f"cryptographic-algorithm {key.algorithm.value}",
                f"key-string {_word(key)}",
            ]
            send, accept = (lifetime_text(each, local) for each in (key.send, key.accept))
            lines += key_block(key.id, send, accept, material)
    lines += (f" no key {key_id}" for key_id in held.keys() - {key.id for key in table.keys})
    if lines:
        yield from (f"key chain {name}", *lines, "exit")


def binding_changes(link: Link, name: str, config: Config) -> Iterator[str]:
    section = config.interfaces.get(link.name) or Section(f"interface {link.name}")
    words, lines = BINDINGS[link.protocol], []
    if link.protocol is Protocol.RIP:
        if section.word_after("ip", "rip", "authentication", "string"):
            lines.append("no ip rip authentication string")
        if section.word_after("ip", "rip", "authentication", "mode") != "md5":
            lines.append("ip rip authentication mode md5")
    elif link.protocol is Protocol.OSPFV3:
        lines += (
            f"no ipv6 ospf6 authentication key-id {' '.join(rest)}"
            for rest in section.after("ipv6", "ospf6", "authentication", "key-id")
        )
    if section.word_after(*words) != name:
        lines.append(" ".join((*words, name)))
    if link.protocol is Protocol.OSPFV2:
        lines += (f"no {' '.join(DIGEST_KEY)} {rest[0]}" for rest in section.after(*DIGEST_KEY))
    return _inside(section, lines)


def digest_key_changes(link: Link, key: Key, config: Config) -> Iterator[str]:
    """OSPFv2 before FRR 9.1 sends the key that was added last, so it is given only one."""
    section = config.interfaces.get(link.name) or Section(f"interface {link.name}")
    held, command = (
        {rest[0]: rest[2:3] for rest in section.after(*DIGEST_KEY)},
        " ".join(DIGEST_KEY),
    )
    lines = []
    if held.get(str(key.id)) != [_word(key)]:
        lines += [f"no {command} {key.id}"] if str(key.id) in held else []
        lines.append(f"{command} {key.id} md5 {_word(key)}")
    lines += (f"no {command} {key_id}" for key_id in held.keys() - {str(key.id)})
    if section.word_after("ip", "ospf", "authentication") != "message-digest":
        lines.append("ip ospf authentication message-digest")
    return _inside(section, lines)


def password_changes(link: Link, key: Key, config: Config) -> Iterator[str] | None:
    """Return None if there is no such neighbor."""
    for section in config.bgp:
        if any(section.after("neighbor", link.name)):
            is_held = section.word_after("neighbor", link.name, "password") == _word(key)
            return _inside(
                section, [] if is_held else [f"neighbor {link.name} password {_word(key)}"]
            )
    return None


def _inside(section: Section, lines: list[str]) -> Iterator[str]:
    if lines:
        yield from (section.heading, *(f" {line}" for line in lines), "exit")


def _word(key: Key) -> str:
    assert key.secret is not None
    return key.secret.reveal().decode()


def _local(version: Version, instant: float) -> time.struct_time:
    if version >= _READS_SUMMER_TIME:
        return time.gmtime(instant + time.localtime().tm_gmtoff)
    return standard_time(int(instant)) or time.localtime(instant)


def _holds(held: HeldKey | None, key: Key) -> bool:
    return (
        held is not None
        and (held.secret, held.algorithm) == (key.secret, key.algorithm.value)
        and _is_alike(held.send, key.send)
        and _is_alike(held.accept, key.accept)
    )


def _is_alike(held: Lifetime, wanted: Lifetime) -> bool:
    """FRR prints a time in summer otherwise than it has read it."""
    if held.never or wanted.never:
        return held.never == wanted.never
    shift = time.timezone - time.altzone if time.daylight else 0
    pairs = ((held.start, wanted.start), (held.end, wanted.end))
    return all(shown in (meant, meant + shift, meant - shift) for shown, meant in pairs)
