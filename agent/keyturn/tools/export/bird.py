"""A chain as the password options of a BIRD interface, for OSPF, RIP, Babel or BFD."""

import time
from functools import partial

from keyturn.platforms.bird import SHORTEST_HEX, password_block, secret_text
from keyturn.platforms.daemons import BIRD_ALGORITHMS, HIGHEST_IN_A_PACKET, LONGEST_SECRET
from keyturn.tools.export.draft import Draft
from keyturn_datapath.keychain import Key, KeyChain, format_time


def for_bird(chain: KeyChain, now: float) -> Draft:
    draft = Draft("BIRD", chain, "#", now)
    # Like keyturn, BIRD sends the key that began last. Among equals it takes the first listed.
    for key in sorted(chain.keys.values(), key=lambda key: -key.id):
        if key.revoked:
            draft.lines.append(f"# Key {key.id} is revoked.")
            continue
        draft.check_id(key, HIGHEST_IN_A_PACKET)
        algorithm, local = draft.algorithm(key, BIRD_ALGORITHMS), partial(_local, draft, key)
        accept = chain.accept_lifetime(key)
        draft.lines += password_block(
            _secret(draft, key), key.id, algorithm, key.send, accept, local
        )
    return draft


def _secret(draft: Draft, key: Key) -> str:
    secret = draft.secret(key)
    if len(secret) > LONGEST_SECRET:
        draft.refuse(f"key {key.id}: its secret is longer than {LONGEST_SECRET} octets")
    if (text := secret_text(secret)) is None:
        draft.refuse(
            f"key {key.id}: its secret has a double quote, a newline or another unprintable "
            f"character, and is shorter than the {SHORTEST_HEX} octets that hexadecimal needs"
        )
    return text or ""


def _local(draft: Draft, key: Key, instant: float) -> time.struct_time:
    if instant <= 0:
        draft.refuse(f"key {key.id}: {format_time(instant)} is before the year 1970")
    return draft.local(key, max(instant, 0))
