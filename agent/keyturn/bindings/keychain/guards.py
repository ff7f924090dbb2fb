"""The refusals that follow from what a consumer says of its uses. Each raises YangError."""

from collections.abc import Callable, Iterable

from keyturn.bindings.keychain.changes import KeyChange
from keyturn.bindings.keychain.model import ChainModel
from keyturn.engine.errors import Tag, YangError, quote
from keyturn_datapath.keychain import Key, KeyChain, Peer, Use, UseState


class Guards:
    def __init__(self, consumer: str, change: KeyChange) -> None:
        self._consumer, self._change = consumer, change
        self._model = ChainModel(change.config.schema)
        self._previous = {use.name: use for use in change.previous_uses}

    def _refusal(
        self, tag: str, text: str, chain: str, key_id: int | None = None, leaf: str | None = None
    ) -> YangError:
        path = self._model.path(chain, key_id, leaf)
        return YangError(Tag.INVALID_VALUE, text, path, app_tag=tag)

    def _name(self, use: Use) -> str:
        return f"{self._consumer} {quote(use.name)}"

    def _bound(self) -> Iterable[tuple[Use, KeyChain]]:
        for use in self._change.uses:
            if use.key_chain is not None:
                if (chain := self._change.chains.get(use.key_chain)) is None:
                    text = f"{self._name(use)} names no key chain that exists. Create it first."
                    raise self._refusal("unknown-key-chain", text, use.key_chain)
                yield use, chain

    def check_limits(self) -> None:
        """Refuse a key that a use might have to take, and cannot."""
        passed = set()
        for use, chain in self._bound():
            alike = (chain.name, use.limits, use.selection, use.accepts_by_lifetime)
            for key in () if alike in passed else self._keys_to_check(use, chain):
                if not key.revoked and (objection := use.limits.objection(key)):
                    text = (
                        f"Key {key.id} of key chain {quote(chain.name)} cannot serve"
                        f" {self._name(use)}: {objection.cause}."
                    )
                    raise self._refusal(objection.app_tag, text, chain.name, key.id, objection.leaf)
            passed.add(alike)

    def _keys_to_check(self, use: Use, chain: KeyChain) -> Iterable[Key]:
        written = use.selection
        named = {i for i in (written.active_key, *written.accept_keys) if isinstance(i, int)}
        for key_id in named - chain.keys.keys():
            if key_id or use.limits.allows_id(0):
                text = (
                    f"{self._name(use)} names key {key_id}, which is not in key chain"
                    f" {quote(chain.name)}. Keep the key, or name another in the same commit."
                )
                raise self._refusal("unknown-key", text, chain.name)
        ids: Iterable[int] = chain.keys if use.accepts_by_lifetime else named
        if self._previous.get(use.name) == use:  # The rest has passed already.
            is_same = self._change.previous_chains.get(chain.name) is chain
            changed = () if is_same else self._change.changed_keys.get(chain.name, ids)
            ids = changed if use.accepts_by_lifetime else named
        return [chain.keys[key_id] for key_id in ids if key_id in chain.keys]

    def check_peers(self, report: Callable[[Use], UseState], way_round: str = "") -> None:
        """Refuse a change that would itself cost a live peer."""
        for use, chain in self._bound():
            old = self._previous.get(use.name)
            before = self._change.previous_chains.get(old.key_chain or "") if old else None
            if use.signs and not (old == use and before is chain):
                self._check_something_to_send(use, chain, old, before, way_round)
                if old and before and (peers := [p for p in report(old).peers if p.up]):
                    self._check_staged(use, chain, old, before, way_round)
                    for peer in peers:
                        self._check_still_accepted(use, chain, old, before, peer, way_round)

    def _check_something_to_send(
        self, use: Use, chain: KeyChain, old: Use | None, before: KeyChain | None, way_round: str
    ) -> None:
        after = use.select(chain, self._change.time)
        if after.send and not after.kept:
            return
        if old and before and before.name == chain.name:
            was = old.select(before, self._change.time)
            if was.send is None or (was.kept and after.kept) or _revokes(chain, was.send):
                return
        text = (
            f"{self._name(use)} would have no key that is valid to send now. Keep or add a key"
            f" whose send lifetime includes the present.{way_round}"
        )
        raise self._refusal("no-send-key", text, chain.name)

    def _check_staged(
        self, use: Use, chain: KeyChain, old: Use, before: KeyChain, way_round: str
    ) -> None:
        was, send = (u.select(c, self._change.time).send for u, c in ((old, before), (use, chain)))
        known = self._change.previous_chains.get(chain.name)
        if send is None or (known and send.id in known.keys) or (was and _revokes(chain, was)):
            return
        if was and was.id == send.id and self._signs_like(chain, was, send):
            return
        text = (
            f"Key {send.id} of key chain {quote(chain.name)} would be sent by {self._name(use)} in"
            " the commit that creates it, before its peers can be known to accept it. First add"
            f" it everywhere as accept-only, or with a send lifetime that starts later.{way_round}"
        )
        raise self._refusal("key-not-staged", text, chain.name, send.id)

    def _check_still_accepted(
        self, use: Use, chain: KeyChain, old: Use, before: KeyChain, peer: Peer, way_round: str
    ) -> None:
        was = old.select(before, self._change.time)
        # A peer whose key is not known is most likely on the one that is sent here.
        key = was.send if peer.key_id is None else was.accept.get(peer.key_id)
        if key is None or _revokes(chain, key):
            return
        after = use.select(chain, self._change.time).accept.get(key.id)
        if after is None or not self._signs_like(chain, key, after):
            fate = "get another secret or algorithm" if after else "no longer be accepted"
            signs = "may sign" if peer.key_id is None else "signs"
            text = (
                f"Key {key.id} of key chain {quote(before.name)} would {fate} while"
                f" {quote(peer.name)}, a peer of {self._name(use)}, {signs} with it. Move the"
                f" others to a new key first, or mark this one revoked.{way_round}"
            )
            raise self._refusal("key-in-use", text, before.name, key.id)

    def _signs_like(self, chain: KeyChain, old: Key, new: Key) -> bool:
        return new.signs_like(old) and (chain.name, new.id) not in self._change.rewritten


def _revokes(chain: KeyChain, key: Key) -> bool:
    return key.id in chain.keys and chain.keys[key.id].revoked
