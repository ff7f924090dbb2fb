"""A store that is not what was written is refused, and left as it is."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from keyturn.datastore.note_rows import LongNote
from keyturn.datastore.store import Store, StoreError, WrongKey
from keyturn.engine.edit import merge
from keyturn.engine.tree import NOTHING
from tests.support.depot import depot, depot_schema, to_json

KEY, OTHER_KEY = bytes(32), bytes(range(32))
FIRST = depot(bay=[{"name": f"bay {n}", "pin": "secret pin"} for n in range(200)])
SECOND = merge(FIRST, depot(bay=[{"name": "bay 7", "pin": "other pin"}]))
SEVEN = "CAST(name AS TEXT) LIKE '%\"bay 7\"%'"


@pytest.fixture
def file(tmp_path):
    with closing(Store(tmp_path / "store.db", KEY)) as store:
        store.write(NOTHING, FIRST, {})
        shutil.copy(tmp_path / "store.db", tmp_path / "older")
        store.write(FIRST, SECOND, {"note": "kept"})
    return tmp_path / "store.db"


def loaded(file, key=KEY):
    with closing(Store(file, key)) as store:
        return to_json(store.load(depot_schema())[0])


def refused(file, match, key=KEY):
    before = {each: each.read_bytes() for each in file.parent.iterdir()}
    with pytest.raises(StoreError, match=match):
        loaded(file, key)
    assert {each: each.read_bytes() for each in file.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (f"DELETE FROM data WHERE {SEVEN}", "rows are missing"),
        ("DELETE FROM data", "rows are missing"),
        (f"REPLACE INTO data SELECT * FROM older.data WHERE {SEVEN}", "out of date"),
        (f"UPDATE data SET body = 'x' WHERE {SEVEN}", "does not decrypt"),
        ("DELETE FROM meta", "damaged"),
        ("DROP TABLE data", "damaged"),
        ("DELETE FROM data WHERE CAST(name AS TEXT) LIKE 'note%'", "rows are missing"),
        ("PRAGMA user_version = 2", "newer store format 2"),
    ],
)
def test_a_changed_store_is_refused(file, damage, message):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(f"ATTACH '{file.parent}/older' AS older; {damage}")
    refused(file, message)


@pytest.mark.parametrize("size", [0, 50, 4096, 20000])
def test_a_store_cut_short_is_not_taken_for_a_new_one(file, size):
    file.write_bytes(file.read_bytes()[:size])
    refused(file, "damaged")


def test_no_flipped_bit_yields_other_data(file):
    chance, whole, refusals = random.Random(1), file.read_bytes(), 0
    for _ in range(150):
        content = bytearray(whole)
        content[chance.randrange(len(whole))] ^= 1 << chance.randrange(8)
        file.write_bytes(content)
        try:
            assert loaded(file) == to_json(SECOND)
        except StoreError:
            refusals += 1
    assert refusals > 30


def test_a_wrong_key_is_told_from_damage(file):
    refused(file, "not the one that wrote", OTHER_KEY)


def test_a_new_key_leaves_nothing_that_the_old_one_opens(file):
    with closing(sqlite3.connect(file)) as database:
        old_rows = [body for (body,) in database.execute("SELECT body FROM data")]
    with closing(Store(file, KEY)) as store:
        store.write(SECOND, depot(name="few"), {})
        store.change_key(OTHER_KEY)
        on_disk = b"".join(each.read_bytes() for each in file.parent.glob("store.db*"))
        assert not any(row in on_disk for row in old_rows)
        store.write(depot(name="few"), FIRST, {})
    assert loaded(file, OTHER_KEY) == to_json(FIRST)
    with pytest.raises(WrongKey):
        loaded(file)


def test_a_long_note_is_in_short_rows_and_leaves_none_behind(file):
    def rows():
        with closing(sqlite3.connect(file)) as database:
            return database.execute("SELECT count(*), max(length(body)) FROM data").fetchone()

    before = rows()
    for lengths in ([50_000], [900, 7_000], [3_000, 10], [0], [5_000]):
        with closing(Store(file, KEY)) as store:
            store.load(depot_schema())
            for text in (LongNote("€" * length) for length in lengths):
                store.write(NOTHING, NOTHING, {"long": text})
            assert store.load(depot_schema())[1] == {"note": "kept", "long": text}
        assert rows()[1] < 900
    with closing(Store(file, KEY)) as store:
        store.load(depot_schema())
        store.write(NOTHING, NOTHING, {"long": None})
    assert rows() == before
