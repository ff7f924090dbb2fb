"""The TIE database: the newest copy of each TIE, in order, within a size limit."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

from keyturn_datapath.rift.packets import Tie, TieHeader, TieHeaderWithLifetime, TieId
from keyturn_datapath.rift.selection import Signer

MAX_TIES = 65_536
#: About 225,000 IPv4 prefixes. Computing routes from many more would put the hold time at risk.
MAX_BYTES = 8 << 20

#: Lifetimes that are this close count as equal.
_LIFETIME_SLACK = 400
_SEQUENCES = 1 << 64
_REPORT_LIFE = 60.0


def next_sequence(sequence: int) -> int:
    return (sequence + 1) % _SEQUENCES


def is_later(sequence: int, other: int) -> bool:
    """Serial arithmetic (RFC 9692, appendix A): 0 follows the largest number."""
    return 0 < (sequence - other) % _SEQUENCES < _SEQUENCES // 2


@dataclass(slots=True)
class Entry:
    tie: Tie
    #: The origin header and the Thrift bytes, which are forwarded as they are.
    body: bytes
    origin: Signer
    expires: float
    #: It came from a node that chose others to pass its TIEs north (RFC 9692, 6.3.9).
    reduced: bool = False

    @property
    def id(self) -> TieId:
        return self.tie.header.tieid

    def lifetime(self, now: float) -> int:
        return max(0, int(self.expires - now))

    def summary(self, now: float) -> TieHeaderWithLifetime:
        return TieHeaderWithLifetime(TieHeader(self.id, self.tie.header.seq_nr), self.lifetime(now))

    def compare(self, sequence: int, lifetime: int, now: float) -> int:
        """Positive if this copy is newer than the one described, negative if older, else 0."""
        own = self.tie.header.seq_nr
        if own != sequence:
            return -1 if is_later(sequence, own) else 1
        longer = self.expires - now - lifetime
        return 0 if abs(longer) <= _LIFETIME_SLACK else 1 if longer > 0 else -1


class Database:
    def __init__(self, max_ties: int = MAX_TIES, max_bytes: int = MAX_BYTES) -> None:
        #: Rises whenever a TIDE would read differently.
        self.version = 0
        #: Rises whenever routes might.
        self.content_version = 0
        self._entries: dict[TieId, Entry] = {}
        self.get = self._entries.get
        self._order: list[TieId] = []
        self._bytes = 0
        self._max_ties, self._max_bytes = max_ties, max_bytes
        self._next_expiry = inf
        self._reported: dict[TieId, tuple[TieHeaderWithLifetime, float]] = {}

    def __iter__(self) -> Iterator[Entry]:
        return map(self._entries.__getitem__, self._order)

    def __len__(self) -> int:
        return len(self._order)

    def between(self, first: TieId, last: TieId) -> list[TieId]:
        return self._order[bisect_left(self._order, first) : bisect_right(self._order, last)]

    def has_room(self, tie_id: TieId, size: int) -> bool:
        old = self.get(tie_id)
        if old is None:
            return len(self._entries) < self._max_ties and self._bytes + size <= self._max_bytes
        return size <= len(old.body) or self._bytes + size - len(old.body) <= self._max_bytes

    def put(self, entry: Entry) -> None:
        old = self.get(entry.id)
        if old is None:
            insort(self._order, entry.id)
        self._entries[entry.id] = entry
        self._reported.pop(entry.id, None)
        self._bytes += len(entry.body) - (len(old.body) if old else 0)
        self._next_expiry = min(self._next_expiry, entry.expires)
        self.version += 1
        if old is None or old.tie.element != entry.tie.element:
            self.content_version += 1

    def remove(self, tie_ids: list[TieId]) -> None:
        if not tie_ids:
            return
        for tie_id in tie_ids:
            self._bytes -= len(self._entries.pop(tie_id).body)
        self._order = [tie_id for tie_id in self._order if tie_id in self._entries]
        self.version += 1
        self.content_version += 1

    def note_report(self, summary: TieHeaderWithLifetime, now: float) -> None:
        """Remember that a node further north holds a version of a TIE that we do not.

        Passed on southwards, the header makes a restarted originator outbid or purge it (RFC 9692,
        6.3.10). The RFC overwrites our copy with the header. Ours is kept, because the later
        version is usually just about to arrive, and routes must not vanish meanwhile.
        """
        tie_id = summary.header.tieid
        known = self._reported.get(tie_id)
        if known is None and len(self._reported) >= self._max_ties:
            return
        if known is None or is_later(summary.header.seq_nr, known[0].header.seq_nr):
            header = TieHeader(tie_id, summary.header.seq_nr)
            self._reported[tie_id] = (summary._replace(header=header), now + _REPORT_LIFE)
            self.version += 1

    def reports(self) -> dict[TieId, TieHeaderWithLifetime]:
        return {tie_id: summary for tie_id, (summary, _) in self._reported.items()}

    def age(self, now: float) -> None:
        for tie_id in [i for i, (_, expires) in self._reported.items() if expires <= now]:
            del self._reported[tie_id]
            self.version += 1
        if now >= self._next_expiry:
            self.remove([entry.id for entry in self if entry.expires <= now])
            self._next_expiry = min((entry.expires for entry in self), default=inf)
