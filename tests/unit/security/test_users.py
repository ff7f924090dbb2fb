"""Passwords, logins, the last administrator and the audit log."""

import asyncio
import json
import time

import pytest
from passlib.hash import md5_crypt, sha256_crypt, sha512_crypt

from keyturn.datastore.confirmation import Confirm
from keyturn.datastore.locks import Name
from keyturn.engine.edit import Operation
from keyturn.security import audit, logins, passwords
from tests.support.keyed import in_process
from tests.support.secured import NACM, SYSTEM, refusal, rule, secured, session, staff, tree, users

USERS = f"/{SYSTEM}/authentication/user"
DEPOT = {"depot:depot": {"name": "north"}}


def ann(password):
    return users({"name": "ann", "password": password})


async def stored(node, source=Name.RUNNING):
    return (await node.read(source=source))[SYSTEM]["authentication"]["user"][1]["password"]


@pytest.fixture
def no_delay(monkeypatch):
    monkeypatch.setattr(logins, "FIRST_DELAY", 0)
    # However slow the machine, a test stays within one report and one memory of failures.
    monkeypatch.setattr(logins, "_REPORT_EVERY", 3600)
    monkeypatch.setattr(logins, "FORGIVEN_AFTER", 3600)


@pytest.mark.parametrize("native", [True, False])
def test_hashes_agree_with_libpass_with_and_without_the_c_library(monkeypatch, native):
    if not native:
        monkeypatch.setattr(passwords, "_system_crypt", lambda: None)
    monkeypatch.setattr(passwords, "ROUNDS", 1000)
    assert sha512_crypt.verify("pässword", passwords.hash_password("pässword"))
    for scheme in (sha256_crypt, sha512_crypt):
        made = scheme.using(rounds=5000).hash("pässword")
        assert passwords.verify_password("pässword", made)
        assert not passwords.verify_password("password", made)
        assert not passwords.verify_password("pässword\0more", made)


@in_process
async def test_a_clear_password_is_hashed_on_arrival_and_sending_it_again_changes_nothing(tmp_path):
    async with secured(tmp_path) as node:
        await node.merge(ann("$0$first"), target=Name.CANDIDATE)
        hashed = await stored(node, Name.CANDIDATE)
        assert sha512_crypt.verify("first", hashed)
        await node.writes.commit(session("admin"))
        await node.merge(ann("$0$first"), "admin")
        assert await stored(node) == hashed


@in_process
async def test_users_given_the_right_change_their_own_password_and_no_other(tmp_path):
    own = rule("permit", "create update", path=f"{USERS}[name=$USER]/password")
    async with secured(tmp_path, staff(own)) as node:
        await node.merge(ann("$0$first"), "ann")
        hashed = await stored(node)
        await node.merge(ann("$0$first"), "ann")
        assert await stored(node) != hashed
        assert (await refusal(node.merge(ann("$0$first"), "bob"))).tag == "access-denied"


@in_process
async def test_unusable_credentials_are_refused_without_being_repeated(tmp_path):
    costly = "$6$rounds=999999999$salt$" + "x" * 86
    async with secured(tmp_path) as node:
        for given in ("$0$", "$0$" + "x" * 300, md5_crypt.hash("x"), costly):
            error = await refusal(node.merge(ann(given)))
            assert error.tag == "invalid-value" and "xxx" not in str(error)
        key = {"name": "k", "algorithm": "ssh-ed25519", "key-data": "c3NoLWVkMjU1MTkgQUFBQQ=="}
        error = await refusal(node.merge(users({"name": "ann", "authorized-key": [key]})))
        assert "not an SSH public key" in error.message


@in_process
async def test_a_changed_password_or_removed_user_is_forgotten_at_once(tmp_path, no_delay):
    async with secured(tmp_path, ann("$0$first")) as node:
        check = node.authenticator.check_password
        assert await check("ann", "first", "h")
        await node.merge(ann("$0$second"))
        assert not await check("ann", "first", "h")
        assert await check("ann", "second", "h")
        await node.delete(f"{USERS}[name='ann']")
        assert not await check("ann", "second", "h")


@in_process
async def test_an_unknown_name_costs_a_real_hash_and_a_good_login_only_one(tmp_path, monkeypatch):
    tried, verify = [], passwords.verify_password
    async with secured(tmp_path, users({"name": "admin", "password": "$0$right"})) as node:
        monkeypatch.setattr(
            passwords, "verify_password", lambda *given: tried.append(given[1]) or verify(*given)
        )
        check = node.authenticator.check_password
        began = time.monotonic()
        assert not await check("nobody", "right", "h")
        assert time.monotonic() - began >= logins.FIRST_DELAY * 0.9
        assert all(await asyncio.gather(*(check("admin", "right", "h") for _ in range(20))))
        assert await check("admin", "right", "h")
        decoy, real = tried
        assert real.startswith(decoy)


@in_process
async def test_a_storm_waits_behind_others_and_is_bounded(monkeypatch, no_delay, caplog):
    tried = []
    monkeypatch.setattr(passwords, "verify_password", lambda p, _: tried.append(p) or p == "right")
    checker = logins.PasswordChecker({"admin": "hash"}.get, list)
    assert not await checker.check("admin", "wrong", "stormy")
    storm = [checker.check("admin", f"guess {n}", "stormy") for n in range(3 * logins.MOST_WAITING)]
    verdicts = await asyncio.gather(*storm, checker.check("admin", "right", "calm"))
    assert verdicts == [False] * len(storm) + [True]
    assert tried[1] == "right" and len(tried) <= logins.MOST_WAITING + 1
    assert await checker.check("admin", "right", "stormy")
    assert len(caplog.records) == 1


@in_process
async def test_guesses_under_new_names_do_not_starve_one_who_mistyped(monkeypatch, no_delay):
    tried = []
    monkeypatch.setattr(passwords, "verify_password", lambda p, _: tried.append(p) or p == "right")
    checker = logins.PasswordChecker({"admin": "hash"}.get, list)
    assert not await checker.check("admin", "wrong", "shared")
    storm = [checker.check(f"name {n}", "guess", "shared") for n in range(50)]
    await asyncio.gather(checker.check("admin", "right", "shared"), *storm)
    assert tried.index("right") <= 2


@in_process
async def test_replacing_everything_keeps_users_and_rules_that_it_does_not_mention(tmp_path):
    async with secured(tmp_path, staff(rule("permit", module_name="depot"))) as node:
        before = await node.read()
        await node.merge(DEPOT, "ann", how=Operation.REPLACE)
        assert await node.read() == before | DEPOT
        await node.writes.copy(session("admin"), tree({SYSTEM: {"contact": "x"}}), Name.RUNNING)
        assert await node.read() == before | {SYSTEM: before[SYSTEM] | {"contact": "x"}}


@pytest.mark.parametrize("target", [Name.RUNNING, Name.STARTUP])
@in_process
async def test_the_last_administrator_cannot_be_locked_out(tmp_path, target):
    async with secured(tmp_path, distinct_startup=True) as node:
        for text in (
            f"/{NACM}",
            f"/{SYSTEM}",
            f"{USERS}[name='admin']/password",
            f"/{NACM}/groups/group[name='administrators']/user-name[.='admin']",
            f"/{NACM}/rule-list[name='administrators']",
        ):
            error = await refusal(node.delete(text, "admin", target))
            assert error.app_tag == "no-administrator", text
        await refusal(node.merge(ann("$0$x"), "admin", target, Operation.REPLACE))

        heir = {NACM: {"groups": {"group": [{"name": "administrators", "user-name": ["ann"]}]}}}
        await node.merge(ann("$0$x") | heir, "admin", target)
        await node.delete(f"{USERS}[name='admin']", "admin", target)


def audited(directory):
    lines = (directory / "node" / "audit.log").read_text().splitlines()
    return [json.loads(line) for line in lines]


@in_process
async def test_the_audit_log_says_who_changed_what_and_holds_no_value(tmp_path):
    async with secured(tmp_path, distinct_startup=True) as node:
        admin = session("admin")
        await node.edit(admin, "<bay><name>a\n\u2028b</name><pin>4711-4711</pin></bay>")
        await node.writes.copy(admin, Name.RUNNING, Name.STARTUP)
        await node.edit(admin, "<name>north</name>", target=Name.CANDIDATE)
        await node.writes.commit(admin, Confirm())
        await node.writes.cancel_commit(admin)
    first, *others = lines = audited(tmp_path)
    assert first.pop("time").endswith("Z")
    assert first == {
        "event": "commit",
        "user": "admin",
        "from": "192.0.2.7",
        "protocol": "netconf",
        "session": 5,
        "changes": [{"operation": "create", "path": "/depot:depot/bay[name='a\n\u2028b']"}],
    }
    assert [line["event"] for line in others] == ["save-startup", "commit", "rollback"]
    assert "4711-4711" not in str(lines)


@in_process
async def test_a_bulk_load_is_one_line_that_hides_no_user_and_old_lines_go(tmp_path, monkeypatch):
    bulk = {"depot:depot": {"bay": [{"name": f"{n}" + "x" * 400} for n in range(200)]}}
    async with secured(tmp_path) as node:
        await node.merge(bulk | users({"name": "eve"}))
        (line,) = audited(tmp_path)
        assert line["more-under"] == ["/depot:depot"] and "eve" in str(line["changes"])
        assert len(line["changes"]) == audit.MOST_PATHS + 1
        monkeypatch.setattr(audit, "LARGEST_FILE", 300)
        for number in range(30):
            await node.edit("admin", f"<capacity>{number}</capacity>")
    sizes = [file.stat().st_size for file in (tmp_path / "node").glob("audit.log*")]
    assert len(sizes) == len(audit.FILE_NAMES) and max(sizes) < 1000
