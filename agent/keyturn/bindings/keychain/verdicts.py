"""Whether all is well with a use. The page, `show`, `status` and the metrics all repeat this."""

import time
from enum import StrEnum

from keyturn_datapath.keychain import ActiveKey, Use, UseState

RECENT = 30.0
"""For how many seconds a refused packet counts as a present problem."""


class Verdict(StrEnum):
    """The worst first."""

    OUT_OF_SYNC = "out-of-sync"
    NO_KEY = "no-key"
    DOWN = "down"
    REFUSING = "refusing"
    UNSIGNED = "unsigned"
    OK = "ok"


def judge(use: Use, state: UseState) -> tuple[Verdict, str | None]:
    """Return the verdict, and a sentence on what is wrong."""
    selection = use.selection
    if state.sync_error is not None:
        return Verdict.OUT_OF_SYNC, state.sync_error
    if not use.signs:
        return Verdict.OK, None
    is_unsigned = selection.active_key is ActiveKey.NONE
    if state.send_key_id is None and not is_unsigned:
        return Verdict.NO_KEY, state.down_reason or "No key is valid for sending."
    if state.down_reason:
        return Verdict.DOWN, state.down_reason
    if state.last_error is not None and 0 <= time.time() - state.last_error < RECENT:
        return Verdict.REFUSING, "Packets fail authentication, and their count is still rising."
    if is_unsigned:
        return Verdict.UNSIGNED, "No key chain signs its packets."
    if 0 in selection.accept_keys and not use.limits.allows_id(0):
        return Verdict.UNSIGNED, "It accepts unsigned packets."
    return Verdict.OK, None
