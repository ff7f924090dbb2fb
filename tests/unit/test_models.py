"""keyturn's own YANG modules, and the manual's trees of them."""

from keyturn_models import OWN_DIRECTORY
from tests.support.model_trees import PAGE, current_page, pyang


def test_the_modules_are_clean_under_lint():
    modules = sorted(OWN_DIRECTORY.glob("keyturn-*.yang"))
    assert modules
    result = pyang("--lint", *modules)
    assert (result.returncode, result.stderr) == (0, "")


def test_the_manual_shows_the_current_trees():
    assert "+--ro send-key-id?" in PAGE.read_text()
    assert PAGE.read_text() == current_page(), "run: python -m tests.support.model_trees"
