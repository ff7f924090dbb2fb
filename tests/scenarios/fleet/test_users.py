"""`keyturn user` with an inventory."""

import io
import sys

from harness.commands import keyturn
from harness.fleet import write_inventory
from harness.node import Node


def test_users_change_on_all_nodes_or_on_none(tmp_path, monkeypatch):
    def user(*words, password="", at=None):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(password.encode())))
        return keyturn("user", *words, *(["--dir", at.directory] if at else ["-i", inventory]))

    def logins(password):
        with a.client(name, password) as first, b.client(name, password) as second:
            return [each.get("/restconf").status_code for each in (first, second)]

    name = "o'<&>/,"
    with Node(tmp_path / "a") as a, Node(tmp_path / "b", "--startup") as b:
        inventory = write_inventory(tmp_path / "i.yaml", {"a": a.variables, "b": b.variables})
        user("add", name, password="first-password", at=a).succeeded()
        refused = user("password", name, password="second-password").failed()
        assert "b: there is no user" in refused and "Nothing was changed" in refused
        assert (
            "exists already" in user("add", name, "--group", "key-operators", password="x").failed()
        )
        assert "1 of 2" in user("add", name, password="first-password").succeeded()
        assert logins("first-password") == [200, 200]
        user("password", name, password="second-password").succeeded()
        b.stop(), b.start()
        assert logins("second-password") == [200, 200]
        inventory = write_inventory(inventory, {"a": a.variables, "b": b.variables})
        assert "lock everybody out" in user("remove", "admin").failed()
        assert "2 of 2" in user("remove", name).succeeded()
        assert "0 of 2" in user("remove", name).succeeded()
        assert logins("second-password") == [401, 401]
        assert "Give either" in keyturn("user", "remove", name).failed(2)
