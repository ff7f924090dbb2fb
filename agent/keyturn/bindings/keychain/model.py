"""The schema nodes of key chains, looked up once."""

from keyturn.engine.entries import NO_ENTRIES, Entries
from keyturn.engine.paths import Path, Step
from keyturn.engine.schema import Schema
from keyturn.engine.tree import NOTHING, Node


class ChainModel:
    def __init__(self, schema: Schema) -> None:
        self.top = schema / "ietf-key-chain:key-chains"
        self.wrap = self.top / "aes-key-wrap"
        self.wrap_enable = self.wrap / "enable"
        self.chain = self.top / "key-chain"
        self.tolerance = self.chain / "accept-tolerance"
        self.tolerance_seconds = self.tolerance / "duration"
        self.last_key_expiry = self.chain / "keyturn-key-chain:last-key-expiry"
        self.expiry_warning = self.chain / "keyturn-key-chain:expiry-warning"
        self.key = self.chain / "key"
        self.algorithm = self.key / "crypto-algorithm"
        self.revoked = self.key / "keyturn-key-chain:revoked"
        self.replaces = self.key / "keyturn-key-chain:replaces"
        self.lifetime = self.key / "lifetime"
        self.key_string = self.key / "key-string"
        self.text_secret = self.key_string / "keystring"
        self.hex_secret = self.key_string / "hexadecimal-string"

    def chains(self, root: Node) -> Entries:
        entries: Entries = root.get(self.top, NOTHING).get(self.chain, NO_ENTRIES)
        return entries

    def wraps_secrets(self, root: Node) -> bool:
        return bool(root.get(self.top, NOTHING).get(self.wrap, NOTHING).get(self.wrap_enable))

    def stored_secret(self, key: Node | None) -> str | None:
        """Return a key's secret leaf as it is stored, whichever of the two it is."""
        holder = (key or NOTHING).get(self.key_string, NOTHING)
        secret: str | None = holder.get(self.text_secret, holder.get(self.hex_secret))
        return secret

    def path(self, chain: str, key_id: int | None = None, below: str | None = None) -> Path:
        """Return the path of a chain, of one of its keys, or of a node below either."""
        steps = [Step(self.top), Step(self.chain, (chain,))]
        if key_id is not None:
            steps.append(Step(self.key, (key_id,)))
        for name in below.split("/") if below else ():
            steps.append(Step(steps[-1].schema / name))
        return tuple(steps)
