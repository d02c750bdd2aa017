"""What the commands share when they write a file that the user may go on to edit."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from semilong.common.errors import OutputError


def refuse_to_overwrite(path: Path, content: bytes, message: str) -> None:
    """Stops at a file that holds anything but `content`, so a command can safely be repeated."""
    if path.exists() and path.read_bytes() != content:
        raise OutputError(message)


@contextmanager
def writing(failure: str, remedy: str) -> Iterator[None]:
    """Reports an error of the file system as 'failure: its cause. remedy'."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"{failure}: {error.strerror}. {remedy}") from None


def shell_word(path: Path) -> str:
    """A path as one argument of a command to paste. cmd.exe knows only double quotes."""
    text = str(path)
    if text.startswith("-"):
        text = f".{os.sep}{text}"
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'
