"""The namespaces, and the markers that stand in for `replaces` on other servers."""

import re
from collections.abc import Mapping

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
KEY_CHAIN = "urn:ietf:params:xml:ns:yang:ietf-key-chain"
SYSTEM = "urn:ietf:params:xml:ns:yang:ietf-system"
MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
OWN = "urn:keyturn:yang:key-chain"
DAEMONS = "urn:keyturn:yang:daemons"

_MARKER = re.compile(r" ?\[keyturn: (\d{1,20}) replaces (\d{1,20})\]", re.ASCII)


def with_markers(description: str, replaces: Mapping[int, int]) -> str:
    markers = [f"[keyturn: {new} replaces {old}]" for new, old in sorted(replaces.items())]
    return " ".join(filter(None, [description, *markers]))


def split_markers(description: str) -> tuple[str, dict[int, int]]:
    replaces = {int(new): int(old) for new, old in _MARKER.findall(description)}
    return _MARKER.sub("", description), replaces
