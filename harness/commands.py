"""Runs `keyturn` commands in the test's own process, which saves starting an interpreter."""

import contextlib
import io
import os
import sys
from dataclasses import dataclass
from unittest import mock

from keyturn.cli.main import main


@dataclass(frozen=True)
class Outcome:
    status: int
    output: str
    errors: str

    def succeeded(self):
        """Return the output of a command that must have succeeded."""
        assert self.status == 0, self.errors
        return self.output

    def failed(self, status=1):
        """Return the message of a command that must have failed, and printed nothing else."""
        assert (self.status, self.output) == (status, ""), self.errors
        assert "internal error" not in self.errors
        return self.errors


def keyturn(*words, **environment):
    output = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with (
        mock.patch.object(sys, "argv", ["keyturn", *map(str, words)]),
        mock.patch.dict(os.environ, environment),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            main()
            status = 0
        except SystemExit as ending:
            status = ending.code or 0
    return Outcome(status, output.buffer.getvalue().decode(), errors.getvalue())
