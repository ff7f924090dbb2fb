"""FRRouting's syntax for keys: writing it, and reading a configuration back."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf, isinf

from keyturn.platforms.daemons import LONGEST_SECRET
from keyturn.platforms.local_time import from_standard_time
from keyturn_datapath.keychain import ALWAYS, NEVER, Lifetime, Secret

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
#: FRR has no word for never, nor an end without a start, so both are put at its earliest time.
_EARLIEST = "00:00:00 Jan 01 1993"
_NEVER = f"{_EARLIEST} 00:00:01 Jan 01 1993"
_EARLY_1993 = 726_192_000
_TIME = r"(\d+):(\d+):(\d+) +(?:([A-Za-z]{3})\w* +(\d+)|(\d+) +([A-Za-z]{3})\w*) +(\d{4})"
_LIFETIME = re.compile(rf"{_TIME} +(?:(infinite)|duration +(\d+)|{_TIME})")


def unfit_word(word: bytes) -> str | None:
    """Say why FRR, which has no quoting, would not read something as it is."""
    if not word:
        return "is empty"
    if b" " in word:
        return "has a space"
    if b"\n" in word:
        return "has a newline"
    if not word.decode(errors="surrogateescape").isprintable():
        return "is not printable text"
    return f"is longer than {LONGEST_SECRET} octets" if len(word) > LONGEST_SECRET else None


def lifetime_text(lifetime: Lifetime, local: Callable[[float], time.struct_time]) -> str:
    def text(instant: float) -> str:
        year, month, day, hour, minute, second, *_ = local(instant)
        return f"{hour:02}:{minute:02}:{second:02} {_MONTHS[month - 1]} {day:02} {year}"

    if lifetime.never:
        return _NEVER
    start = _EARLIEST if isinf(lifetime.start) else text(lifetime.start)
    end = "infinite" if isinf(lifetime.end) else text(lifetime.end)
    return _NEVER if end == _EARLIEST else f"{start} {end}"


def key_block(key_id: int, send: str, accept: str, material: list[str]) -> list[str]:
    """The send lifetime comes first: until it has one, a key is valid, and may be chosen."""
    settings = [f"send-lifetime {send}", f"accept-lifetime {accept}", *material]
    return [f" key {key_id}", *(f"  {line}" for line in settings), " exit"]


@dataclass
class HeldKey:
    secret: Secret | None = None
    algorithm: str | None = None
    send: Lifetime = ALWAYS
    accept: Lifetime = ALWAYS


@dataclass
class Section:
    """An interface or a BGP instance. Its lines may hold secrets."""

    heading: str
    lines: list[str] = field(default_factory=list, repr=False)

    def after(self, *words: str) -> Iterator[list[str]]:
        """Yield the rest of each line that begins with some words."""
        for parts in map(str.split, self.lines):
            if parts[: len(words)] == list(words):
                yield parts[len(words) :]

    def word_after(self, *words: str) -> str | None:
        return next((rest[0] for rest in self.after(*words) if rest), None)


@dataclass
class Config:
    """What a configuration says of keys."""

    chains: dict[str, dict[int, HeldKey]] = field(default_factory=dict)
    interfaces: dict[str, Section] = field(default_factory=dict)
    bgp: list[Section] = field(default_factory=list)


def parse_config(text: str) -> Config:
    """Read what a daemon prints, or an export, by its indentation."""
    config = Config()
    chain: dict[int, HeldKey] | None = None
    key, section = HeldKey(), None
    for line in text.splitlines():
        words = line.split()
        if not words or words[0] in ("!", "exit"):
            continue
        if not line.startswith(" "):
            chain = section = None
            match words:
                case ["key", "chain", name]:
                    chain = config.chains.setdefault(name, {})
                case ["interface", name, *_]:
                    section = config.interfaces.setdefault(name, Section(line.strip()))
                case ["router", "bgp", *_]:
                    config.bgp.append(section := Section(line.strip()))
        elif section is not None:
            section.lines.append(line.strip())
        elif chain is not None:
            match words:
                case ["key", number] if number.isdecimal():
                    key = chain.setdefault(int(number), HeldKey())
                case ["key-string", _, *_]:
                    key.secret = Secret(line.split(None, 1)[1].encode(errors="surrogateescape"))
                case ["cryptographic-algorithm", name]:
                    key.algorithm = name
                case ["send-lifetime", *_]:
                    key.send = _lifetime(line)
                case ["accept-lifetime", *_]:
                    key.accept = _lifetime(line)
    return config


def _lifetime(line: str) -> Lifetime:
    if (match := _LIFETIME.search(line)) is None:
        return ALWAYS
    start, end = _instant(match.groups()[:8]), inf
    if not match[9]:
        end = start + int(match[10]) if match[10] else _instant(match.groups()[10:])
    if end < _EARLY_1993 or end <= start:
        return NEVER
    return Lifetime(-inf if start < _EARLY_1993 else start, end)


def _instant(parts: tuple[str, ...]) -> float:
    hour, minute, second, month, day, day_first, month_last, year = parts
    number = _MONTHS.index((month or month_last).title()) + 1
    return from_standard_time(
        int(year), number, int(day or day_first), int(hour), int(minute), int(second)
    )
