"""The last commits that changed what a file holds, in notes of the store."""

import hashlib
import json
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from keyturn.config.differences import Coder, Difference, between
from keyturn.config.projection import Projection, leaves
from keyturn.datastore.commit import Cause, Commit, Participant
from keyturn.datastore.note_rows import LongNote
from keyturn.datastore.running import Running
from keyturn.engine.paths import Path
from keyturn_common.files import MIB

MOST_COMMITS, LARGEST_DIFF, MOST_BYTES, MOST_REMOVED = 100, 4 * MIB, 16 * MIB, 10_000
_INDEX, _REMOVED = "commits", "removed credentials"
_CREDENTIALS = ("ietf-system:key-data", "keyturn-system:certificate", "keyturn-system:fingerprint")


def credentials(path: Path, value: Any) -> Iterator[str]:
    """Yield a digest of each key or certificate in a value by which somebody logs in."""
    for (*_, last), found in leaves(path, value) if path[0].schema.name == "system" else ():
        if last.schema.qualified in _CREDENTIALS:
            yield hashlib.sha256(last.schema.type.text(found).lower().encode()).hexdigest()[:16]


class History(Participant):
    def __init__(self, running: Running, projection: Projection, coder: Coder) -> None:
        self._notes, self._projection, self._coder = running.notes, projection, coder

    def _list(self, name: str) -> list[Any]:
        found: list[Any] = json.loads(self._notes.get(name, "[]"))
        return found

    def removed_credentials(self) -> list[str]:
        return self._list(_REMOVED)

    def commits(self) -> Iterable[dict[str, Any]]:
        """The latest first, each with `time`, `user` and `changes`, which may be None."""
        for number, _ in reversed(self._list(_INDEX)):
            yield orjson.loads(zlib.decompress(b64decode(self._notes[f"commit {number}"])))

    def prepare(self, commit: Commit) -> None:
        if commit.cause is Cause.START:
            return
        if not (found := list(between(self._projection, commit.old, commit.new))):
            return
        self._note_removals(commit, found)
        user = commit.session and commit.session.user
        record = orjson.dumps({"time": commit.time, "user": user, "changes": self._encoded(found)})
        index = self._list(_INDEX)
        index.append([number := index[-1][0] + 1 if index else 1, len(record)])
        while len(index) > MOST_COMMITS or sum(size for _, size in index) > MOST_BYTES:
            commit.notes[f"commit {index.pop(0)[0]}"] = None
        packed = b64encode(zlib.compress(record, 1)).decode()  # Notes stay in memory.
        commit.notes |= {
            f"commit {number}": LongNote(packed),
            _INDEX: LongNote(json.dumps(index)),
        }

    def _encoded(self, found: list[Difference]) -> list[orjson.Fragment] | None:
        encoded, size = [], 0
        for each in map(self._coder.encode, found):
            if (size := size + len(each)) > LARGEST_DIFF:
                return None
            encoded.append(orjson.Fragment(bytes(memoryview(each))))
        return encoded

    def _note_removals(self, commit: Commit, found: list[Difference]) -> None:
        gone = [
            it for each in found if not each.is_order for it in credentials(each.path, each.old)
        ]
        back = {
            it for each in found if not each.is_order for it in credentials(each.path, each.new)
        }
        if gone or back:
            removed = [it for it in dict.fromkeys([*self._list(_REMOVED), *gone]) if it not in back]
            commit.notes[_REMOVED] = LongNote(json.dumps(removed[-MOST_REMOVED:]))
