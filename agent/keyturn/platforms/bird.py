"""BIRD's syntax for keys: writing it, and finding the passwords in a configuration."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf, isinf

from keyturn.platforms.daemons import BIRD_ALGORITHMS, Protocol
from keyturn.platforms.local_time import from_standard_time
from keyturn_datapath.keychain import NEVER, Algorithm, Key, Lifetime, Secret, format_time

SHORTEST_HEX = 16
#: BIRD has no word for never, so such a lifetime ended long ago.
_NEVER = Lifetime(end=86_400)
_TOKEN = re.compile(r'#[^\n]*|/\*.*?\*/|("[^"\n]*"|[{};,]|[^\s{};,"#]+)', re.DOTALL)
_TIMES = (
    re.compile(r"(?P<y>\d{4})-(?P<m>\d+)-(?P<d>\d+)(?: (\d+):(\d+):(\d+)(\.\d+)?)?"),
    re.compile(r"(?P<d>\d+)-(?P<m>\d+)-(?P<y>\d{4})(?: (\d+):(\d+):(\d+)(\.\d+)?)?"),
)


def secret_text(secret: bytes) -> str | None:
    """Return None for a secret that BIRD cannot be told. Its strings have no escapes."""
    text = secret.decode(errors="surrogateescape")
    if text.isprintable() and '"' not in text:
        return f'"{text}"'
    return secret.hex(":") if len(secret) >= SHORTEST_HEX else None


def password_block(
    secret: str,
    key_id: int,
    algorithm: str | None,
    send: Lifetime,
    accept: Lifetime,
    local: Callable[[float], time.struct_time],
) -> list[str]:
    options = [f"id {key_id}", *([f"algorithm {algorithm}"] if algorithm is not None else [])]
    for use, given in (("generate", send), ("accept", accept)):
        lifetime = _NEVER if given.never else given
        for word, instant in (("from", lifetime.start), ("to", lifetime.end)):
            # With no start, BIRD's lifetimes begin at 0, which it cannot be told in words.
            if not isinf(instant) and (word, instant) != ("from", 0):
                text = "{:04}-{:02}-{:02} {:02}:{:02}:{:02}".format(*local(instant))
                options.append(f'{use} {word} "{text}{format_time(instant)[19:-1]}"')
    return [f"password {secret} {{", *(f"  {option};" for option in options), "};"]


@dataclass
class Statement:
    words: list[str] = field(default_factory=list, repr=False)
    block: list["Statement"] = field(default_factory=list)


def parse(text: str) -> list[Statement]:
    """Split a configuration into statements and blocks. Raises ValueError."""
    stack: list[list[Statement]] = [[]]
    words: list[str] = []
    for token in filter(None, _TOKEN.findall(text)):
        if token not in ("{", "}", ";"):
            words.append(token)
            continue
        statement, words = Statement(words), []
        if statement.words or token == "{":
            stack[-1].append(statement)
        if token == "{":
            stack.append(statement.block)
        elif token == "}" and not (stack.pop() is not None and stack):
            raise ValueError("a brace closes that was never opened")
    if len(stack) > 1 or words:
        raise ValueError("it ends inside a statement")
    return stack[0]


def keys_of(statements: list[Statement], protocol: Protocol) -> Iterator[Key]:
    """Yield the passwords among some statements, in their order. Raises ValueError."""
    usual = (
        Algorithm.HMAC_SHA_256 if protocol in (Protocol.OSPFV3, Protocol.BABEL) else Algorithm.MD5
    )
    if protocol is Protocol.BFD and not any(s.words[-1:] == ["md5"] for s in statements):
        usual = Algorithm.SHA_1
    nested = (s.block if s.words == ["passwords"] else [s] for s in statements)
    passwords = (s for group in nested for s in group if s.words[:1] in (["password"], ["key"]))
    key_id = 0
    for statement in passwords:
        key_id, algorithm = key_id + 1, usual
        ends = {(use, "from"): -inf for use in ("generate", "accept")}
        ends |= {(use, "to"): inf for use in ("generate", "accept")}
        for option in statement.block:
            match option.words:
                case ["id", number]:
                    if not number.isdecimal():
                        raise ValueError("a key's id is not a plain number")
                    key_id = int(number)
                case ["algorithm", *name]:
                    known = {text: each for each, text in BIRD_ALGORITHMS.items()}
                    if " ".join(name) not in known:
                        raise ValueError(f"key {key_id} has an algorithm that keyturn lacks")
                    algorithm = known[" ".join(name)]
                case [*uses, ("from" | "to") as end, when]:
                    ends |= {(use, end): _instant(when) for use in uses or ("generate", "accept")}
        send, accept = (
            _lifetime(ends[use, "from"], ends[use, "to"]) for use in ("generate", "accept")
        )
        yield Key(key_id, algorithm, _secret(statement.words[-1]), send, accept)


def _lifetime(start: float, end: float) -> Lifetime:
    return NEVER if end <= max(start, 2 * _NEVER.end) else Lifetime(start, end)


def _secret(word: str) -> Secret:
    if word.startswith('"'):
        return Secret(word[1:-1].encode())
    try:
        return Secret(bytes.fromhex(word.removeprefix("hex:").replace(":", "")))
    except ValueError:
        raise ValueError("a password is neither text in quotes nor hexadecimal") from None


def _instant(word: str) -> float:
    for pattern in _TIMES:
        if match := pattern.fullmatch(word.strip('"')):
            hour, minute, second = (int(part or 0) for part in match.group(4, 5, 6))
            day = (int(match[name]) for name in "ymd")
            return from_standard_time(next(day), next(day), next(day), hour, minute, second)
    raise ValueError("a time is not written as 2030-01-31 12:00:00")
