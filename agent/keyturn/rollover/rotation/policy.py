"""The policy file."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from fnmatch import fnmatchcase
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError

from keyturn.rollover.errors import FleetError
from keyturn.rollover.model import ALGORITHMS
from keyturn.rollover.planning.job import DEFAULT_OVERLAP
from keyturn.rollover.rotation.calendar import Calendar, Freeze, Window
from keyturn.rollover.rotation.notify import Notifier
from keyturn.rollover.stores import age
from keyturn.rollover.stores.command import CommandStore
from keyturn.rollover.stores.store import SecretStore, StoredKey
from keyturn.rollover.stores.vault import VaultStore
from keyturn_common.spans import duration, parse_instant, parse_span
from keyturn_common.yaml_document import Document, Settings, Value
from keyturn_datapath.keychain import Secret

MOST_AHEAD, MOST_FREEZES, _LONGEST = 32, 1000, 100 * 365 * 86_400
_FIELDS = (
    *("max-age", "algorithm", "hosts", "window", "freezes", "keys-ahead", "canary", "store"),
    *("notify", "allow-reset", "overlap", "secret-length"),
)
_STEPS_CHECKED = 400


class PolicyError(FleetError):
    """The policy is wrong. The message gives the line."""


@dataclass(frozen=True)
class Rule:
    """What is to hold for the chains of one name or pattern."""

    pattern: str
    calendar: Calendar
    algorithm: str | None = None
    hosts: str = "all"
    keys_ahead: int = 0
    canary: str | None = None
    store: SecretStore | None = None
    notifier: Notifier | None = None
    allow_reset: bool = False
    overlap: int = DEFAULT_OVERLAP
    secret_length: int | None = None
    #: The file and the line, for messages.
    place: str = field(default="the policy", compare=False)


@dataclass(frozen=True)
class Policy(SecretStore):
    """As a store, it passes each key to that of its chain."""

    rules: tuple[Rule, ...]
    store: SecretStore | None = None
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def rule_for(self, chain: str) -> Rule | None:
        """A chain's own name wins, and then the first pattern that fits."""
        fitting = (rule for rule in self.rules if fnmatchcase(chain, rule.pattern))
        return next((rule for rule in self.rules if rule.pattern == chain), next(fitting, None))

    @property
    def host_patterns(self) -> list[str]:
        return sorted({p for rule in self.rules for p in (rule.hosts, rule.canary) if p})

    def _store_of(self, chain: str) -> SecretStore:
        if store := rule.store if (rule := self.rule_for(chain)) else self.store:
            return store
        raise FleetError(f"The policy names no store for key chain {chain!r}.")

    def put(self, keys: Sequence[StoredKey]) -> None:
        for chain in {key.chain for key in keys}:
            self._store_of(chain).put([key for key in keys if key.chain == chain])

    def get(self, chain: str, key_id: int, check_value: bytes) -> Secret | None:
        return self._store_of(chain).get(chain, key_id, check_value)


def read_policy(file: Path | str, now: float | None = None) -> Policy:
    """Raises PolicyError. Paths in the file are taken from its directory."""
    now = datetime.now(UTC).timestamp() if now is None else now
    document, home = Document(Path(file), PolicyError), Path(file).absolute().parent
    top = document.root().fields(("chains", "store", "notify"))
    store = _store(given, home) if (given := top.get("store")) else None
    chains = top["chains"].entries() if store is None or top.get("chains") else {}
    if not (chains or store):
        raise top["chains"].mistake("chains must name a key chain, with its max-age")
    rules = [_rule(each, top, store, home, now) for each in chains.values()]
    return Policy(tuple(rules), store, document.warnings())


def _rule(entry: Value, top: Settings, store: SecretStore | None, home: Path, now: float) -> Rule:
    given = entry.fields(_FIELDS)
    ahead, canary = given.integer("keys-ahead", 0, MOST_AHEAD) or 0, given.get("canary")
    if ahead and canary:
        raise canary.mistake("with keys-ahead all nodes switch by themselves; leave canary out")
    algorithm, hosts, own_store = (given.get(name) for name in ("algorithm", "hosts", "store"))
    notify = given.get("notify") or top.get("notify")
    reset, overlap = given.get("allow-reset"), given.get("overlap")
    return Rule(
        entry.name,
        _calendar(given, now),
        algorithm.choice({name: name for name in ALGORITHMS}) if algorithm else None,
        _pattern(hosts) if hosts else "all",
        ahead,
        _pattern(canary) if canary else None,
        _store(own_store, home) if own_store else store,
        _notifier(notify, home) if notify else None,
        bool(reset and reset.boolean()),
        int(_span(overlap)) if overlap else DEFAULT_OVERLAP,
        given.integer("secret-length", 8, 1024),
        (given.get("keys-ahead") or entry).place,
    )


def _pattern(value: Value) -> str:
    return ",".join(each.text() for each in (value.items() if value.is_list else [value]))


def _span(value: Value) -> float:
    seconds = value.converted(parse_span, "a span of time with its unit, such as 2h or 90d")
    if not 1 <= seconds <= _LONGEST:
        raise value.mistake(f"{value.name} must be from 1s to 100y")
    return seconds


def _calendar(given: Settings, now: float) -> Calendar:
    written, entries = given.get("window"), given.items("freezes")
    if len(entries) > MOST_FREEZES:
        raise entries[0].mistake(f"there may be {MOST_FREEZES} freezes")
    window = _window(written, now) if written else None
    max_age, freezes = _span(given["max-age"]), tuple(map(_freeze, entries))
    limit = f"max-age of {duration(max_age)}"
    if written and _is_too_rare(Calendar(max_age, window), now):
        written.warn(f"the window is too rare to keep keys under the {limit}")
    calendar = Calendar(max_age, window, freezes)
    for entry, freeze in zip(entries, freezes, strict=True):
        last = (calendar.freeze_at(freeze.start) or freeze).start
        last = next(calendar.openings_before(last), last) if window else last
        if freeze.end > now and calendar.next_open(freeze.end) - last >= max_age:
            entry.warn(f"this freeze wins over the {limit}, which a key will pass during it")
    return calendar


def _is_too_rare(calendar: Calendar, now: float) -> bool:
    time = calendar.next_open(now)
    for _ in range(_STEPS_CHECKED):
        deadline = time + calendar.max_age
        if calendar.is_open(deadline - calendar.max_age / 10):
            time = deadline - calendar.max_age / 10
        elif (time := next(calendar.openings_before(deadline, time), deadline)) == deadline:
            return True
        if time > now + 4 * 366 * 86_400:
            break
    return False


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, OSError):
        raise ValueError from None


def _window(value: Value, now: float) -> Window:
    given = value.fields(("cron", "zone", "length"))
    named, cron = given.get("zone"), given["cron"]
    zone = named.converted(_zone, "a time zone such as Europe/Paris") if named else UTC
    try:
        next(CronSim(cron.text(), datetime.fromtimestamp(now, zone)))
    except CronSimError as error:
        raise cron.mistake(f'cron must be like "0 2 * * TUE": {str(error).lower()}') from None
    except StopIteration:
        raise cron.mistake("this window never opens") from None
    return Window(cron.text(), zone, _span(given["length"]))


def _instant(value: Value) -> float:
    time = value.converted(parse_instant, "a time such as 2030-12-20T00:00:00Z")
    if time.tzinfo is None or not 1970 <= time.year <= 3000:
        raise value.mistake(f"{value.name} needs a time and a zone, as in 2030-12-20T00:00:00Z")
    return time.timestamp()


def _freeze(value: Value) -> Freeze:
    given = value.fields(("from", "until"))
    freeze = Freeze(_instant(given["from"]), _instant(given["until"]))
    if freeze.end <= freeze.start:
        raise value.mistake("this freeze ends before it begins")
    return freeze


def _command(value: Value | None, home: Path) -> tuple[str, ...]:
    if value is None:
        return ()
    if value.is_list:
        words = [each.text() for each in value.items()]
    else:
        words = value.converted(shlex.split, "a list of words")
    if not words:
        raise value.mistake(f"{value.name} must name a program")
    return str(home / words[0]) if "/" in words[0] else words[0], *words[1:]


def _store(value: Value, home: Path) -> SecretStore:
    given = value.fields(("command", "read-command", "vault", "age"))
    command, vault, files = (given.get(kind) for kind in ("command", "vault", "age"))
    if [command, vault, files].count(None) != 2 or (given.get("read-command") and not command):
        raise value.mistake("a store is one of command (with its read-command), vault and age")
    if vault:
        vault.fields(("mount", "path"))
        return VaultStore(**{name: each.text() for name, each in vault.entries().items()})
    if not files:
        return CommandStore(_command(command, home), _command(given.get("read-command"), home))
    given = files.fields(("directory", "recipients", "identity"))
    listed, identity = given["recipients"], given.get("identity")
    recipients = listed.items() if listed.is_list else [listed]
    for each in recipients or [listed]:
        try:
            age.recipient(each.text())
        except ValueError:  # It is not quoted, since it may be the identity by mistake.
            raise each.mistake("a recipient is a public key: age1... or ssh-ed25519 ...") from None
    return age.AgeStore(
        home / Path(given["directory"].text()).expanduser(),
        tuple(each.text() for each in recipients),
        home / Path(identity.text()).expanduser() if identity else None,
    )


def _notifier(value: Value, home: Path) -> Notifier:
    given = value.fields(("command", "webhook"))
    url = given.get("webhook")
    if url and not re.fullmatch(r"https?://[!-~]+", url.text()):
        raise url.mistake("webhook must be a URL that starts with https:// or http://")
    return Notifier(_command(given.get("command"), home), url.text() if url else None)
