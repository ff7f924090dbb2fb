import pytest

import keyturn_models
from keyturn.engine.compiler.loader import load_schema
from keyturn.engine.errors import SchemaError
from keyturn.engine.validation import Validator

HEAD = 'module own { yang-version 1.1; namespace "urn:own"; prefix o; '


def load(directory, implement=None, **texts):
    for name, text in texts.items():
        (directory / f"{name}.yang").write_bytes(text.encode())
    files = sorted(directory.glob("*.yang"))
    return load_schema(keyturn_models.search_path(), implement or {}, files=files)


def test_a_module_saved_on_windows_loads_with_its_submodule(tmp_path):
    part = """submodule part { yang-version 1.1; belongs-to own { prefix p; }
        leaf a { type int8; default 0x10; } }"""
    schema = load(tmp_path, own=f"\ufeff{HEAD}\r\ninclude part;\r\n}}", part=part)
    assert (schema / "own:a").default == 16
    assert [part.name for part in schema.modules["own"].submodules] == ["part"]


def test_a_users_module_may_import_another_of_theirs(tmp_path):
    other = 'module zed { namespace "urn:z"; prefix z; revision 2020-01-01; leaf a { type int8; } }'
    own = HEAD + 'import zed { prefix z; } leaf b { type leafref { path "/z:a"; } } }'
    schema = load(tmp_path, own=own, zed=other)
    assert (schema / "own:b").type.target is schema / "zed:a"


def test_the_target_of_an_augment_is_implemented_too(tmp_path):
    body = 'import ietf-routing { prefix rt; } augment "/rt:routing" { leaf a { type int8; } } }'
    assert (load(tmp_path, own=HEAD + body) / "ietf-routing:routing/own:a").config


def test_a_copy_of_a_built_in_module_does_not_replace_it(tmp_path):
    copy = 'module ietf-key-chain { namespace "urn:x"; prefix x; revision 2099-01-01; }'
    schema = load(tmp_path, {"ietf-key-chain": ()}, **{"ietf-key-chain": copy})
    assert schema.modules["ietf-key-chain"].revision == "2017-06-15"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("leaf a { type nope; } }", r"own.yang:1.*nope"),
        ("import missing { prefix m; } }", "missing"),
        ("leaf a {", "own.yang"),
    ],
)
def test_a_wrong_module_is_refused_with_its_place(tmp_path, body, cause):
    with pytest.raises(SchemaError, match=cause):
        load(tmp_path, own=HEAD + body)


def test_large_standard_modules_compile():
    names = "ietf-interfaces ietf-ip ietf-routing ietf-access-control-list ietf-snmp ietf-vrrp"
    schema = load_schema(keyturn_models.search_path(), dict.fromkeys(names.split()))
    Validator(schema)
    assert (schema / "ietf-interfaces:interfaces/interface/ietf-ip:ipv4/enabled").default is True
