"""Frees an OSPFv2 adjacency that a switch of keys caught in the making. Nothing here does I/O.

FRR sends a database description again with the key id that it first had, but signs it with the
key of the moment. If the first copy was lost, the neighbor refuses all the others, for ever.
"""

from collections.abc import Mapping

from keyturn.bindings.daemons.daemon import LinkFacts

_EXCHANGING = ("ExStart", "Exchange")
#: FRR may send the old key for the whole last second of its lifetime.
_AROUND_SWITCH = 3.0
#: Two retransmissions, at the usual interval.
_STUCK = 10.0


class Exchanges:
    def __init__(self) -> None:
        self._sent: dict[str, tuple[int, float]] = {}
        """Each link's key id, and since when. After a start, that is all that is known."""
        self._caught: dict[tuple[str, str], float] = {}

    def need_watching(self, sent: Mapping[str, int], now: float) -> bool:
        """`sent` is the key id of each link."""
        before = self._sent
        self._sent = {
            link: before[link] if link in before and before[link][0] == key_id else (key_id, now)
            for link, key_id in sent.items()
        }
        return bool(self._caught) or any(self._has_switched(link, now) for link in sent)

    def _has_switched(self, link: str, now: float) -> bool:
        return link in self._sent and now - self._sent[link][1] < _AROUND_SWITCH

    def remedies(self, facts: Mapping[str, LinkFacts], now: float) -> list[str]:
        """FRR clears a neighbor on all links, or a link whole. Neither may hit what is up."""
        ends = {(link, each.name): each for link, its in facts.items() for each in its.neighbors}
        self._caught = {
            end: self._caught.get(end, now)
            for end, neighbor in ends.items()
            if neighbor.state in _EXCHANGING
            and (end in self._caught or self._has_switched(end[0], now))
        }
        up, commands = [end for end, neighbor in ends.items() if neighbor.is_up], []
        for link, router in [end for end, since in self._caught.items() if now - since >= _STUCK]:
            del self._caught[link, router]
            if all(router != other for _, other in up):
                commands.append(f"clear ip ospf neighbor {router}")
            elif all(link != other for other, _ in up):
                commands.append(f"clear ip ospf interface {link}")
        return commands
