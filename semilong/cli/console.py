"""Reports on stdout; messages, warnings and progress on stderr."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from semilong.common.errors import FitError, SemilongError, listing

if TYPE_CHECKING:
    from semilong.report.digest import Digest


def say(label: str, message: object, colour: str) -> None:
    """One message. It is never wrapped, so that it can be searched for in a log."""
    shown = "".join(
        char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in str(message)
    )
    click.echo(
        f"{click.style(label, fg=colour, bold=True)} {shown}",
        err=True,
        color=False if os.environ.get("NO_COLOR") else None,
    )


def warn_all(warnings: Iterable[str], prefix: str = "") -> None:
    for warning in warnings:
        say("Warning:", prefix + warning, "yellow")


def explained(error: Exception) -> SemilongError:
    """Any failure as one that a user can read."""
    if isinstance(error, MemoryError):
        error = FitError(
            "The machine ran out of memory. Use fewer terms or a simpler correlation, or more memory."
        )
    if not isinstance(error, SemilongError):
        if os.environ.get("SEMILONG_DEBUG"):
            raise error
        error = FitError(
            f"semilong met a fault of its own ({type(error).__name__}: {error}). "
            "Please report it, with the output of the same command under SEMILONG_DEBUG=1."
        )
    return error


class Failures:
    """Reports each failure among `count` specs as it comes, and keeps the exit code."""

    def __init__(self, count: int) -> None:
        self.count, self.code = count, 0
        self.described: dict[str, dict[str, object]] = {}

    @contextmanager
    def of(self, path: Path) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except Exception as failure:
            error = explained(failure)
            say(
                "Error:",
                f"{path}: " * (self.count > 1 and not str(error).startswith(str(path)))
                + str(error),
                "red",
            )
            self.code = max(self.code, error.exit_code)
            self.described[str(path)] = {"error": str(error), "exit_code": error.exit_code}

    def exit(self) -> None:
        if self.count > 1 and self.described:
            say(
                "Failed:",
                f"{len(self.described)} of {self.count} specs: {listing(list(self.described), 20)}",
                "red",
            )
        click.get_current_context().exit(self.code)


def show(digest: "Digest", title: str | None = None) -> None:
    """A report, on stdout."""
    from semilong.report.terminal import print_report

    print_report(digest, title)


class Steps:
    """Shows the current step beside a spinner, where there is one."""

    def __init__(self, status: Any = None) -> None:
        self.status = status

    def __call__(self, step: str) -> None:
        if self.status:
            from semilong.report.terminal import text

            self.status.update(text(step))

    @contextmanager
    def paused(self) -> Iterator[None]:
        if self.status:
            self.status.stop()
        yield
        if self.status:
            self.status.start()


@contextmanager
def progress(quiet: bool) -> Iterator[Steps]:
    if quiet or not sys.stderr.isatty():
        yield Steps()
        return
    from rich.console import Console

    with Console(stderr=True).status("Starting") as status:
        yield Steps(status)
