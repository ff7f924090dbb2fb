"""A live BIRD. Each use has a file of passwords, which the operator's configuration includes."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from keyturn.bindings.daemons.control import Control
from keyturn.bindings.daemons.daemon import (
    TIMEOUT,
    Daemon,
    DaemonError,
    FoundKeys,
    Link,
    LinkFacts,
    Neighbor,
    Wanted,
)
from keyturn.platforms import bird
from keyturn.platforms.daemons import BIRD_ALGORITHMS, Protocol, Version
from keyturn.platforms.local_time import standard_time
from keyturn.platforms.timetable import Timetable
from keyturn.security.files import sync_directory
from keyturn_common.files import MIB, UnreadableFile, read_bytes, read_text
from keyturn_datapath.keychain import Algorithm, Key

_MODE = 0o640
_LAST_LINE = rb"(?:\A|\n)\d{4} [^\n]*\n\Z"
_DONE, _UNDER_WAY = "0003", ("0004", "0005")
_RETRY_SECONDS = 2.0
#: How many looks a restarting BGP session is given, and the seconds between them.
_LOOKS, _PAUSE = 10, 0.05
_KINDS = {"OSPF": "ospf", "RIP": "rip", "Babel": "babel", "BFD": "bfd", "BGP": "bgp"}


@lru_cache(maxsize=1024)
def file_content(protocol: Protocol, table: Timetable) -> bytes:
    def secret(key: Key) -> str:
        text = bird.secret_text(key.secret.reveal() if key.secret else b"")
        assert text is not None
        return text

    if protocol is Protocol.BGP:
        return f"password {secret(table.send)};\n".encode()
    lines = []
    for key in table.keys:
        assert isinstance(key.algorithm, Algorithm)
        algorithm = None if protocol is Protocol.BFD else BIRD_ALGORITHMS[key.algorithm]
        # Neither end of a lifetime counts, so each lasts a second into the next.
        send = key.send if key.send.never else replace(key.send, end=key.send.end + 1)
        lines += bird.password_block(secret(key), key.id, algorithm, send, key.accept, _local)
    return "".join(f"{line}\n" for line in lines).encode()


def _local(instant: float) -> time.struct_time:
    return standard_time(int(instant)) or time.localtime(instant)


class BirdDaemon(Daemon):
    def __init__(self, socket: Path, keys: Path) -> None:
        self._control = Control("BIRD", socket, _LAST_LINE, b"")
        self._keys = keys
        self._loaded: dict[Link, tuple[bytes, int]] = {}
        """Each file's content as of the last `configure`, and the connection that this was on."""
        self._refusal, self._retry_at = "", 0.0
        self._router_id: str | None = None

    def _ask(self, command: str) -> tuple[str, list[str]]:
        """Return the reply's code, and its lines."""
        lines = self._control.ask(f"{command}\n".encode()).splitlines()
        return lines[-1][:4], [line[5:] if line[:4].isdecimal() else line[1:] for line in lines]

    def version(self) -> str:
        text = "\n".join(self._ask("show status")[1])
        version, router = (re.search(rf"{what} v?(\S+)", text) for what in ("BIRD", "Router ID is"))
        if version is None:
            raise DaemonError("What answers at BIRD's socket does not tell its version.")
        self._router_id = router[1] if router else None
        return version[1]

    def has_restarted(self) -> bool:
        return self._control.has_changed()

    def close(self) -> None:
        self._control.close()

    def _file(self, link: Link) -> Path:
        return self._keys / f"{link.protocol}-{link.name}.conf"

    def prepare(self, wanted: Mapping[Link, Wanted]) -> dict[Link, str]:
        """This needs no BIRD, which so finds the right keys when it starts."""
        faults, written = {}, []
        for link, its in wanted.items():
            file, content = self._file(link), file_content(link.protocol, its.timetable)
            try:
                if not self._has(file, content):
                    self._loaded.pop(link, None)
                    self._retry_at = 0.0
                    self._write(file, content)
                    written.append(link)
            except OSError as error:
                faults[link] = f"{file} cannot be written: {error.strerror}."
        try:
            if written:
                sync_directory(self._keys)
        except OSError as error:
            faults |= dict.fromkeys(written, f"{self._keys} cannot be synced: {error.strerror}.")
        return faults

    def _has(self, file: Path, content: bytes) -> bool:
        try:
            return read_bytes(file, MIB) == content and file.lstat().st_mode & 0o777 == _MODE
        except UnreadableFile:
            return False

    def _write(self, file: Path, content: bytes) -> None:
        draft = file.with_name(f".{file.name}.part")
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
            os.fchown(stream.fileno(), -1, self._keys.stat().st_gid)
            os.fchmod(stream.fileno(), _MODE)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)

    def converge(self, wanted: Mapping[Link, Wanted], version: Version) -> dict[Link, str]:
        faults = self.prepare(wanted)
        written = {
            link: (file_content(link.protocol, its.timetable), self._control.connections)
            for link, its in wanted.items()
            if link not in faults
        }
        if stale := [link for link, its in written.items() if self._loaded.get(link) != its]:
            if time.monotonic() >= self._retry_at:
                if (3, 0) <= version < (3, 2) and any(it.protocol is Protocol.BGP for it in stale):
                    self._let_sessions_settle()
                self._refusal = self._configure()
                self._retry_at = time.monotonic() + _RETRY_SECONDS * bool(self._refusal)
            if self._refusal:
                return faults | dict.fromkeys(stale, self._refusal)
        self._loaded = written
        return faults

    def _let_sessions_settle(self) -> None:
        """BIRD 3.0 and 3.1 crash if a new password stops a BGP session that is just starting.

        That is likely, since the peer resets the session when it takes the same password.
        """
        states = self._states("bgp")
        for _ in range(_LOOKS):
            time.sleep(_PAUSE)
            before, states = states, self._states("bgp")
            if states == before and {"stop", "flush"}.isdisjoint(states.values()):
                return

    def _configure(self) -> str:
        """Return why it failed, or nothing."""
        code, lines = self._ask("configure")
        if code != _DONE and code not in _UNDER_WAY:
            place = re.match(r"\S+?:\d+|\S+, line \d+", lines[-1])
            where = f" at {place[0]}" if place else ""
            return f"BIRD refuses its configuration{where}, and runs the old one."
        deadline = time.monotonic() + TIMEOUT
        while code != _DONE and "econfiguration in progress" in self._ask("show status")[1][-1]:
            if time.monotonic() > deadline:
                return "BIRD is still reconfiguring."
            time.sleep(0.02)
        return ""

    def _states(self, kind: str) -> dict[str, str]:
        """Return the state of each instance of a protocol, by its name."""
        rows = (line.split() for line in self._ask("show protocols")[1])
        return {row[0]: row[3] for row in rows if len(row) > 3 and _KINDS.get(row[1]) == kind}

    def _rows(self, kind: str, command: str) -> Iterator[list[str]]:
        for name in self._states(kind):
            yield from (line.split() for line in self._ask(f"{command} {name}")[1] if line.strip())

    def facts(self, protocol: Protocol) -> Mapping[str, LinkFacts]:
        found: defaultdict[str, LinkFacts] = defaultdict(LinkFacts)
        if protocol in (Protocol.OSPFV2, Protocol.OSPFV3):
            self._ospf(found, protocol is Protocol.OSPFV3)
        elif protocol is Protocol.BGP:
            self._bgp(found)
        else:
            listing = "sessions" if protocol is Protocol.BFD else "neighbors"
            for row in self._rows(protocol, f"show {protocol} {listing}"):
                if len(row) > 3 and re.fullmatch(r"[0-9a-f]*[.:][0-9a-f.:]+", row[0]):
                    state = row[2] if protocol is Protocol.BFD else "heard"
                    is_up = state in ("Up", "heard") and row[-1:] != ["No"]
                    found[row[1]].neighbors.append(Neighbor(row[0], state, is_up))
        return found

    def _ospf(self, found: defaultdict[str, LinkFacts], is_v3: bool) -> None:
        link = None
        for row in self._rows("ospf", "show ospf interface"):
            if row[0] == "Interface" and len(row) > 2:
                link = found[row[1]] if row[2].startswith("(IID") == is_v3 else None
            elif link and row[:2] == ["Dead", "timer:"]:
                link.local_name, link.hold_time = self._router_id, int(row[2])
        for row in self._rows("ospf", "show ospf neighbors"):
            if len(row) >= 6 and row[1].isdecimal() and (":" in row[-1]) == is_v3:
                state = row[2].partition("/")[0]
                neighbor = Neighbor(row[-1], state, state in ("Full", "2-Way"), row[0])
                found[row[-2]].neighbors.append(neighbor)

    def _bgp(self, found: defaultdict[str, LinkFacts]) -> None:
        state, link = "", LinkFacts()
        for row in self._rows("bgp", "show protocols all"):
            if row[:2] == ["BGP", "state:"]:
                state = row[2]
            elif row[:2] == ["Neighbor", "address:"]:
                address = row[2].partition("%")[0]
                link = found[address] = LinkFacts(
                    [Neighbor(address, state, state == "Established")]
                )
            elif row[:2] == ["Source", "address:"]:
                link.local_name = row[2]

    def found_keys(self) -> dict[Link, FoundKeys]:
        found = {}
        for protocol in Protocol:
            for file in sorted(self._keys.glob(f"{protocol}-*.conf")):
                try:
                    keys = list(bird.keys_of(bird.parse(read_text(file, MIB)), protocol))
                except UnreadableFile as error:
                    raise DaemonError(f"{error}.") from None
                except ValueError as error:
                    raise DaemonError(f"{file} cannot be imported: {error}.") from None
                if keys:
                    link = Link(protocol, file.stem.removeprefix(f"{protocol}-"))
                    found[link] = FoundKeys(keys, latest_start_wins=True)
        return found
