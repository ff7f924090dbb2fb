"""The user, groups and access rules that a new node starts with."""

import os
import secrets
from pathlib import Path
from typing import Any

from keyturn.engine.codec.json_reader import JsonReader
from keyturn.engine.edit import merge
from keyturn.engine.schema import Schema
from keyturn.engine.tree import Node
from keyturn.security import passwords
from keyturn.security.files import DirectoryError, write_file
from keyturn_common.files import KIB, UnreadableFile, read_text

ADMIN = "admin"
ADMINISTRATORS = "administrators"
KEY_OPERATORS = "key-operators"
MONITORS = "monitors"
PASSWORD_FILE = "admin.password"
PASSWORD_VARIABLE = "KEYTURN_PASSWORD"

_CHAINS = "/ietf-key-chain:key-chains"
_RIFT = "/keyturn-rift:rift"
_KEY_SELECTIONS = {
    "outer-keys": f"{_RIFT}/outer-authentication",
    "origin-keys": f"{_RIFT}/origin-authentication",
    "interface-keys": f"{_RIFT}/interface/outer-authentication",
    "daemon-keys": "/keyturn-daemons:daemons/daemon/use/active-key",
}
# These write no data themselves, so data rules do not stop them, yet they get in others' way.
_DISTURBING = (
    "lock",
    "commit",
    "cancel-commit",
    "discard-changes",
    "copy-config",
    "clear-statistics",
)


def _data_rule(name: str, path: str, operations: str, action: str = "permit") -> dict[str, str]:
    return {"name": name, "path": path, "access-operations": operations, "action": action}


def _disturbing(action: str) -> list[dict[str, str]]:
    return [
        {"name": rpc, "rpc-name": rpc, "access-operations": "exec", "action": action}
        for rpc in _DISTURBING
    ]


def _rule_lists(schema: Schema) -> list[dict[str, Any]]:
    write = "create update delete"
    key_rules = [
        _data_rule("key-wrap", f"{_CHAINS}/aes-key-wrap", write, "deny"),
        _data_rule("key-chains", _CHAINS, write),
        _data_rule(
            "check-values", f"{_CHAINS}/key-chain/key/keyturn-key-chain:check-value", "read"
        ),
        _data_rule(
            "past-check-values", "/keyturn-key-chain:key-history/key-chain/key/check-value", "read"
        ),
        *(_data_rule(name, path, write) for name, path in _KEY_SELECTIONS.items()),
    ]
    served = [rule for rule in key_rules if rule["path"].split("/")[1] in schema.root.by_member]
    rules = {
        ADMINISTRATORS: [{"name": "everything", "action": "permit"}],
        KEY_OPERATORS: [*served, *_disturbing("permit")],
        MONITORS: _disturbing("deny"),
    }
    return [{"name": group, "group": [group], "rule": rules[group]} for group in rules]


def with_defaults(schema: Schema, tree: Node, password_hash: str | None) -> Node:
    """Return a tree with the admin user, the groups and their rules, where it has not its own."""
    admin = {"name": ADMIN} | ({"password": password_hash} if password_hash else {})
    groups = [{"name": ADMINISTRATORS, "user-name": [ADMIN]}]
    members = {
        "ietf-system:system": {"authentication": {"user": [admin]}},
        "ietf-netconf-acm:nacm": {
            "groups": {"group": [*groups, {"name": KEY_OPERATORS}, {"name": MONITORS}]},
            "rule-list": _rule_lists(schema),
        },
    }
    return merge(JsonReader(schema).node(schema.root, members), tree)


def first_password(directory: Path) -> str:
    """Return the password from the environment, or else a random one, kept in the directory."""
    file = directory / PASSWORD_FILE
    if password := os.environ.get(PASSWORD_VARIABLE):
        source = PASSWORD_VARIABLE
        file.unlink(missing_ok=True)  # Left by a first start that did not finish.
    else:
        if not file.exists():
            write_file(file, f"{secrets.token_hex(12)}\n".encode())
        try:
            source, password = str(file), read_text(file, 64 * KIB).rstrip("\r\n")
        except UnreadableFile as error:
            raise DirectoryError(f"the password cannot be used: {error}") from None
    if fault := passwords.password_fault(password):
        raise DirectoryError(f"the password in {source} cannot be used: {fault}")
    return password
