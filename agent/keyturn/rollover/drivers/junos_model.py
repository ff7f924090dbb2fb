"""Chains to and from Junos's `authentication-key-chains`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone
from math import inf

from lxml.etree import _Element as Element

from keyturn.engine.codec.xml_writer import attribute
from keyturn.platforms.plan_marks import split_plan
from keyturn.platforms.vendors import JUNOS_ALGORITHMS
from keyturn.rollover.drivers.vendor import (
    DELETE,
    element,
    far_start,
    from_start,
    leaf,
    secret_text,
    text,
)
from keyturn.rollover.model import ChainInfo, KeyInfo
from keyturn.rollover.netconf.names import split_markers, with_markers
from keyturn_datapath.keychain import Secret
from keyturn_datapath.keychain.lifetime import LONG_AGO

DEFAULT_TOLERANCE = 3600
_OURS = {theirs: ours for ours, theirs in JUNOS_ALGORITHMS.items()}
_TIME = re.compile(r"(\d{4})-(\d+)-(\d+)[. ](\d+):(\d+)(?::(\d+))? ?(?:([+-]\d\d):?(\d\d)|UTC|Z)?")
_LONGEST_NAME, _LONGEST_DESCRIPTION = 32, 80
#: A successor must sign in the same way.
_INHERITED = ("options", "fallback")
_CHAINS = "{*}security/{*}authentication-key-chains/{*}key-chain"


def _secret(shown: str) -> Secret | None:
    if shown.startswith("$9$"):
        from netutils.password import decrypt_juniper_type9  # Only a Junos fleet pays for it.

        try:
            return Secret(decrypt_juniper_type9(shown).encode("latin-1"))
        except (ValueError, LookupError):
            return None
    is_hidden = not shown or shown.startswith("$") or "SECRET-DATA" in shown
    return None if is_hidden else Secret(shown.encode())


@dataclass
class Dialect:
    """One router's form of the model."""

    #: Such as `junos` or `junos-qfx`, where the server wants YANG's namespaces.
    family: str | None = None
    #: How far the router's zone is ahead of UTC, in seconds.
    offset: int = 0
    _inherited: dict[tuple[str, int], str] = field(default_factory=dict)
    #: Why a chain cannot be changed.
    _barred: dict[str, str] = field(default_factory=dict)

    def _space(self, module: str) -> str:
        known = self.family and f"http://yang.juniper.net/{self.family}/conf/{module}"
        return attribute("xmlns", known or "") if known or module == "root" else ""

    def _security(self, chains: str) -> str:
        holder = element("authentication-key-chains", chains)
        return element("security", holder, attributes=self._space("security"))

    def filter(self) -> str:
        groups = element("groups", "<name/>", self._security(""))
        return element("configuration", groups, self._security(""), attributes=self._space("root"))

    def chains(self, data: Element) -> list[ChainInfo]:
        self._barred, found = {}, {}
        for entry in data.iterfind(f"{{*}}configuration/{{*}}groups/{_CHAINS}"):
            found[name := text(entry, "name")] = self._chain(entry)
            self._barred[name] = "is defined in a configuration group"
        found |= {text(e, "name"): self._chain(e) for e in data.iterfind(f"*/{_CHAINS}")}
        return list(found.values())

    def _chain(self, entry: Element) -> ChainInfo:
        name, (description, markers) = (
            text(entry, "name"),
            split_markers(text(entry, "description")),
        )
        keys = {}
        for each in entry.iterfind("{*}key"):
            key_id, algorithm = int(text(each, "name")), text(each, "algorithm") or "md5"
            secret = _secret(text(each, "secret"))
            key = KeyInfo(
                key_id,
                _OURS.get(algorithm, f"{{junos}}{algorithm}"),
                replaces=markers.get(key_id),
                check_value=secret.check_value if secret else None,
                secret=secret,
            )
            keys[key_id] = from_start(key, self._instant(text(each, "start-time")))
            kept = (leaf(n, value) for n in _INHERITED if (value := text(each, n)))
            self._inherited[name, key_id] = "".join(kept)
            if algorithm == "ao" or text(each, "key-name"):
                self._barred[name] = "serves TCP-AO or MACsec, whose ids a successor cannot copy"
        if any(each.get("inactive") for each in (*entry.iter(), *entry.iterancestors())):
            self._barred[name] = "has a part that is deactivated"
        tolerance = int(text(entry, "tolerance") or DEFAULT_TOLERANCE)
        return ChainInfo(name, keys, accept_tolerance=tolerance, description=description)

    def _instant(self, written: str) -> float:
        if not written:
            return -inf
        if (match := _TIME.fullmatch(written)) is None:
            raise ValueError("a start-time is not like 2030-01-31.02:00:00")
        offset = 0 if written[-1].isalpha() else self.offset
        if hours := match[7]:
            offset = int(hours) * 3600 + int(f"{hours[0]}{match[8]}") * 60
        year, month, day, hour, minute, second = (int(each or 0) for each in match.groups()[:6])
        instant = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp() - offset
        return -inf if instant == LONG_AGO else instant

    def _start(self, key: KeyInfo) -> str:
        """In the router's own zone and with its offset, it is right whether or not that is read."""
        start = far_start(key) if key.send.never else max(key.send.start, LONG_AGO)
        local = datetime.fromtimestamp(round(start), timezone(timedelta(seconds=self.offset)))
        return local.strftime("%Y-%m-%d.%H:%M:%S" + " %z" * bool(self.offset))

    def edit(self, old: ChainInfo, new: ChainInfo) -> str:
        """Raises ValueError."""
        if why := self._barred.get(new.name):
            raise ValueError(f"key chain {new.name!r} {why}, so it is not changed")
        if len(new.name) > _LONGEST_NAME or len(new.name.split()) != 1:
            raise ValueError(f"a chain's name has at most {_LONGEST_NAME} characters, and no space")
        if len({self._start(key) for key in new.keys.values()}) < len(new.keys):
            raise ValueError("each key of a chain needs a start of its own")
        name = leaf("name", new.name)
        entry = element("key-chain", name, *self._parts(old, new))
        entry = entry if new.exists else element("key-chain", name, attributes=DELETE)
        return element("configuration", self._security(entry), attributes=self._space("root"))

    def _parts(self, old: ChainInfo, new: ChainInfo) -> Iterator[str]:
        if (before := _description(old)) != (after := _description(new)):
            yield leaf("description", after or before, "" if after else DELETE)
        if new.accept_tolerance and new.accept_tolerance != old.accept_tolerance:
            yield leaf("tolerance", new.accept_tolerance)
        for key in (key for key in new.keys.values() if key != old.keys.get(key.id)):
            yield element("key", leaf("name", key.id), *self._key(old, key))
        for key_id in sorted(old.keys.keys() - new.keys.keys()):
            yield element("key", leaf("name", key_id), attributes=DELETE)

    def _key(self, old: ChainInfo, key: KeyInfo) -> Iterator[str]:
        was = old.keys.get(key.id)
        if secret := secret_text(was, key):
            yield leaf("secret", secret)
        if was is None or self._start(was) != self._start(key):
            yield leaf("start-time", self._start(key))
        if key.algorithm and (was is None or was.algorithm != key.algorithm):
            if key.algorithm not in JUNOS_ALGORITHMS:
                raise ValueError(f"Junos has no algorithm {key.algorithm}")
            yield leaf("algorithm", JUNOS_ALGORITHMS[key.algorithm])
        if was is None:
            model = key.replaces if key.replaces in old.keys else max(old.keys, default=-1)
            yield self._inherited.get((old.name, -1 if model is None else model), "")


def _description(chain: ChainInfo) -> str:
    """Where it has no room for markers, only a staged key's start holds one."""
    markers = {key.id: key.replaces for key in chain.keys.values() if key.replaces is not None}
    forms = (
        with_markers(chain.description, markers),
        chain.description,
        split_plan(chain.description)[0],
    )
    return next((each for each in forms if len(each) <= _LONGEST_DESCRIPTION), "")
