"""What an audit reports."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum


class FindingKind(StrEnum):
    UNREACHABLE = "unreachable"
    UNREADABLE = "unreadable"
    OUT_OF_SYNC = "out-of-sync"
    SECRET_MISMATCH = "secret-mismatch"
    SENT_NOT_ACCEPTED = "sent-not-accepted"
    LINK_DOWN = "link-down"
    SEND_GAP = "send-gap"
    EXPIRY = "expiry"
    SHORT_OVERLAP = "short-overlap"
    CLOCK_SKEW = "clock-skew"
    CHAIN_DIFFERS = "chain-differs"
    UNFINISHED_ROLLOVER = "unfinished-rollover"
    UNSIGNED_ACCEPTED = "unsigned-accepted"
    SUPERSEDED_KEY = "superseded-key"
    WEAK_ALGORITHM = "weak-algorithm"
    SHORT_SECRET = "short-secret"
    OLD_KEY = "old-key"


@dataclass(frozen=True, slots=True)
class Finding:
    kind: FindingKind
    nodes: tuple[str, ...]
    text: str
    #: What to do about it.
    advice: str
    chain: str | None = None
    key_id: int | None = None
    #: When it starts and ends, in seconds since 1970, where it has such a time.
    start: float | None = None
    end: float | None = None


@dataclass(frozen=True, slots=True)
class Audit:
    #: The most urgent first.
    findings: tuple[Finding, ...]
    #: What could not be checked.
    notes: tuple[str, ...]
    nodes: tuple[str, ...]
    chains: tuple[str, ...]

    @property
    def ok(self) -> bool:
        return not self.findings


def merged(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Say once what is true of many nodes."""
    nodes: defaultdict[Finding, dict[str, None]] = defaultdict(dict)
    for finding in findings:
        nodes[replace(finding, nodes=())] |= dict.fromkeys(finding.nodes)
    order = list(FindingKind)
    found = (replace(finding, nodes=tuple(names)) for finding, names in nodes.items())
    return tuple(sorted(found, key=lambda finding: order.index(finding.kind)))
