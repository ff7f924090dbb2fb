"""Confirmed commits and the startup datastore, seen in the packets that a real node signs."""

import socket

import pytest

from harness.node import Node
from keyturn.demo import documents
from keyturn.lab.ports import free_ports
from tests.support.netconf import DEADLINE, Client, copy_config, edit_config, get_config, texts

SECOND_KEY = documents.key(2, "second secret")


class Signer:
    """A node with one link, at whose far end the test listens."""

    def __init__(self, node, listener):
        self.node, self._listener = node, listener
        own_port, flood_port = free_ports(2)
        link = documents.link("n", 1, own_port, listener.getsockname()[1], flood_port)
        with self.connect() as client:
            client.ok(edit_config(documents.key(1, "first secret") + link))

    def connect(self):
        return Client(self.node.netconf_port, "admin", self.node.password)

    def next_key(self):
        """Return the outer key id of the next packet."""
        return self._listener.recv(2000)[6]

    def moves_to(self, key_id):
        return any(self.next_key() == key_id for _ in range(DEADLINE))

    def crash_and_start(self):
        self.node.kill()
        self._listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            while True:
                self.next_key()
        self._listener.settimeout(DEADLINE)
        self.node.start()

    def try_second_key(self, client, more=""):
        client.ok(edit_config(SECOND_KEY, "candidate"))
        client.ok(f"<commit><confirmed/>{more}</commit>")
        assert self.moves_to(2)


def signer_in(directory, *arguments):
    with Node(directory / "node", *arguments) as node, socket.socket(type=socket.SOCK_DGRAM) as end:
        end.bind(("127.0.0.1", 0))
        end.settimeout(DEADLINE)
        yield Signer(node, end)


@pytest.fixture(scope="module")
def signer(tmp_path_factory):
    yield from signer_in(tmp_path_factory.mktemp("rollback"))


@pytest.fixture
def signer_with_startup(tmp_path):
    yield from signer_in(tmp_path, "--startup")


@pytest.mark.parametrize(
    "ending",
    [
        pytest.param(lambda client: client.ok("<cancel-commit/>"), id="cancel"),
        pytest.param(Client.drop, id="drop"),
        pytest.param(
            lambda c: c.ok("<commit><confirmed/><confirm-timeout>1</confirm-timeout></commit>"),
            id="timeout",
        ),
    ],
)
def test_the_router_goes_back_to_its_old_key(signer, ending):
    with signer.connect() as client:
        signer.try_second_key(client)
        ending(client)
        assert signer.moves_to(1)


def test_after_a_crash_not_one_packet_has_the_unconfirmed_key(signer):
    with signer.connect() as client:
        signer.try_second_key(client, "<persist>token</persist>")
        signer.crash_and_start()
    assert signer.next_key() == 1


def test_with_a_distinct_startup_only_the_saved_key_survives(signer_with_startup):
    signer = signer_with_startup
    with signer.connect() as client:
        client.ok(copy_config("<running/>", "startup"))
        client.ok(edit_config(SECOND_KEY))
        assert signer.moves_to(2)
    signer.crash_and_start()
    assert signer.next_key() == 1
    with signer.connect() as client:
        client.ok("<delete-config><target><startup/></target></delete-config>")
        left = client.data(get_config("startup"))
        assert (texts(left, "key-id"), texts(left, "user/name")) == ([], ["admin"])
