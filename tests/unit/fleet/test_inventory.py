"""Ansible inventories, as people write them."""

import json
import os
import subprocess

import pytest

from harness.paths import BIN
from keyturn.rollover import Fleet, FleetError, read_inventory
from tests.support.docs import code_blocks

YAML = """\
# The fabric.
all:
  vars: {ansible_user: nobody, ansible_port: 8830}
  hosts:
    lonely: {ansible_host: "2001:db8::1", ansible_password: "007"}
  children:
    fabric:
      vars: {ansible_user: operator, ansible_password: "for all"}
      children:
        spines:
          hosts:
            spine[a:b]:
            spinec:831:
          vars: {ansible_password: "for spines"}
        leaves:
          hosts:
            leaf[08:10]:
            leaf11: {ansible_ssh_host: 192.0.2.11, ansible_password: "a#b 'c'"}
    urgent:
      hosts: {lonely: , leaf08: }
      vars: {ansible_user: urgent, ansible_group_priority: 9}
"""
INI = """\
; The fabric.
lonely ansible_host=2001:db8::1 ansible_password=007

[spines]
spine[a:b]
spinec:831  # The odd one.
[leaves]
leaf[08:10]
leaf11 ansible_ssh_host=192.0.2.11 ansible_password="a#b 'c'"
[urgent]
lonely
leaf08
[fabric:children]
spines
leaves
[spines:vars]
ansible_password = for spines
[fabric:vars]
ansible_user=operator
ansible_password='for all'
[urgent:vars]
ansible_user=urgent
ansible_group_priority=9
[all:vars]
ansible_user=nobody
ansible_port=8830
"""
EXPECTED = {
    "lonely": ("2001:db8::1", 8830, "urgent", "007"),
    "spinea": ("spinea", 8830, "operator", "for spines"),
    "spineb": ("spineb", 8830, "operator", "for spines"),
    "spinec": ("spinec", 831, "operator", "for spines"),
    "leaf08": ("leaf08", 8830, "urgent", "for all"),
    "leaf09": ("leaf09", 8830, "operator", "for all"),
    "leaf10": ("leaf10", 8830, "operator", "for all"),
    "leaf11": ("192.0.2.11", 8830, "operator", "a#b 'c'"),
}


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)
    return file


def logins(file):
    return {h.name: (h.address, h.port, h.user, h.password) for h in read_inventory(file)}


def ansible(program, *words, **options):
    environment = {"HOME": str(options["cwd"]), "LANG": "C.UTF-8", "PATH": os.defpath}
    options |= {"env": environment, "stdin": subprocess.DEVNULL, "capture_output": True}
    return subprocess.run([BIN / program, *words], check=True, text=True, **options).stdout


@pytest.mark.parametrize(("name", "text"), [("a.yml", YAML), ("hosts", YAML), ("hosts", INI)])
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\n"), ("utf-16", "\r\n")])
def test_either_format_saved_on_any_system_gives_the_same_hosts(
    tmp_path, name, text, encoding, ending
):
    (tmp_path / name).write_bytes(text.replace("\n", ending).encode(encoding))
    assert logins(tmp_path / name) == EXPECTED


def test_the_value_that_wins_is_the_one_that_ansible_chooses(tmp_path):
    file = write(tmp_path / "hosts", INI)
    write(tmp_path / "group_vars" / "all.yml", "ansible_port: 1\nansible_password: least")
    write(tmp_path / "group_vars" / "leaves" / "b.yaml", "ansible_user: second")
    write(tmp_path / "group_vars" / "leaves" / "a.yaml", "ansible_user: first")
    write(tmp_path / "host_vars" / "spinec", "ansible_port: 2")
    listed = json.loads(ansible("ansible-inventory", "-i", file, "--list", cwd=tmp_path))
    names = ("ansible_port", "ansible_user", "ansible_password")
    theirs = {h: [v[name] for name in names] for h, v in listed["_meta"]["hostvars"].items()}
    assert {name: list(login[1:]) for name, login in logins(file).items()} == theirs


def test_what_ansible_vault_encrypted_is_opened(tmp_path, monkeypatch):
    password = write(tmp_path / "password", "open sesame\n")
    words = ["encrypt_string", "--vault-password-file", password, "pässword"]
    value = ansible("ansible-vault", *words, cwd=tmp_path)
    file = write(tmp_path / "hosts", 'a ansible_password="{{ hidden }}"')
    write(tmp_path / "host_vars" / "a.yml", f"hidden: {value}")
    monkeypatch.delenv("ANSIBLE_VAULT_PASSWORD_FILE", raising=False)
    with pytest.raises(FleetError, match="Set ANSIBLE_VAULT_PASSWORD_FILE"):
        read_inventory(file)
    monkeypatch.setenv("ANSIBLE_VAULT_PASSWORD_FILE", str(password))
    assert read_inventory(file)[0].password == "pässword"
    password.write_text("open barley")
    with pytest.raises(FleetError, match="ansible_password: no password opens"):
        read_inventory(file)


def test_the_manuals_inventory_is_read_with_its_password_from_the_environment(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("SPINE_PASSWORD", "{{ not a template }}")
    spine, *leaves = read_inventory(
        write(tmp_path / "hosts", code_blocks("docs/fleets.md", "ini")[0])
    )
    assert spine.password == "{{ not a template }}" and "template" not in repr(spine)
    assert (len(leaves), leaves[0].address) == (16, "leaf01.example.net")
    assert leaves[0].private_key_file.is_absolute()


def test_unsafe_text_and_variables_that_are_not_needed_are_not_templates(tmp_path):
    text = "all: {hosts: {a: {ansible_password: !unsafe '{{ x }}', other: '{{ y | z }}'}}}"
    assert read_inventory(write(tmp_path / "a.yaml", text))[0].password == "{{ x }}"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.yaml", "", "There is no host"),
        ("a.yaml", "- SECRET", "must be a mapping"),
        ("a.yaml", "all:\n  hosts:\n    a:\n      ansible_password: *SECRET\n", "line 4"),
        ("a.yaml", "all:\n\thosts: SECRET", "line 2, column 1"),
        ("a.yaml", "all:\n  hosts: {a: }\n  hosts: {b: }", "line 3, column 3: a key is repeated"),
        ("a.yaml", "plugin: no.such.plugin", "plugin is not installed"),
        ("a.yaml", "all: {host: {a: }}", "has 'host'"),
        ("a.yaml", "all: {hosts: [a, b]}", "hosts must be a mapping"),
        ("a.yaml", "all: &loop {children: {again: *loop}}", "nested too deeply"),
        ("a.yaml", "[" * 5000, "not valid YAML"),
        ("a.yaml", "all: {hosts: {a: {ansible_password: [SECRET]}}}", "must be one value"),
        ("a.yaml", "all: {hosts: {a: !!python/object/apply:os.getpid []}}", "not valid YAML"),
        ("a.yaml", 'all: {hosts: {"a\\ec": }}', "cannot be the name"),
        ("hosts", "a\nb ansible_password='SECRET", "line 2: no closing quotation"),
        ("hosts", "a ansible_password=two SECRET", "line 1: a variable is written name=value"),
        ("hosts", "[a:variables]", "line 1: a section is"),
        ("hosts", "a ansible_port=SECRET", "a: the inventory's ansible_port must be a number"),
        ("hosts", "a ansible_host_key_checking=maybe", "true or false"),
        (
            "hosts",
            "a ansible_password='{{ \"SECRET\" | nothing }}'",
            "a: the inventory's ansible_password",
        ),
        ("hosts", "a ansible_user={{b}} b={{b}}{{b}}", "by means of itself"),
        ("hosts", "a ansible_user={{absent}}", "absent, which is not set"),
        ("hosts", "[a:children]\nb\n[b:children]\na\n[b]\nhost", "among its own children"),
        ("hosts", "a[1:999999999999]", "more than 100,000 hosts"),
        ("hosts", "a[1:999][1:999][1:999]", "more than 100,000 hosts"),
        ("hosts", "a[9:1]", "ends before it begins"),
        ("hosts", "a ansible_host=x\nb ansible_host=x", "a and b are the same host"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_and_no_password_is_quoted(tmp_path, name, text, cause):
    with pytest.raises(FleetError) as error:
        Fleet.from_inventory(write(tmp_path / name, text))
    assert cause in str(error.value) and "SECRET" not in str(error.value).upper()


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("lonely", "lonely"),
        ("spines, leaf11", "leaf11 spinea spineb spinec"),
        ("spines:lonely", "lonely spinea spineb spinec"),
        ("leaf1*", "leaf10 leaf11"),
        ("!fabric", "lonely"),
        ("spines[0],~leaf.8", "leaf08 spinea"),
        ("@{}", "leaf09 lonely"),
        ("&urgent,leaves", "leaf08"),
        ("all,!leaves,!spines", "lonely"),
    ],
)
def test_patterns_pick_hosts(tmp_path, pattern, names):
    limit = pattern.format(write(tmp_path / "retry", "leaf09\nlonely\n"))
    fleet = Fleet.from_inventory(write(tmp_path / "hosts", INI), limit=limit)
    assert sorted(host.name for host in fleet.hosts) == names.split()


@pytest.mark.parametrize("choice", [{"limit": "spines,laef"}, {"limit": ""}, {"skip": ["all"]}])
def test_a_choice_of_hosts_with_a_slip_in_it_is_refused(tmp_path, choice):
    with pytest.raises(FleetError, match=r"[nN]o host"):
        Fleet.from_inventory(write(tmp_path / "hosts", INI), **choice)


def test_a_directory_with_a_script_a_plugin_and_all_of_jinja(tmp_path):
    answer = {"dynamic": {"hosts": ["d.example.net"]}, "_meta": {"hostvars": {}}}
    write(tmp_path / "i" / "1.sh", f"#!/bin/sh\necho '{json.dumps(answer)}'").chmod(0o700)
    write(tmp_path / "i" / "2", "[leaf-1]\ns:1\n[other]\ns:2\n[other:vars]\nansible_user=u # v")
    write(tmp_path / "i" / "3.yml", "plugin: constructed\ncompose: {ansible_port: 40 + 2}")
    password = "{% if true %}{{ inventory_hostname_short | upper }}{% endif %}"
    write(tmp_path / "i" / "group_vars" / "all.yml", f"ansible_password: '{password}'")
    assert logins(tmp_path / "i") == {
        "d.example.net": ("d.example.net", 42, None, "D"),
        "s": ("s", 42, "u # v", "S"),
    }
    write(tmp_path / "i" / "4.yml", "all: {hosts: {SECRET")
    with pytest.raises(FleetError, match=r"4\.yml, line \d"):
        read_inventory(tmp_path / "i")


def test_ansible_cfg_counts_but_cannot_turn_host_key_checks_off(tmp_path, monkeypatch):
    password = write(tmp_path / "password", "open sesame")
    words = ["encrypt_string", "--vault-id", f"lab@{password}", "hidden"]
    value = ansible("ansible-vault", *words, cwd=tmp_path)
    write(tmp_path / "host_vars" / "a.yml", f"ansible_password: {value}")
    settings = f"vault_identity_list=lab@{password}\nremote_user=u\nhost_key_checking=false"
    write(tmp_path / "ansible.cfg", f"[defaults]\n{settings}")
    monkeypatch.chdir(tmp_path)
    line = "a keyturn_model=junos keyturn_peer_names=192.0.2.1,10.0.0.1"
    (host,) = read_inventory(write(tmp_path / "hosts", line))
    assert (host.user, host.password, host.check_host_key) == ("u", "hidden", True)
    assert (host.model, host.peer_names) == ("junos", ("192.0.2.1", "10.0.0.1"))
