"""What a run has to tell its user, collected and never printed."""

from collections.abc import Callable
from dataclasses import dataclass, field


def _ignore(text: str) -> None:
    """Progress goes nowhere unless the caller asks for it."""


@dataclass(frozen=True)
class Log:
    """Warnings put a result in doubt; notes record what was detected or decided."""

    progress: Callable[[str], None] = _ignore
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def absorb(self, other: "Log") -> None:
        for warning in other.warnings:
            self.warn(warning)
        for note in other.notes:
            self.note(note)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
