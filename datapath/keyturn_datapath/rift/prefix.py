"""IP prefixes as plain tuples, which hash and sort far faster than `ipaddress` networks."""

import ipaddress
from typing import NamedTuple


class Prefix(NamedTuple):
    version: int
    address: int
    length: int

    @classmethod
    def parse(cls, text: str) -> "Prefix":
        """Read `192.0.2.0/24` or `2001:db8::/32`. Host bits are cleared."""
        network = ipaddress.ip_network(text, strict=False)
        return cls(network.version, int(network.network_address), network.prefixlen)

    @property
    def bits(self) -> int:
        return 32 if self.version == 4 else 128

    def network(self) -> "Prefix":
        """This prefix without the host bits that RFC 9692 lets an advertisement carry."""
        host = self.address & ((1 << (self.bits - self.length)) - 1)
        return Prefix(self.version, self.address - host, self.length) if host else self

    def __str__(self) -> str:
        kind = ipaddress.IPv4Address if self.version == 4 else ipaddress.IPv6Address
        return f"{kind(self.address)}/{self.length}"


DEFAULT_V4 = Prefix(4, 0, 0)
DEFAULT_V6 = Prefix(6, 0, 0)
