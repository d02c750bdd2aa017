"""Reports on stdout; messages, warnings and progress on stderr."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from semilong.common.errors import FitError, SemilongError, listing

if TYPE_CHECKING:
    from rich.status import Status

    from semilong.report.document import Document

MOST_FAILURES_LISTED = 20


def say(label: str, message: object, colour: str) -> None:
    """One message. It is never wrapped, so that it can be searched for in a log."""
    shown = "".join(map(_visible, str(message)))
    click.echo(
        f"{click.style(label, fg=colour, bold=True)} {shown}",
        err=True,
        color=False if os.environ.get("NO_COLOR") else None,
    )


def _visible(char: str) -> str:
    """Escapes a control character from a user's file, which the terminal would obey."""
    if char.isprintable() or char == "\n":
        return char
    return repr(char)[1:-1]


def warn_all(warnings: Iterable[str], prefix: str = "") -> None:
    for warning in warnings:
        say("Warning:", prefix + warning, "yellow")


def explained(error: Exception) -> SemilongError:
    """Any failure as one that a user can read."""
    if isinstance(error, SemilongError):
        return error
    if isinstance(error, MemoryError):
        return FitError(
            "The machine ran out of memory. "
            "Use fewer terms or a simpler correlation, or more memory."
        )
    if os.environ.get("SEMILONG_DEBUG"):
        raise error
    return FitError(
        f"semilong met a fault of its own ({type(error).__name__}: {error}). "
        "Please report it, with the output of the same command under SEMILONG_DEBUG=1."
    )


class Failures:
    """Reports each failure among `count` specs as it comes, and keeps the exit code."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.code = 0
        self.described: dict[str, dict[str, object]] = {}  # by spec, as --json prints them

    @contextmanager
    def of(self, path: Path) -> Iterator[None]:
        """A failure inside is put down to the spec at `path`, and the command goes on."""
        try:
            yield
        except BrokenPipeError:
            raise
        except Exception as failure:
            self._report(path, explained(failure))

    def _report(self, path: Path, error: SemilongError) -> None:
        message = str(error)
        if self.count > 1 and not message.startswith(str(path)):
            message = f"{path}: {message}"
        say("Error:", message, "red")
        self.exit_with_at_least(error.exit_code)
        self.described[str(path)] = {"error": str(error), "exit_code": error.exit_code}

    def exit_with_at_least(self, code: int) -> None:
        self.code = max(self.code, code)

    def exit(self) -> None:
        """Ends the command, after naming the specs of a batch that failed."""
        if self.count > 1 and self.described:
            failed = listing(list(self.described), MOST_FAILURES_LISTED)
            say("Failed:", f"{len(self.described)} of {self.count} specs: {failed}", "red")
        click.get_current_context().exit(self.code)


def show(document: "Document", title: str | None = None) -> None:
    """A report, on stdout."""
    from semilong.report.render.terminal import print_document

    print_document(document, title)


class Steps:
    """Shows the current step beside a spinner, where there is one."""

    def __init__(self, status: "Status | None" = None) -> None:
        self.status = status

    def __call__(self, step: str) -> None:
        if self.status:
            from semilong.report.render.terminal import text

            self.status.update(text(step))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Clears the spinner while something else is printed."""
        if self.status:
            self.status.stop()
        yield
        if self.status:
            self.status.start()


@contextmanager
def progress(quiet: bool) -> Iterator[Steps]:
    """A spinner if stderr is a terminal, so that a log file gets none."""
    if quiet or not sys.stderr.isatty():
        yield Steps()
        return
    from rich.console import Console

    with Console(stderr=True).status("Starting") as status:
        yield Steps(status)
