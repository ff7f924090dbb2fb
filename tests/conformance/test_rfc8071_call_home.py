"""RFC 8071: the server opens the TCP connection, and the roles in SSH stay as they are."""

import socket

import paramiko
import pytest

from harness.waiting import wait_until
from tests.support.netconf import DEADLINE, DepotServer


@pytest.fixture
def manager():
    """The socket of a client that does not listen yet."""
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(DEADLINE)
        yield listener


@pytest.fixture
def server(tmp_path):
    with DepotServer(tmp_path) as server:
        yield server


def test_a_call_is_made_again_until_it_is_answered_and_after_each_session(server, manager, caplog):
    # Not in a fixture: pytest captures nothing that is logged between set-up and the test.
    server.call(server.netconf.call_home, *manager.getsockname())
    wait_until(lambda: "cannot call" in caplog.text, "a warning")
    manager.listen()
    client = server.connect(sock=manager.accept()[0])
    client.edit("<name>north</name>")
    client.drop()
    assert server.connect(sock=manager.accept()[0]).depot() == "<name>north</name>"


def test_the_called_client_sees_the_host_key_and_must_still_log_in(server, manager):
    manager.listen()
    server.call(server.netconf.call_home, *manager.getsockname())
    with pytest.raises(paramiko.AuthenticationException):
        server.connect(sock=manager.accept()[0], password="wrong")
    called, calling = server.connect(sock=manager.accept()[0]), server.connect()
    assert called.transport.get_remote_server_key() == calling.transport.get_remote_server_key()
