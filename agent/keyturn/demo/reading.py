"""What the demonstration looks at in a chain's state."""

from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Reading:
    state: str
    send_key: int | None
    neighbor_key: int | None
    accepted: int
    errors: int
    flaps: int
    nonce_sent: int | None
    nonce_received: int | None
    next_key: str | None
    next_change: str | None

    @classmethod
    def of(cls, chain: dict[str, Any]) -> Self:
        [link] = chain["keyturn-rift:interface"]
        security = link["security"]
        packets = {counter["name"]: int(counter["packets"]) for counter in security["counter"]}
        return cls(
            state=link["state"],
            send_key=security.get("send-key-id"),
            neighbor_key=link.get("neighbor", {}).get("outer-key-id"),
            accepted=packets["non-empty-outer-fingerprint-accepted"],
            errors=packets["total-authentication-errors"],
            flaps=link["flaps"],
            nonce_sent=security["nonces"].get("last-sent"),
            nonce_received=security["nonces"].get("last-received-lie"),
            next_key=chain.get("keyturn-key-chain:next-send-key-id"),
            next_change=chain.get("keyturn-key-chain:next-change"),
        )

    def is_up_with(self, key_id: int) -> bool:
        return self.state == "three-way" and self.send_key == self.neighbor_key == key_id

    def lines(self) -> list[str]:
        plan = f"; key {self.next_key} follows at {self.next_change}" if self.next_key else ""
        return [
            f"{self.state}, sends key {self.send_key}, hears key {self.neighbor_key}{plan}",
            f"signed packets accepted {self.accepted}, authentication errors {self.errors}, "
            f"flaps {self.flaps}, nonce sent {self.nonce_sent}, received {self.nonce_received}",
        ]
