"""A chain as the password options of a BIRD interface, for OSPF, RIP, Babel or BFD."""

from collections.abc import Iterator
from math import isinf

from keyturn.tools.export.draft import Draft, as_text
from keyturn_datapath.keychain import Algorithm, Key, KeyChain, Lifetime, format_time

_ALGORITHMS = {
    Algorithm.MD5: "keyed md5",
    Algorithm.SHA_1: "keyed sha1",
    Algorithm.HMAC_SHA_1: "hmac sha1",
    Algorithm.HMAC_SHA_256: "hmac sha256",
    Algorithm.HMAC_SHA_384: "hmac sha384",
    Algorithm.HMAC_SHA_512: "hmac sha512",
}
_HIGHEST_ID = 255
_SHORTEST_HEX = 16
_LONGEST_SECRET = 1024
#: BIRD has no word for never, so such a lifetime ended long ago.
_NEVER = Lifetime(end=86_400)


def for_bird(chain: KeyChain, now: float) -> Draft:
    draft = Draft("BIRD", chain, "#", now)
    # Like keyturn, BIRD sends the key that began last. Among equals it takes the first listed.
    for key in sorted(chain.keys.values(), key=lambda key: -key.id):
        if key.revoked:
            draft.lines.append(f"# Key {key.id} is revoked.")
            continue
        draft.check_id(key, _HIGHEST_ID)
        options = [
            f"id {key.id}",
            f"algorithm {draft.algorithm(key, _ALGORITHMS)}",
            *_limits(draft, key, "generate", key.send),
            *_limits(draft, key, "accept", chain.accept_lifetime(key)),
        ]
        draft.lines += [f"password {_secret(draft, key)} {{", *(f"  {o};" for o in options), "};"]
    return draft


def _secret(draft: Draft, key: Key) -> str:
    secret = draft.secret(key)
    if len(secret) > _LONGEST_SECRET:
        draft.refuse(f"key {key.id}: its secret is longer than {_LONGEST_SECRET} octets")
    text = as_text(secret)
    # BIRD's strings have no escapes.
    if text is not None and '"' not in text:
        return f'"{text}"'
    if len(secret) < _SHORTEST_HEX:
        draft.refuse(
            f"key {key.id}: its secret has a double quote, a newline or another unprintable "
            f"character, and is shorter than the {_SHORTEST_HEX} octets that hexadecimal needs"
        )
    return secret.hex(":")


def _limits(draft: Draft, key: Key, use: str, lifetime: Lifetime) -> Iterator[str]:
    lifetime = _NEVER if lifetime.never else lifetime
    for word, instant in (("from", lifetime.start), ("to", lifetime.end)):
        # With no start, BIRD's lifetimes begin at 0, which it cannot be told in words.
        if isinf(instant) or (word, instant) == ("from", 0):
            continue
        if instant <= 0:
            draft.refuse(f"key {key.id}: {format_time(instant)} is before the year 1970")
            continue
        text = "{:04}-{:02}-{:02} {:02}:{:02}:{:02}".format(*draft.local(key, instant))
        fraction = format_time(instant)[19:-1]
        yield f'{use} {word} "{text}{fraction}"'
