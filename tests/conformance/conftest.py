import pytest

from tests.support.netconf import DepotServer


@pytest.fixture(scope="module")
def depot_server(tmp_path_factory):
    with DepotServer(tmp_path_factory.mktemp("depot")) as server:
        yield server


@pytest.fixture
def nc(depot_server):
    """The only NETCONF session of a server that has no configuration."""
    return depot_server.reset()


@pytest.fixture
def other(depot_server, nc):
    """A second NETCONF session, of another user."""
    return depot_server.connect(user="bob")
