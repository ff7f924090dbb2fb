"""What RIFT signs, in the form that all consumers of keys share."""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from keyturn_datapath.keychain import (
    KeyChain,
    Peer,
    RelayedKey,
    Use,
    UseState,
)
from keyturn_datapath.rift.adjacency import HOLD_TIME
from keyturn_datapath.rift.counters import Failure
from keyturn_datapath.rift.state import InterfaceState, LinkState, SecurityState
from keyturn_datapath.runtime import Router

_ORIGIN_FAILURES = frozenset(each.value for each in Failure if "origin" in each.value)
_OUTER_FAILURES = frozenset(each.value for each in Failure) - _ORIGIN_FAILURES


class RiftReports:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._relayed: tuple[object, tuple[RelayedKey, ...]] = None, ()

    def size(self, use: Use) -> int:
        if not use.flooded:
            return 1
        version, ties = self._router.database_version()
        return 1 if version == self._relayed[0] else ties

    def of_link(self, name: str, is_enabled: bool) -> UseState:
        if (link := self._router.interface(name)) is None:
            return UseState()
        return replace(
            _keys(link.security, _OUTER_FAILURES),
            peers=tuple(_neighbor(link)),
            down_reason=link.down_reason if is_enabled else None,
            hold_time=HOLD_TIME,
            flaps=link.flaps,
        )

    def of_origin(self) -> UseState:
        if (security := self._router.origin_security()) is None:
            return UseState()
        peers = tuple(Peer(str(each)) for each in self._router.three_way_neighbors())
        return replace(
            _keys(security, _ORIGIN_FAILURES), peers=peers, relayed_keys=self._live_keys()
        )

    def _live_keys(self) -> tuple[RelayedKey, ...]:
        version, (known, keys) = self._router.database_version()[0], self._relayed
        if version != known:
            signers = defaultdict(set)
            for tie in self._router.ties():
                if tie.live:
                    signers[tie.origin_key_id].add(tie.id.originator)
            keys = tuple(RelayedKey(i, str(min(by)), len(by)) for i, by in sorted(signers.items()))
            self._relayed = version, keys
        return keys


def of_default(use: Use, chain: KeyChain | None) -> UseState:
    """Say what an interface would do that followed the node's own selection."""
    if chain is None:
        return UseState()
    keys = use.select(chain, time.time())
    return UseState(keys.send.id if keys.send else None, tuple(sorted(keys.accept)))


def _keys(security: SecurityState, failures: frozenset[str]) -> UseState:
    counters = [counter for counter in security.counters if counter.name in failures]
    return UseState(
        security.send_key_id,
        security.accept_key_ids,
        errors=sum(counter.packets for counter in counters),
        last_error=max((each.last_change for each in counters if each.last_change), default=None),
    )


def _neighbor(link: InterfaceState) -> Iterator[Peer]:
    if neighbor := link.neighbor:
        is_up, name = link.state is LinkState.THREE_WAY, str(neighbor.system_id)
        reason = None if is_up else link.down_reason
        yield Peer(name, is_up, neighbor.outer_key_id, link.last_heard, neighbor.name, reason)
