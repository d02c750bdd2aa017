"""An error about the rows that are left says which ones are not."""

from collections.abc import Iterator
from contextlib import contextmanager

from semilong.common.errors import SemilongError, counted
from semilong.common.log import Log


@contextmanager
def telling_of_dropped(log: Log) -> Iterator[None]:
    """The rows that were left out are often the cause: of a lone level, say, or of separation."""
    try:
        yield
    except SemilongError as error:
        counts = [f"{counted(count, 'row')} with {why}" for why, count in log.dropped.items()]
        if counts:
            error.args = (f"{error} This is after dropping {' and '.join(counts)}.",)
        raise
