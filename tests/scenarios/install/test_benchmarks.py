"""The benchmarks run and check their answers. No test judges their figures."""

import os
import re
import subprocess
import sys

from harness.paths import ROOT
from tests.support.docs import code_blocks


def works(table):
    """The first cell of each row, without its numbers."""
    return {re.sub(r"\d[\d,]*", "N", work) for work in re.findall(r"^\| (.*?) \|", table, re.M)}


def test_the_manuals_quick_run_prints_rows_that_the_manual_has():
    [_, quick] = code_blocks("docs/performance.md")
    options = re.fullmatch(r'make bench BENCH="(.*)"\n', quick)[1].split()
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks", *options],
        cwd=ROOT,
        env={name: value for name, value in os.environ.items() if "KEYTURN" not in name},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    printed = works(done.stdout)
    assert len(printed) > 10 and printed <= works((ROOT / "docs/performance.md").read_text())
