"""Every kind of key that ssh-keygen writes can log in to a fleet."""

import base64
import subprocess

import pytest

from harness.paths import needs_program
from keyturn.rollover import Host
from keyturn.rollover.errors import NodeError
from keyturn.rollover.netconf.private_keys import read_private_key

pytestmark = needs_program("ssh-keygen")


def generate(file, *options, passphrase="", comment=""):
    """Return the public key's data."""
    words = ["ssh-keygen", "-q", "-a", "1", "-N", passphrase, "-C", comment, "-f", file, *options]
    subprocess.run(words, check=True)
    return file.with_suffix(".pub").read_text().split()[1]


def read(file, password=None):
    return next(iter(read_private_key(Host("leaf", "127.0.0.1", password=password), file)), None)


def data_of(key):
    return base64.b64encode(key.public_data).decode()


@pytest.mark.parametrize("kind", ["ecdsa", "ed25519"])
@pytest.mark.parametrize("comment", ["", *("x" * n + "é" for n in range(8))])
def test_the_comment_and_the_padding_after_it_do_not_matter(kind, comment, tmp_path):
    public = generate(tmp_path / "key", "-t", kind, comment=comment)
    assert data_of(read(tmp_path / "key")) == public


@pytest.mark.parametrize("form", ["RFC4716", "PEM", "PKCS8"])
@pytest.mark.parametrize("kind", [("rsa", "-b", "1024"), ("ecdsa", "-b", "384")], ids=str)
def test_each_format_is_read_with_its_passphrase_and_however_it_was_saved(kind, form, tmp_path):
    file = tmp_path / "key"
    public = generate(file, "-m", form, "-t", *kind, passphrase="open sesame")
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    key = read(file, "open sesame")
    assert data_of(key) == public and key.sign(b"a challenge")
    assert read(file) is None, "ssh-agent may hold it"
    with pytest.raises(NodeError, match="ansible_password does not unlock it"):
        read(file, "wrong")


def test_a_certificate_beside_the_key_is_offered(tmp_path):
    generate(tmp_path / "key", "-t", "ed25519")
    generate(tmp_path / "ca", "-t", "ed25519")
    subprocess.run(["ssh-keygen", "-qs", "ca", "-I", "me", "key.pub"], cwd=tmp_path, check=True)
    assert read(tmp_path / "key").algorithm == b"ssh-ed25519-cert-v01@openssh.com"


def test_a_public_key_is_refused_by_name(tmp_path):
    generate(tmp_path / "key", "-t", "ed25519")
    with pytest.raises(NodeError, match=r"key\.pub is not a private key"):
        read(tmp_path / "key.pub")
