import pytest

from harness.fleet import harm, wait_for_hellos


@pytest.fixture
def unharmed(lab):
    """Fails a test that costs its module's lab a flap or an authentication error."""
    before = harm(lab.wait_until_up())
    yield
    wait_for_hellos(lab)
    assert harm(lab) == before
