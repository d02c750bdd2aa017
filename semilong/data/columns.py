"""Gives each column its type: numbers and dates as floats, and text as categories in sorted order."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from semilong.core.arrays import Array
from semilong.core.log import Log
from semilong.data import cells
from semilong.data.table import Table, describe_rows, written
from semilong.errors import DataError, SpecError, listing
from semilong.spec.data import Reading

# How the spec uses a column: where only numbers will do, as the response, as labels in C(), or as a bare term.
Role = Literal["number", "response", "label", "term"]
SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "months": 2629800,
    "years": 31557600,
}
MOST_QUANTITIES = 12  # levels such as "10 mg" that still make a factor
_EXPONENT = re.compile(r"\d[.,]\d+[eE]\+?(1[1-9]|[2-9]\d)")


@dataclass(eq=False)
class Typist:
    """Types the columns of one table. All its dates are counted from one `origin`: the first date column's earliest."""

    table: Table
    options: Reading
    log: Log
    origin: pd.Timestamp | None = None
    dates: set[Any] = field(default_factory=set)  # the columns that held them

    def typed(self, values: pd.Series, role: Role) -> pd.Series:
        if values.dtype.kind in "Mm":
            return self._since_origin(values) if role != "label" else self._from_text(values, role)
        if values.dtype.kind not in "biuf":
            return self._from_text(values, role)
        numbers = self._without_codes(
            pd.Series(values.to_numpy(float, na_value=np.nan), values.index, name=values.name, copy=False)
        )
        if role == "label" and values.dtype.kind in "iu" and numbers.abs().max() >= 2**53:
            return self._from_text(values, role)
        if (endless := np.isinf(numbers)).any():
            raise self._error(values[endless], "is infinite", "Correct those rows, or empty the cells.")
        labels = self.table.value_labels.get(values.name, {})
        if labels and role != "number" and set(codes := np.unique(numbers.dropna())) <= set(labels):
            names = [str(labels[code]) for code in codes]
            if len(set(names)) == len(names) and (role != "response" or len(names) == 2):
                self.log.note(
                    f"'{values.name}' is a factor, by its value labels. For its codes, write I({values.name})."
                )
                return pd.Series(pd.Categorical(numbers, codes).rename_categories(names), values.index)
        return numbers

    def identifiers(self, values: pd.Series) -> pd.Series:
        """Whole numbers where that keeps every spelling apart, and otherwise text."""
        if values.dtype.kind in "iu" and not self.options.na_values:
            return values
        codes, texts = self._distinct(values)
        present = texts[~texts.str.casefold().isin(cells.MISSING_NUMBERS)]
        if rounded := [text for text in present if _EXPONENT.fullmatch(text)]:
            problem = "holds identifiers that were rounded, so that different ones may have merged,"
            raise self._error(
                values[np.isin(codes, texts.index[texts.isin(rounded)])], problem, "Export the column as text."
            )
        if present.str.fullmatch(r"-?(0|[1-9][0-9]{0,17})(\.0*)?").all():
            numbers = pd.array([int(text.partition(".")[0]) for text in present], dtype="Int64")
            return pd.Series(pd.Series(numbers, present.index).reindex(codes).array, values.index)
        return self._factor(values, codes, texts)

    def _error(self, values: pd.Series, problem: str, remedy: str) -> DataError:
        return DataError(f"{self.table.name}: column '{values.name}' {problem} in {describe_rows(values)}. {remedy}")

    def _without_codes(self, numbers: pd.Series) -> pd.Series:
        codes = [float(code) for code in self.options.na_values if re.fullmatch(r"[-+]?\d+\.?\d*", code)]
        return numbers.mask(numbers.isin(codes)) if codes else numbers

    def _distinct(self, values: pd.Series) -> tuple[Array, pd.Series]:
        """Each row's code, and the tidied text of each code that is not missing."""
        try:
            codes, found = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
        except TypeError:
            raise self._error(values.dropna().map(str), "holds lists or records", "Give one value a cell.") from None
        texts = pd.Series(
            [" ".join(unicodedata.normalize("NFC", written(value)).split()) for value in found], dtype=object
        )
        return codes, texts[~(texts.str.casefold().isin(cells.MISSING_TEXT) | texts.isin(self.options.na_values))]

    def _from_text(self, values: pd.Series, role: Role) -> pd.Series:
        codes, texts = self._distinct(values)
        present = texts[~texts.str.casefold().isin(cells.MISSING_NUMBERS)]

        def expand(distinct: Any) -> pd.Series:
            return pd.Series(
                pd.Series(distinct, present.index).reindex(codes).to_numpy(), values.index, name=values.name
            )

        def refuse(wrong: Array, problem: str, remedy: str) -> None:
            if wrong.any():
                raise self._error(
                    values[np.isin(codes, present.index[wrong])].astype(object).map(written), problem, remedy
                )

        if self.table.keeps_order and isinstance(values.dtype, pd.CategoricalDtype) and role != "number":
            return self._own_factor(values)
        if role != "label" and len(present) and present.str.casefold().isin(["true", "false"]).all():
            return expand(1.0 * (present.str.casefold() == "true"))
        numbers = self._numbers(values, present)
        read = np.isfinite(numbers)
        if read.all() and (
            role != "label" or (len(set(numbers)) == len(present) and not present.str.match(r"0\d").any())
        ):
            return self._without_codes(expand(numbers))
        if role == "label":
            return self._factor(values, codes, texts)
        if readings := self._date_readings(values, present):
            (form, dates), *others = readings.items()
            refuse(
                dates.isna().to_numpy(),
                f"has dates written as {form}, but not",
                "Correct those rows, or set data.date_format.",
            )
            if others:
                problem = f"has dates that read as {form} or as {others[0][0]}"
                refuse((dates != others[0][1]).to_numpy(), problem, "Say which in data.date_format, in quotes.")
            return self._since_origin(expand(dates))
        rows = np.bincount(codes + 1, minlength=texts.index.max() + 2)[present.index + 1]
        remedy = (
            "Correct those rows, or list a code for missing in data.na_values"
            + ", or write C() round it for a factor" * (role == "term")
        )
        if rows @ read > rows.sum() / 2 or read.sum() > max(4, len(read) / 2) or role == "number":
            refuse(
                ~read,
                "must be numbers, but holds text" if role == "number" else "is mostly numbers, but holds text",
                remedy + ".",
            )
        if sum(map(cells.is_quantity, present)) > max(MOST_QUANTITIES, len(present) / 2):
            refuse(
                ~read,
                "holds numbers with units or signs",
                "Keep the numbers alone, or write C() round it for a factor.",
            )
        return self._factor(values, codes, texts if role == "term" else texts[texts != "NA"])

    def _numbers(self, values: pd.Series, present: pd.Series) -> Array:
        mark = self.options.decimal or cells.decimal_evidence(present) or self.table.detected.get("decimal")
        numbers = cells.as_numbers(present, mark or ".")
        if np.isfinite(numbers).all() and (commas := present.str.contains(",")).any():
            if mark is None:
                raise self._error(
                    values[values.astype(str).str.strip().isin(present[commas])].astype(str),
                    "has commas that could mark decimals or thousands",
                    'Set data.decimal to "," or ".".',
                )
            self.log.note(
                f"The commas in '{values.name}' were read as marking {'decimals' if mark == ',' else 'thousands'}."
            )
        return numbers

    def _date_readings(self, values: pd.Series, present: pd.Series) -> dict[str, pd.Series]:
        given = self.options.date_format
        try:
            readings = cells.date_readings(present, given)
        except (ValueError, re.error) as error:
            raise SpecError(f"data.date_format: {error}. Write it as in '%d/%m/%Y'.", ("data", "date_format")) from None
        if given and not readings and cells.date_readings(present, None):
            raise self._error(
                values.dropna().astype(str), f"does not fit data.date_format {given}", "Correct the format."
            )
        return readings

    def _since_origin(self, values: pd.Series) -> pd.Series:
        unit = self.options.time_unit
        if values.dtype.kind == "M" and values.notna().any():
            values = values.dt.tz_convert(None) if values.dt.tz else values
            self.origin = values.min().normalize() if self.origin is None else self.origin
            self.dates.add(values.name)
            self.log.note(f"The dates in '{values.name}' are counted in {unit} since {self.origin:%Y-%m-%d}.")
            values = values - self.origin
        return values.dt.total_seconds() / SECONDS[unit] if values.notna().any() else pd.Series(np.nan, values.index)

    def _own_factor(self, values: pd.Series) -> pd.Series:
        return values.cat.remove_categories(
            [level for level in values.cat.categories if written(level) in self.options.na_values]
        )

    def _factor(self, values: pd.Series, codes: Array, texts: pd.Series) -> pd.Series:
        levels = pd.Categorical(texts)
        if "NA" in levels.categories:
            self.log.warn(
                f"'NA' in '{values.name}' is kept as a category. If it means missing, set data.na_values: [NA]."
            )
        if "None" in levels.categories:
            self.log.note(f"'None' in '{values.name}' is kept as a category. data.na_values can make it missing.")
        spellings = pd.Series(levels.categories, dtype=object)
        if (alike := spellings.str.casefold().duplicated(keep=False)).any():
            shown = listing([repr(level) for level in sorted(spellings[alike], key=str.casefold)], 4)
            self.log.warn(f"'{values.name}' has values that differ only in case, and they are kept apart: {shown}.")
        renumbered = pd.Series(levels.codes, texts.index).reindex(codes, fill_value=-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(renumbered, levels.categories), values.index)
