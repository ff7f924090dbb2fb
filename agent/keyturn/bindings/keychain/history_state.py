"""The container `key-history`."""

from collections import defaultdict
from typing import Any

from keyturn.bindings.keychain.config import Chains
from keyturn.bindings.keychain.history import History
from keyturn.bindings.keychain.notes import Notes
from keyturn.bindings.keychain.uses import Uses
from keyturn.bindings.values import timestamp
from keyturn.engine.view import Cursor
from keyturn_datapath.keychain.life import Life

TOP = "keyturn-key-chain:key-history"


def history_state(
    history: History, chains: Chains, uses: Uses, notes: Notes, root: Cursor
) -> dict[str, Any]:
    """Whoever may not see a chain or a key sees nothing of its history either."""
    view, model = root.view, chains.model
    lives: defaultdict[str, list[Life]] = defaultdict(list)
    view.spend(len(removed := history.removed()))
    for life in removed:
        lives[life.chain].append(life)
    for name in {*notes.ever_sent(), *uses.by_chain}:
        if name is not None and (configured := chains.by_name.get(name)):
            view.spend(len(keys := configured.chain.keys))
            lives[name] += history.present(name, (keys[i] for i in sorted(keys)), view.now)
    top = root.gate.enter(model.top, None)
    entries = [
        {
            "name": name,
            "key": [
                _members(index, life)
                for index, life in enumerate(its)
                if gate.enter(model.key, (life.key_id,))
            ],
        }
        for name, its in lives.items()
        if top and (gate := top.enter(model.chain, (name,)))
    ]
    return {TOP: {"since": timestamp(history.since) if top else None, "key-chain": entries}}


def _members(index: int, life: Life) -> dict[str, Any]:
    return {
        "index": index,
        "key-id": life.key_id,
        "algorithm": life.algorithm,
        "check-value": life.check_value,
        "created": timestamp(life.created),
        "created-by": life.created_by,
        "first-sent": timestamp(life.first_sent),
        "last-sent": timestamp(life.last_sent),
        "removed": timestamp(life.removed),
        "removed-by": life.removed_by,
        "reason": life.reason,
    }
