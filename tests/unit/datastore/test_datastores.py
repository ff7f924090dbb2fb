"""The commit pipeline, the candidate and the store, without a protocol."""

import random

import pytest

from keyturn.datastore.commit import Participant
from keyturn.datastore.confirmation import Confirm
from keyturn.datastore.datastores import Datastores
from keyturn.datastore.locks import Name
from keyturn.datastore.rows import changed_rows, read_rows
from keyturn.datastore.session import Session
from keyturn.datastore.store import Store, StoreError
from keyturn.engine.edit import apply_edits
from keyturn.engine.errors import Tag, YangError
from keyturn.engine.paths import format_path
from keyturn.engine.tree import Node
from tests.support.depot import depot_schema, edits, from_json, to_json
from tests.support.random_edits import as_edit, random_edit

ONE, TWO = Session("one", "netconf", id=1), Session("two", "netconf", id=2)
BAY = "<bay><name>a</name><door>1</door><pin>MARKER</pin></bay>"
DELETE_BAY = '<bay nc:operation="delete"><name>a</name></bay>'


class Rig:
    def __init__(self, directory):
        self.directory = directory
        self.start()

    def start(self, **options):
        self.store = Store(self.directory / "store.db", bytes(32))
        self.stores = Datastores(depot_schema(), self.store, **options)
        self.stores.start()

    def restart(self, **options):
        self.store.close()
        self.start(**options)

    def edit(self, name, xml, session=ONE):
        self.stores.check_writable(name, session)
        self.stores.write(name, apply_edits(self.stores.version(name).tree, edits(xml)), session)

    def commit(self, session=ONE, confirm=None):
        self.stores.commit(self.stores.to_commit(session, None), session, confirm)

    def read(self, name=Name.RUNNING):
        return to_json(self.stores.version(name).tree).get("depot:depot", {})


@pytest.fixture
def rig(tmp_path):
    made = Rig(tmp_path)
    yield made
    made.store.close()


class Recorder(Participant):
    def __init__(self, refuses=False):
        self.calls, self.refuses = [], refuses

    def prepare(self, commit):
        if self.refuses:
            raise YangError(Tag.INVALID_VALUE, "No.")
        commit.notes["seen"] = "yes"
        return self

    def apply(self):
        self.calls.append("apply")

    def abort(self):
        self.calls.append("abort")


def test_a_commit_and_its_notes_survive_a_restart_with_no_secret_in_clear(rig):
    rig.stores.running.participants.append(Recorder())
    rig.edit(Name.RUNNING, BAY)
    assert not any(b"MARKER" in file.read_bytes() for file in rig.directory.iterdir())
    rig.restart()
    assert rig.read() == {"bay": [{"name": "a", "door": 1, "pin": "MARKER"}]}
    assert rig.stores.running.notes == {"seen": "yes"}


def test_a_refusal_aborts_what_was_prepared_and_stores_nothing(rig):
    first = Recorder()
    rig.stores.running.participants += [first, Recorder(refuses=True)]
    with pytest.raises(YangError):
        rig.edit(Name.RUNNING, BAY)
    assert (first.calls, rig.read()) == (["abort"], {})
    rig.restart()
    assert (rig.read(), rig.stores.running.notes) == ({}, {})


def test_a_store_that_fails_refuses_the_commit(rig, monkeypatch):
    def fail(*arguments):
        raise StoreError("cannot write the store: disk is full")

    rig.stores.running.participants.append(recorder := Recorder())
    monkeypatch.setattr(rig.store, "write", fail)
    with pytest.raises(YangError, match="disk is full"):
        rig.edit(Name.RUNNING, BAY)
    assert (recorder.calls, rig.read()) == (["abort"], {})


def test_the_candidate_takes_in_changes_to_running(rig):
    rig.edit(Name.RUNNING, BAY)
    assert rig.read(Name.CANDIDATE) == rig.read()
    rig.edit(Name.CANDIDATE, "<bay><name>a</name><door>2</door></bay><stops>x</stops>")
    rig.edit(Name.RUNNING, "<bay><name>a</name><pin>newer</pin></bay><name>n</name>", TWO)
    rig.commit()
    bay = {"name": "a", "door": 2, "pin": "newer"}
    assert rig.read() == {"name": "n", "bay": [bay], "stops": ["x"]}


@pytest.mark.parametrize(
    ("ours", "theirs", "path"),
    [
        ("<name>x</name>", "<name>y</name>", "name"),
        ("<bay><name>a</name><load>1</load></bay>", DELETE_BAY, "bay[name='a']"),
        (DELETE_BAY, "<bay><name>a</name><pin>newer</pin></bay>", "bay[name='a']"),
        ("<volts>1</volts>", "<panels>1</panels>", "panels"),
    ],
)
def test_a_conflict_refuses_the_commit_and_names_the_path(rig, ours, theirs, path):
    rig.edit(Name.RUNNING, BAY)
    rig.edit(Name.CANDIDATE, ours)
    rig.edit(Name.RUNNING, theirs, TWO)
    running = rig.read()
    with pytest.raises(YangError, match="changed in running") as refusal:
        rig.commit()
    assert format_path(refusal.value.path) == f"/depot:depot/{path}"
    rig.stores.discard(ONE)
    rig.commit()
    assert rig.read() == running


def test_the_same_change_on_both_sides_is_no_conflict(rig):
    rig.edit(Name.CANDIDATE, BAY)
    rig.edit(Name.RUNNING, BAY, TWO)
    assert not rig.stores.candidate.is_modified


def test_an_unconfirmed_commit_is_gone_after_a_restart_and_a_confirmed_one_stays(rig):
    rig.edit(Name.CANDIDATE, "<name>kept</name>")
    rig.commit(confirm=Confirm())
    rig.commit()
    rig.edit(Name.CANDIDATE, "<name>lost</name>")
    rig.commit(confirm=Confirm())
    with pytest.raises(YangError, match="confirmed commit is pending"):
        rig.edit(Name.RUNNING, BAY, TWO)
    rig.restart()
    assert rig.read() == {"name": "kept"}


def test_with_a_distinct_startup_only_that_is_stored(rig):
    rig.restart(distinct_startup=True)
    rig.edit(Name.STARTUP, "<name>saved</name>")
    rig.edit(Name.RUNNING, "<name>unsaved</name>")
    rig.restart(distinct_startup=True)
    assert rig.read() == {"name": "saved"}


def test_rows_give_back_every_tree():
    chance, rows, old = random.Random(3), {}, Node()
    values = {"extra": {"depot:x": [1]}, "blob": "AA==", "either": True, "price": "1.5"}
    new = from_json({"depot:values": values})
    for _ in range(1500):
        rows = {name: body for name, body in (rows | dict(changed_rows(old, new))).items() if body}
        ordered = sorted(rows.items(), key=lambda row: len(row[0]))
        assert to_json(read_rows(depot_schema(), ordered)) == to_json(new)
        old, new = new, apply_edits(new, [as_edit(*random_edit(chance))])
