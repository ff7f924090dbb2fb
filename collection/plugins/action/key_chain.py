"""The module `key_chain`."""

from math import inf
from typing import ClassVar

from ansible_collections.keyturn.keychain.plugins.plugin_utils.action import (
    FleetAction,
    Members,
    described,
)

from keyturn.rollover import FleetError, Lifetime
from keyturn.rollover.desired import WantedChain, WantedKey
from keyturn.rollover.secret_files import from_line
from keyturn_common.spans import parse_instant

_TIMES = ("send_start", "send_end", "accept_start", "accept_end")
_KEY = {
    "id": {"type": "int", "required": True},
    "secret": {"type": "str", "no_log": True},
    "algorithm": {"type": "str"},
    **{name: {"type": "raw"} for name in _TIMES},
}


class ActionModule(FleetAction):
    OPTIONS: ClassVar[Members] = {
        "name": {"type": "str", "required": True},
        "state": {"choices": ["present", "absent"], "default": "present"},
        "keys": {"type": "list", "elements": "dict", "options": _KEY, "default": []},
        "purge": {"type": "bool", "default": False},
        "accept_tolerance": {"type": "int"},
    }

    def work(self, given: Members) -> Members:
        keys, is_present = list(map(_key, given["keys"])), given["state"] == "present"
        wanted = WantedChain(
            given["name"], keys, is_present, given["purge"], given["accept_tolerance"]
        )
        with self.fleet() as fleet:
            ((before, after),) = fleet.put(wanted, dry_run=self._task.check_mode).values()
        diff = {"before": described(before), "after": described(after)}
        return {"changed": before != after, "key_chain": diff["after"], "diff": diff}


def _key(given: Members) -> WantedKey:
    secret = from_line(given["secret"]) if given["secret"] else None
    lifetimes = _lifetime(given, "send"), _lifetime(given, "accept")
    return WantedKey(given["id"], secret, given["algorithm"], *lifetimes)


def _lifetime(key: Members, name: str) -> Lifetime | None:
    start, end = key[f"{name}_start"], key[f"{name}_end"]
    try:
        times = [None if each is None else parse_instant(str(each)) for each in (start, end)]
        if any(each and each.tzinfo is None for each in times):
            raise ValueError
        ends = (
            each.timestamp() if each else no for each, no in zip(times, (-inf, inf), strict=True)
        )
        return Lifetime(*ends) if any(times) else None
    except ValueError:
        raise FleetError(
            f"Key {key['id']}: {name}_start and {name}_end must be times with a zone, in order."
        ) from None
