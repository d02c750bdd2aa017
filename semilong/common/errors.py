"""The errors a user can meet. Each names a cause and a remedy, and carries its exit code."""

import difflib
from collections.abc import Iterable, Sequence

Key = tuple[str | int, ...]
LONGEST_WORD = 200  # characters compared for a suggestion: the time grows with their square
MOST_CHOICES = 20  # listed when no valid word is near


class SemilongError(Exception):
    """The base of every error that semilong raises on purpose."""

    exit_code = 4


class SpecError(SemilongError):
    """The spec, or the way a command was called, is wrong.

    `key` is the path to the entry at fault, such as ("correlation", "matrix").
    """

    exit_code = 2

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


class DataError(SemilongError):
    """The data cannot support the analysis."""

    exit_code = 3


class FitError(SemilongError):
    """The estimator has no solution, or did not reach it."""

    exit_code = 4


class OutputError(SemilongError):
    """The results could not be written."""

    exit_code = 5


def listing(items: Sequence[object], limit: int = 5) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 row", or "1,200 rows"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid word, or lists them when none is near."""
    by_folded = {option.casefold(): option for option in valid}
    nearest = difflib.get_close_matches(word.casefold()[:LONGEST_WORD], list(by_folded), n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    if not by_folded:
        return "Remove it."
    return f"Choose from: {listing(list(by_folded.values()), MOST_CHOICES)}."
