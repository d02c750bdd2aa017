"""Reads the data file, and chooses among the sheets of a workbook."""

from contextlib import suppress
from pathlib import Path

from semilong.common.errors import SemilongError, SpecError, listing
from semilong.data.files import read_table
from semilong.data.table import Table, Wanted, folded
from semilong.jobs.starter.guess import Given, Guess, given_as
from semilong.spec.data import Reading


def read_data(path: Path, given: Given) -> Table:
    """Of several sheets, the one with most of the given columns, and then with most cells."""
    table = read_table(path, Reading(sheet=given.sheet), Wanted())
    if given.sheet is not None:
        if "sheet" not in table.detected:
            raise SpecError(f"--sheet: {table.name} is not a workbook. Leave the option out.")
        return table
    tables = [table]
    for sheet in _other_sheets(table):
        with suppress(SemilongError):  # a sheet of notes or charts need not be a table
            tables.append(read_table(path, Reading(sheet=sheet), Wanted()))
    return max(tables, key=lambda sheet: (_n_given(sheet, given), sheet.frame.count().sum()))


def sheet_choice(table: Table, given: Given) -> Guess | None:
    """The sheet that was read and why, if there was a choice."""
    others = _other_sheets(table)
    if not others:
        return None
    sheet = table.detected["sheet"]
    if given.sheet is not None:
        return given_as(sheet, "--sheet")
    reason = "it has columns that you named" if _n_given(table, given) else "it holds most data"
    return Guess(sheet, f"{reason}; --sheet chooses another: {listing(others)}")


def _other_sheets(table: Table) -> list[str]:
    return [name for name in table.detected.get("sheets", []) if name != table.detected["sheet"]]


def _n_given(table: Table, given: Given) -> int:
    named = {
        folded(name) for name in (given.response, given.time, given.by, *given.cluster) if name
    }
    return len(named & set(map(folded, table.headers)))
