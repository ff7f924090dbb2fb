"""Which consumer uses which chain, and the list `use` that tells of it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import starmap
from typing import Any

from keyturn.bindings.keychain.consumer import KeyConsumer
from keyturn.bindings.keychain.model import ChainModel
from keyturn.bindings.keychain.verdicts import judge
from keyturn.bindings.values import timestamp
from keyturn.engine.entries import Entries, KeptEntries
from keyturn.engine.schema import SchemaNode
from keyturn.engine.tree import NOTHING, Node, build
from keyturn.engine.view import Cursor, StateProviders
from keyturn_datapath.keychain import ActiveKey, Algorithm, KeyUsage, Use, WrittenSelection

Members = dict[str, Any]
_USE, _UNBOUND = "keyturn-key-chain:use", "keyturn-key-chain:unbound-use"


class Uses:
    """The uses of the running configuration. Any thread may read."""

    def __init__(self, model: ChainModel) -> None:
        self._model = model
        self.by_consumer: dict[KeyConsumer, Sequence[Use]] = {}
        self.by_chain: Mapping[str | None, Sequence[tuple[KeyConsumer, Use]]] = {}
        self._generation = 0

    def register(self, state: StateProviders) -> None:
        state.provide(self._model.chain, [_USE], self._of_chain)
        state.provide(self._model.top, [_UNBOUND], lambda top: self._list(top, _UNBOUND, None))

    def update(self, consumer: KeyConsumer, uses: Sequence[Use]) -> set[str]:
        """Return the chains whose uses have changed."""
        differing = set(uses) ^ set(self.by_consumer[consumer])
        self.by_consumer[consumer] = uses
        by_chain = defaultdict(list)
        for each, its in self.by_consumer.items():
            for use in its:
                by_chain[use.key_chain].append((each, use))
        self.by_chain = dict(by_chain)
        self._generation += 1
        return {use.key_chain for use in differing if use.key_chain is not None}

    def _consumers(self, chain: str) -> Iterator[KeyConsumer]:
        return iter({consumer: None for consumer, _ in self.by_chain.get(chain, ())})

    def signs(self, chain: str) -> bool:
        return any(use.signs for _, use in self.by_chain.get(chain, ()))

    def names_keys(self, chain: str) -> bool:
        """Whether it is in use, and lifetimes choose for none of its uses."""
        signing = [use for _, use in self.by_chain.get(chain, ()) if use.signs]
        return bool(signing) and not any(use.selection.by_lifetime for use in signing)

    def version(self, chain: str) -> object:
        """Return what changes with the reports on a chain, or None if it has no use."""
        if chain not in self.by_chain:
            return None
        return self._generation, *(each.report_version() for each in self._consumers(chain))

    def key_usage(self, chain: str) -> Mapping[int, KeyUsage]:
        total: dict[int, KeyUsage] = {}
        for consumer in self._consumers(chain):
            for key_id, usage in consumer.key_usage(chain).items():
                total[key_id] = total[key_id] + usage if key_id in total else usage
        return total

    def _of_chain(self, chain: Cursor) -> Members | Node:
        assert chain.key is not None
        return self._list(chain, _USE, chain.key[0])

    def _list(self, parent: Cursor, name: str, chain: str | None) -> Members | Node:
        if not (uses := self.by_chain.get(chain)):
            return NOTHING
        parent.view.spend(sum(consumer.report_size(use) for consumer, use in uses))
        schema = (self._model.top if chain is None else self._model.chain) / name
        rows = (
            Node({**_configured(schema, each.name, use), **build(schema, _reported(each, use))})
            for each, use in uses
        )
        return {name: rows}


def _reported(consumer: KeyConsumer, use: Use) -> Members:
    state = consumer.report(use)
    verdict, advice = judge(use, state)
    return {
        "local-name": dict.fromkeys((*use.local_names, *state.local_names)),
        "verdict": verdict.value,
        "advice": advice,
        "last-error": timestamp(state.last_error),
        "send-key-id": state.send_key_id,
        "accept-key-id": state.accept_key_ids,
        "in-sync": state.in_sync,
        "sync-error": state.sync_error,
        "down-reason": state.down_reason,
        "sees-peer-keys": None if state.sees_peer_keys else False,
        "hold-time": state.hold_time,
        "flaps": state.flaps,
        "errors": state.errors,
        "peer": [
            {
                "name": peer.name,
                "up": peer.up,
                "key-id": peer.key_id,
                "last-heard": timestamp(peer.last_heard),
                "label": peer.label,
                "down-reason": peer.down_reason,
            }
            for peer in state.peers
        ],
        "relayed-key": [
            {"key-id": key.key_id, "signer": key.signer, "signers": key.signers}
            for key in state.relayed_keys
        ],
    }


@lru_cache(maxsize=4096)
def _configured(schema: SchemaNode, consumer: str, use: Use) -> Node:
    limits = use.limits
    members = {
        "consumer": consumer,
        "name": use.name,
        "purpose": use.purpose,
        "signs": None if use.signs else False,
        "flooded": use.flooded or None,
        "by-lifetime": use.selection.by_lifetime,
        "selection": starmap(_selection, enumerate(use.selections)),
        "limits": {
            "min-key-id": limits.lowest_id,
            "max-key-id": limits.highest_id,
            "reserved-key-id": sorted(limits.reserved_ids),
            "algorithm": [each.identity for each in Algorithm if each in limits.algorithms],
            "secret-length": [
                {
                    "index": index,
                    "algorithm": each.algorithm and each.algorithm.identity,
                    "min": each.shortest,
                    "max": each.longest,
                }
                for index, each in enumerate(limits.secret_lengths)
            ],
            "alphabet": limits.alphabet,
            "resets-sessions": limits.resets_sessions,
        },
    }
    node = build(schema, members)
    return Node({c: KeptEntries(v) if type(v) is Entries else v for c, v in node.items()})


def _selection(level: int, written: WrittenSelection) -> Members:
    selection, spaces = written.selection, [None, *(step.namespace for step in written.path)]
    active = selection.active_key
    return {
        "level": level,
        "step": [
            {
                "depth": depth,
                "namespace": None if step.namespace == above else step.namespace,
                "name": step.name,
                "key": [{"name": name, "value": value} for name, value in step.keys],
            }
            for depth, (above, step) in enumerate(zip(spaces, written.path, strict=False))
        ],
        "key-chain": selection.key_chain,
        "active-key": active.value if isinstance(active, ActiveKey) else active,
        "accept-key": sorted(selection.accept_keys),
        "inherit-accept-keys": None if selection.inherit_accept_keys else False,
        "has-accept-list": None if written.has_accept_list else False,
    }
