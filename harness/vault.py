"""A real Vault server in its mode for development, on loopback."""

import contextlib
import socket
import subprocess

import hvac
import pytest

from harness.paths import ROOT, find_program
from harness.waiting import wait_until
from keyturn.lab.ports import free_ports


@contextlib.contextmanager
def vault_server(directory):
    """Yield a client with the root token. `.ci/run` installs the program into .uv/vault."""
    if not (program := find_program("vault") or next(ROOT.glob(".uv/vault/bin/vault"), None)):
        pytest.skip("needs the program vault")
    (port,) = free_ports(1, socket.SOCK_STREAM)
    address = f"-dev-listen-address=127.0.0.1:{port}"
    variables = {"HOME": str(directory), "VAULT_DEV_ROOT_TOKEN_ID": "root-token"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([program, "server", "-dev", address], env=variables, **quiet) as server:
        try:
            client = hvac.Client(f"http://127.0.0.1:{port}", "root-token")

            def is_ready():
                with contextlib.suppress(OSError, hvac.exceptions.VaultError):
                    return client.secrets.kv.v2.create_or_update_secret("ready", {"a": 1})

            wait_until(is_ready, "Vault", 60)
            yield client
        finally:
            server.kill()
