"""Tells when time or an edit has changed what a chain sends, and when to look again."""

from dataclasses import dataclass, replace

from .chain import KeyChain


@dataclass(frozen=True, slots=True)
class SendKeyMoved:
    old_key_id: int | None
    new_key_id: int | None


@dataclass(frozen=True, slots=True)
class KeyExpiring:
    key_id: int
    expires: float
    next_key_id: int | None


@dataclass(frozen=True, slots=True)
class NoValidKey:
    kept_key_id: int | None


ChainEvent = SendKeyMoved | KeyExpiring | NoValidKey


@dataclass(frozen=True, slots=True)
class Observation:
    """A chain as it was last looked at. Unless it is edited, nothing happens before `until`."""

    send_key_id: int | None
    valid: bool
    expiring: tuple[int, float] | None
    until: float


def observe(
    chain: KeyChain, previous: Observation | None, now: float, warning: int, last_sent: int | None
) -> tuple[Observation, list[ChainEvent]]:
    """Look at a chain, and return what has happened since the previous look.

    `warning` is how many seconds before its end the send key counts as expiring.
    """
    selection = chain.select(now, last_sent)
    key, until = selection.send, selection.until
    key_id = key.id if key else None
    valid = key is not None and not selection.kept
    events: list[ChainEvent] = []
    if previous is not None and previous.send_key_id != key_id:
        events.append(SendKeyMoved(previous.send_key_id, key_id))
    if not valid and (previous.valid if previous else bool(chain.keys)):
        events.append(NoValidKey(key_id))
    expiring = None
    if key is not None and valid:
        if now < key.send.end - warning:
            until = min(until, key.send.end - warning)
        else:
            expiring = key.id, key.send.end
    if expiring and (previous is None or previous.expiring != expiring):
        # On a copy, so that the chain goes on remembering the present.
        then = replace(chain).select(expiring[1])
        events.append(KeyExpiring(*expiring, then.send.id if then.send and not then.kept else None))
    return Observation(key_id, valid, expiring, until), events
