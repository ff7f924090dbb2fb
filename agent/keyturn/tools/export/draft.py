"""What the two targets share: the text so far, its warnings, and what cannot be expressed."""

import time
from collections.abc import Mapping

from keyturn.platforms.local_time import standard_time
from keyturn.platforms.secrets import KEYED_HASH_OCTETS
from keyturn.tools.errors import ToolError
from keyturn.tools.export.clock import zone_name
from keyturn_common.text import printable
from keyturn_datapath.keychain import Algorithm, Key, KeyChain, format_time, send_schedule

_MOST_LISTED = 20
#: OSPF and RIP put the secret where the digest will be, and cut off what does not fit.


class Draft:
    def __init__(self, target: str, chain: KeyChain, comment: str, now: float) -> None:
        self.chain = chain
        self.schedule = send_schedule(chain)
        self.lines = [
            f"{comment} Key chain {printable(chain.name)}, exported by keyturn.",
            f"{comment} Times are in {zone_name()}. {target} must run in that zone.",
        ]
        self.warnings: list[str] = []
        self._target = target
        self._refusals: dict[str, None] = {}
        if all(key.revoked for key in chain.keys.values()):
            self.refuse("it has no key" + " that is not revoked" * bool(chain.keys))
        if gap := next((p for p in self.schedule if p.gap and p.end > now), None):
            when = "now" if gap.start <= now else f"from {format_time(gap.start)}"
            self.warnings.append(
                f"No key is valid for sending {when}, and {target} does not keep the last one."
            )

    def refuse(self, cause: str) -> None:
        self._refusals[cause] = None

    def check_id(self, key: Key, highest: int) -> None:
        if key.id > highest:
            self.refuse(f"key {key.id}: its id is above {highest}")

    def algorithm(self, key: Key, names: Mapping[Algorithm, str]) -> str:
        if key.algorithm not in names:
            known = ", ".join(algorithm.value for algorithm in names)
            self.refuse(f"key {key.id}: its algorithm {key.algorithm.value} is not one of {known}")
        return names.get(key.algorithm, "") if isinstance(key.algorithm, Algorithm) else ""

    def secret(self, key: Key) -> bytes:
        secret = key.secret.reveal() if key.secret else b""
        most = (
            KEYED_HASH_OCTETS.get(key.algorithm) if isinstance(key.algorithm, Algorithm) else None
        )
        if not secret and key.algorithm.needs_secret:
            self.refuse(f"key {key.id}: it has no secret, or you may not read it")
        elif most and (len(secret) > most or 0 in secret):
            self.refuse(
                f"key {key.id}: with {key.algorithm.value}, its secret would be cut off after "
                f"{most} octets or at a zero octet"
            )
        return secret

    def local(self, key: Key, instant: float) -> time.struct_time:
        """Return the local time of an instant's whole second."""
        fields = standard_time(int(instant // 1))
        if fields is None:
            self.refuse(f"key {key.id}: {format_time(instant)} has no local time in this zone")
        return fields or time.gmtime(0)

    def text(self) -> str:
        """Return the finished text, or raise `ToolError` with everything that stands in its way."""
        if not self._refusals:
            return "".join(f"{line}\n" for line in self.lines)
        causes = list(self._refusals)
        if len(causes) > _MOST_LISTED:
            causes[_MOST_LISTED:] = [f"and {len(causes) - _MOST_LISTED} more"]
        heading = f"{self._target} cannot express key chain {self.chain.name!r}:"
        raise ToolError("\n  ".join([heading, *causes]))


def as_text(secret: bytes) -> str | None:
    """Return a secret that a configuration file can hold as it is, or None."""
    try:
        text = secret.decode()
    except UnicodeDecodeError:
        return None
    return text if text.isprintable() else None
