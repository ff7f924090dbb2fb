"""Reads the examples out of the manual, so that tests run what it shows."""

import re

from harness.paths import ROOT


def code_blocks(page, language="sh"):
    """Return the text of each fenced block of one language in a page, such as docs/fleets.md."""
    text = (ROOT / page).read_text()
    blocks = re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    assert blocks, f"{page} has no {language} block"
    return blocks
