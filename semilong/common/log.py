"""What a run has to tell its user, collected and never printed."""

from collections.abc import Callable
from dataclasses import dataclass, field


def _ignore(text: str) -> None:
    """Progress goes nowhere unless the caller asks for it."""


@dataclass(frozen=True)
class Log:
    """A warning puts a reported number in doubt, and says what to change. All else is a note."""

    progress: Callable[[str], None] = _ignore
    codes: dict[str, str] = field(default_factory=dict)  # each warning's stable code, by its text
    notes: list[str] = field(default_factory=list)
    is_read: bool = True  # False for a resample, which may skip what only a reader needs
    dropped: dict[str, int] = field(default_factory=dict)  # the rows left out so far, by reason

    @property
    def warnings(self) -> list[str]:
        return list(self.codes)

    def warn(self, code: str, text: str) -> None:
        """`code` names the cause, and has an entry in docs/warnings.md."""
        self.codes.setdefault(text, code)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def absorb(self, other: "Log") -> None:
        """Takes over the warnings and notes of another log, without repeats."""
        for text, code in other.codes.items():
            self.warn(code, text)
        for note in other.notes:
            self.note(note)
        self.dropped.update(other.dropped)

    def absorb_new_causes(self, other: "Log") -> None:
        """Takes over only the warnings whose codes have not come up."""
        for text, code in list(other.codes.items()):
            if code not in self.codes.values():
                self.warn(code, text)
