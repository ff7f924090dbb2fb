"""Where secrets are kept."""

import json
import stat

import pyrage
import pytest

from harness.vault import vault_server
from harness.waiting import wait_until
from keyturn.rollover import FleetError, Secret, StoredKey
from keyturn.rollover.stores.age import AgeStore
from keyturn.rollover.stores.command import CommandStore
from keyturn.rollover.stores.vault import VaultStore

KEYS = [
    StoredKey(chain, 7, "hmac-sha-256", Secret(secret), 1.9e9)
    for chain, secret in (("rift", b"MARKED-one"), ("rift", b"\0hex:"), ("../a b/é?#%", b"# x"))
]


def keeps_all(store):
    store.put(KEYS[:1])
    store.put(KEYS)
    assert [store.get(k.chain, 7, k.secret.check_value) for k in KEYS] == [k.secret for k in KEYS]
    assert store.get("rift", 7, b"abc") is None


def failure(store):
    with pytest.raises(FleetError) as error:
        store.put(KEYS[:1])
    assert "MARKED" not in str(error.value)
    return str(error.value)


def test_a_command(tmp_path):
    file = tmp_path / "kept"
    keeps_all(CommandStore(("tee", "-a", str(file)), ("cat", str(file))))
    fields = {"chain", "key-id", "algorithm", "secret", "check-value", "created"}
    assert json.loads(file.read_text().splitlines()[0]).keys() == fields
    assert "status 3" in failure(CommandStore(("sh", "-c", "cat >&2; exit 3")))
    assert "cannot be run" in failure(CommandStore((str(tmp_path / "none"),)))


def test_age_files_need_no_identity_to_write(tmp_path):
    identity, other = (pyrage.x25519.Identity.generate() for _ in range(2))
    (file := tmp_path / "identity").write_text(f"# a comment\r\n{identity}\r\n")
    recipients = (str(identity.to_public()),)
    AgeStore(tmp_path / "s", recipients).put(KEYS[:1])
    keeps_all(store := AgeStore(tmp_path / "s", recipients, file))
    files = list((tmp_path / "s").glob("*/*.age"))
    assert len(files) == 3 and {stat.S_IMODE(each.stat().st_mode) for each in files} == {0o600}
    assert not any(b"MARKED" in each.read_bytes() for each in files)
    file.write_text(str(other))
    with pytest.raises(FleetError, match="does not open"):
        store.get("rift", 7, KEYS[0].secret.check_value)


def test_vault_also_with_a_conflict_an_expired_token_and_a_seal(tmp_path, monkeypatch):
    with vault_server(tmp_path) as root:
        monkeypatch.setenv("VAULT_ADDR", root.url)
        monkeypatch.setenv("VAULT_TOKEN", root.token)
        keeps_all(VaultStore())
        path = f"taken/rift/7-{KEYS[0].secret.check_value.hex()}"
        root.secrets.kv.v2.create_or_update_secret(path, {"secret": "another's"})
        assert "conflicts" in failure(VaultStore(path="taken"))
        assert "no KV engine" in failure(VaultStore(mount="none"))
        short = root.auth.token.create(ttl="1s")["auth"]["client_token"]
        monkeypatch.setenv("VAULT_TOKEN", short)
        root.token = short
        wait_until(lambda: not root.is_authenticated(), "the token to expire")
        assert "expired" in failure(VaultStore())
        root.token = "root-token"
        root.sys.seal()
        assert "sealed" in failure(VaultStore())
    assert "cannot be reached" in failure(VaultStore())
