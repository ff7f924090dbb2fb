"""keyturn's own YANG modules, and the manual's trees of them."""

from keyturn_models import OWN_DIRECTORY
from tests.support.model_trees import PAGE, current_page, pyang


def test_the_modules_are_clean_under_lint():
    modules = sorted(OWN_DIRECTORY.glob("keyturn-*.yang"))
    assert modules
    result = pyang("--lint", *modules)
    # Clients know RFC 5277's operation by this module name, which is older than the rule.
    allowed = f"{OWN_DIRECTORY}/notifications.yang:1: warning: RFC 8407: 4.1: no module name prefix"
    complaints = [line for line in result.stderr.splitlines() if not line.startswith(allowed)]
    assert (result.returncode, complaints) == (0, [])


def test_the_manual_shows_the_current_trees():
    assert "+--ro send-key-id?" in PAGE.read_text()
    assert PAGE.read_text() == current_page(), "run: python -m tests.support.model_trees"
