"""How the fleet commands talk to whoever runs them."""

from __future__ import annotations

import gc
import json
import os
import resource
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

import typer

from keyturn.cli.failure import Failure

if TYPE_CHECKING:
    from keyturn.rollover import Audit, Fleet, Plan, Policy, Progress, Report, Secret


#: After so many nodes, a phase shows a count once a second.
_MOST_LINES = 20


class Console:
    """With JSON on standard output, all that is meant for people goes to standard error."""

    def __init__(self, as_json: bool, audits: bool = False) -> None:
        self._as_json, self._audits = as_json, audits
        self._out = sys.stderr if as_json else sys.stdout
        self._noted: set[str] = set()
        self._input_used = False
        self._counts: Counter[str] = Counter()
        self._last_line = 0.0

    @property
    def interactive(self) -> bool:
        return not self._input_used and sys.stdin is not None and sys.stdin.isatty()

    def say(self, lines: Iterable[str], stream: TextIO | None = None) -> None:
        from keyturn_common.text import printable

        _write("".join(f"{printable(line)}\n" for line in lines), stream or self._out)

    @contextmanager
    def fleet(
        self,
        file: Path,
        limit: str | None,
        skip: list[str] | None,
        workers: int,
        wait: float,
        policy: Policy | None = None,
    ) -> Iterator[Fleet]:
        from keyturn.rollover import Fleet, FleetError, Interrupted, Outcome, Report

        with suppress(ValueError, OSError):  # Each node takes a file descriptor.
            _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        gc.set_threshold(50_000, 20, 20)  # Reading a fleet makes many objects and few cycles.
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            with Fleet.from_inventory(
                file, limit=limit, skip=skip or (), workers=workers, lock_wait=wait, policy=policy
            ) as fleet:
                yield fleet
        except Interrupted as interruption:
            self.finish(interruption.report)
        except FleetError as error:
            if self._audits:  # Its status 1 means findings.
                raise Failure(str(error), exit_code=2) from None
            self.finish(Report(Outcome.REFUSED, errors=error.reasons))
        finally:
            signal.signal(signal.SIGTERM, before)

    def policy(self, file: Path) -> Policy:
        from keyturn.rollover import FleetError, read_policy

        try:
            return read_policy(file)
        except FleetError as error:
            raise Failure(str(error), exit_code=2) from None

    def warn(self, text: str) -> None:
        self.say([f"keyturn: warning: {text}"], sys.stderr)

    def print_json(self, members: object) -> None:
        _write(json.dumps(members, indent=2) + "\n", sys.stdout)

    def secrets(self, file: str | None) -> tuple[Secret, ...]:
        from keyturn.rollover import read_secrets

        self._input_used = file == "-"
        return () if file is None else read_secrets(file)

    def known_secrets(self, file: str | None) -> tuple[Secret, ...]:
        """Also those that `--secret-out` has moved to the file beside it."""
        from keyturn.rollover.secret_files import kept_secrets
        from keyturn.rollover.secret_out import previous_of

        given = self.secrets(file)
        return (*given, *kept_secrets(previous_of(Path(file)))) if file and file != "-" else given

    def progress(self, progress: Progress) -> None:
        from keyturn.rollover.output import progress_line

        phase, now = progress.phase, time.monotonic()
        if progress.node is None:
            self._counts.clear()
        elif progress.text != "failed" and (count := self._count(phase)) > _MOST_LINES:
            if now - self._last_line < 1:
                return
            progress = replace(progress, node=None, text=f"{count} nodes so far")
        self._last_line = now
        self.say([progress_line(progress)])

    def _count(self, phase: str) -> int:
        self._counts[phase] += 1
        return self._counts[phase]

    def confirm(self, plan: Plan) -> bool:
        from keyturn.rollover import FleetError
        from keyturn.rollover.output import plan_lines

        self.say(plan_lines(plan))
        self._note(plan.notes)
        _write("Go ahead? [y/N] ", self._out)
        answer = "" if self._input_used or sys.stdin is None else sys.stdin.readline()
        if not self.interactive:
            _write("\n", self._out)
        if not answer:
            raise FleetError("There is nobody to confirm the plan. Give --yes to go ahead.")
        return answer.strip().lower() in ("y", "yes")

    def _note(self, notes: Iterable[str]) -> None:
        self.say(f"Note: {note}" for note in notes if note not in self._noted)
        self._noted.update(notes)

    def finish(self, report: Report) -> NoReturn:
        from keyturn.rollover import Outcome, output

        if self._as_json:
            self.print_json(output.report_json(report))
        elif report.plan and report.outcome is Outcome.PLANNED:
            self.say(output.plan_lines(report.plan))
        self._note(report.notes)
        self.say((f"keyturn: {error}" for error in report.errors), sys.stderr)
        self.say([output.verdict(report)], self._out if report.ok else sys.stderr)
        raise typer.Exit(report.outcome.exit_code)

    def finish_audit(self, audit: Audit) -> NoReturn:
        from keyturn.rollover import output

        if self._as_json:
            self.print_json(output.audit_json(audit))
        else:
            self.say(output.audit_lines(audit))
        raise typer.Exit(0 if audit.ok else 1)


def _write(text: str, stream: TextIO) -> None:
    """A reader that has gone away is no reason to stop a rollover."""
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
