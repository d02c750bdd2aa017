"""Messages, warnings and progress, all on stderr."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import click

from semilong.errors import FitError, SemilongError


def say(label: str, message: object, colour: str) -> None:
    """One message. It is never wrapped, so that it can be searched for in a log."""
    shown = "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in str(message))
    click.echo(
        f"{click.style(label, fg=colour, bold=True)} {shown}",
        err=True,
        color=False if os.environ.get("NO_COLOR") else None,
    )


def warn_all(warnings: Iterable[str], prefix: str = "") -> None:
    for warning in warnings:
        say("Warning:", prefix + warning, "yellow")


def report_failure(error: Exception) -> int:
    """Print the failure, and return its exit code."""
    if isinstance(error, MemoryError):
        error = FitError("The machine ran out of memory. Use fewer terms or a simpler correlation, or more memory.")
    if not isinstance(error, SemilongError):
        if os.environ.get("SEMILONG_DEBUG"):
            raise error
        error = FitError(
            f"semilong met a fault of its own ({type(error).__name__}: {error}). "
            "Please report it, with the output of the same command under SEMILONG_DEBUG=1."
        )
    say("Error:", error, "red")
    return error.exit_code


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[str], None]]:
    """A function that shows the current step beside a spinner, if stderr is a terminal."""
    if quiet or not sys.stderr.isatty():
        yield lambda step: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        yield lambda step: status.update(Text(step))
