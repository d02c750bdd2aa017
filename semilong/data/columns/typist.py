"""Gives each column its type: numbers and dates as floats, and text as categories in sorted order."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from semilong.common.errors import DataError, SpecError, listing
from semilong.common.log import Log
from semilong.core.arrays import Array
from semilong.data.columns import cells
from semilong.data.table import Table, describe_rows, folded, written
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
    dates: dict[str, str | None] = field(
        default_factory=dict
    )  # the format of each column of them, by folded name

    def typed(self, values: pd.Series, role: Role) -> pd.Series:
        if values.dtype.kind in "Mm":
            return self._since_origin(values) if role != "label" else self._from_text(values, role)
        if values.dtype.kind not in "biuf":
            return self._from_text(values, role)
        if role != "label" and (dates := self._packed_dates(values)) is not None:
            return self._since_origin(dates)
        if (
            values.dtype.kind == "f" and values.dtype.itemsize == 4
        ):  # 0.2 as it was typed, not 0.20000000298
            values = pd.Series(
                values.to_numpy("float32", na_value=np.nan).astype(str).astype(float),
                values.index,
                name=values.name,
            )
        numbers = self._without_codes(
            pd.Series(
                values.to_numpy(float, na_value=np.nan), values.index, name=values.name, copy=False
            )
        )
        if role == "label" and values.dtype.kind in "iu" and numbers.abs().max() >= 2**53:
            return self._from_text(values, role)
        if (endless := np.isinf(numbers)).any():
            raise self._error(
                values[endless], "is infinite", "Correct those rows, or empty the cells."
            )
        labels = self.table.value_labels.get(values.name, {})
        if labels and role != "number" and set(codes := np.unique(numbers.dropna())) <= set(labels):
            names = [str(labels[code]) for code in codes]
            if len(set(names)) == len(names) and (role != "response" or len(names) == 2):
                self.log.note(
                    f"'{values.name}' is a factor, by its value labels. For its codes, write I({values.name})."
                )
                return pd.Series(
                    pd.Categorical(numbers, codes).rename_categories(names), values.index
                )
        return numbers

    def identifiers(self, values: pd.Series) -> pd.Series:
        """Whole numbers where that keeps every spelling apart, and otherwise text."""
        if values.dtype.kind in "iu" and not self.options.na_values:
            return values
        codes, texts = self._distinct(values)
        present = texts[~texts.str.casefold().isin(cells.MISSING_NUMBERS)]
        rounded = np.isin(
            codes, [code for code, text in present.items() if _EXPONENT.fullmatch(text)]
        )
        if values.dtype.kind == "f":
            rounded |= np.abs(values.to_numpy(float, na_value=np.nan)) >= (
                2**24 if values.dtype.itemsize == 4 else 2**53
            )
        if rounded.any():
            problem = "holds identifiers that were rounded, so that different ones may have merged,"
            raise self._error(values[rounded], problem, "Export the column as text.")
        if present.str.fullmatch(r"-?(0|[1-9][0-9]{0,17})(\.0*)?").all():
            numbers = pd.array([int(text.partition(".")[0]) for text in present], dtype="Int64")
            return pd.Series(pd.Series(numbers, present.index).reindex(codes).array, values.index)
        return self._factor(values, codes, texts)

    def _error(self, values: pd.Series, problem: str, remedy: str) -> DataError:
        return DataError(
            f"{self.table.name}: column '{values.name}' {problem} in {describe_rows(values)}. {remedy}"
        )

    def _without_codes(self, numbers: pd.Series) -> pd.Series:
        given = self.options.na_values
        codes = [
            code
            for code, label in self.table.value_labels.get(numbers.name, {}).items()
            if label in given
        ]
        for code in given:
            codes += list(
                cells.as_numbers(
                    pd.Series([code]), cells.decimal_evidence([code]) or self.options.decimal or "."
                )
            )
        return numbers.mask(numbers.isin(codes)) if codes else numbers

    def _packed_dates(self, values: pd.Series) -> pd.Series | None:
        """Dates such as 20200131, which only `date_format` can tell from numbers."""
        form = self.options.date_format or ""
        if not re.fullmatch(r"(%[Yymd]){3}", form) or not values.min() >= (
            1e6 if "Y" in form else 1e4
        ):
            return None
        texts = values.dropna().map(written).str.zfill(8 if "Y" in form else 6)
        dates = pd.to_datetime(texts, format=form, errors="coerce")
        if dates.notna().mean() > 0.5 and dates.hasnans:
            raise self._error(
                texts[dates.isna()], f"does not fit data.date_format {form}", "Correct those rows."
            )
        return None if dates.hasnans else dates.reindex(values.index)

    def _distinct(self, values: pd.Series) -> tuple[Array, pd.Series]:
        """Each row's code, and the tidied text of each code that is not missing."""
        try:
            codes, found = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
        except TypeError:
            raise self._error(
                values.dropna().map(str), "holds lists or records", "Give one value a cell."
            ) from None
        texts = pd.Series([cells.tidied(written(value)) for value in found], dtype=object)
        return codes, texts[
            ~(texts.str.casefold().isin(cells.MISSING_TEXT) | texts.isin(self.options.na_values))
        ]

    def _from_text(self, values: pd.Series, role: Role) -> pd.Series:
        codes, texts = self._distinct(values)
        present = texts[~texts.str.casefold().isin(cells.MISSING_NUMBERS)]

        def expand(distinct: Any) -> pd.Series:
            return pd.Series(
                pd.Series(distinct, present.index).reindex(codes).to_numpy(),
                values.index,
                name=values.name,
            )

        def refuse(wrong: Array, problem: str, remedy: str) -> None:
            if wrong.any():
                raise self._error(
                    values[np.isin(codes, present.index[wrong])].astype(object).map(written),
                    problem,
                    remedy,
                )

        if (
            self.table.keeps_order
            and isinstance(values.dtype, pd.CategoricalDtype)
            and role != "number"
        ):
            return self._own_factor(values)
        if (
            role != "label"
            and len(present)
            and present.str.casefold().isin(["true", "false"]).all()
        ):
            return expand(1.0 * (present.str.casefold() == "true"))
        numbers = self._numbers(values, present)
        read = np.isfinite(numbers)
        if read.all() and (
            role != "label"
            or (len(set(numbers)) == len(present) and not present.str.match(r"0\d").any())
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
                refuse(
                    (dates != others[0][1]).to_numpy(),
                    problem,
                    "Say which in data.date_format, in quotes.",
                )
            if "%y" in form:
                problem = "has two-digit years whose century is in doubt"
                refuse(
                    (dates.dt.year >= 2040).to_numpy(),
                    problem,
                    "Save the dates with four-digit years.",
                )
                self.log.warn(
                    "two_digit_years",
                    f"The two-digit years in '{values.name}' were read as {dates.min().year} to {dates.max().year}.",
                )
            self.dates[folded(str(values.name))] = form
            return self._since_origin(expand(dates))
        rows = np.bincount(codes + 1, minlength=texts.index.max() + 2)[present.index + 1]
        remedy = (
            "Correct those rows, or list a code for missing in data.na_values"
            + ", or write C() round it for a factor" * (role == "term")
        )
        if rows @ read > rows.sum() / 2 or read.sum() > max(4, len(read) / 2) or role == "number":
            refuse(
                ~read,
                "must be numbers, but holds text"
                if role == "number"
                else "is mostly numbers, but holds text",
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
        """A mark is taken to group thousands only where the spec, the column itself or the file's commas settle it."""
        detected = self.table.detected
        mark = self.options.decimal or cells.decimal_evidence(present) or detected.get("decimal")
        numbers, group = cells.as_numbers(present, mark or "."), "." if mark == "," else ","
        if self.options.decimal or not np.isfinite(numbers).all():
            return numbers
        doubtful = np.array(
            [
                any(cells.is_ambiguous(cell, sign) for sign in (group if mark else ".,"))
                for cell in present
            ],
            dtype=bool,
        )
        proven = present[~doubtful].str.contains(group, regex=False).any()
        usual = (
            mark == "."
            and detected.get("separator", ",") == ","
            and not present.str.contains(".", regex=False).any()
        )
        plain = (
            mark is None
            and detected.get("separator", ",") == ","
            and not present.str.contains(",").any()
        )
        if doubtful.any() and not (proven or usual or plain):
            raise self._error(
                values[values.astype(str).str.strip().isin(present[doubtful])].astype(str),
                "has a mark that could be for decimals or for thousands",
                'Correct those rows, or set data.decimal to "," or ".".',
            )
        if present.str.contains(",").any():
            self.log.note(
                f"The commas in '{values.name}' were read as marking {'decimals' if mark == ',' else 'thousands'}."
            )
        return numbers

    def _date_readings(self, values: pd.Series, present: pd.Series) -> dict[str, pd.Series]:
        given, earlier = self.options.date_format, self.dates.get(folded(str(values.name)))
        try:
            readings = (earlier and cells.date_readings(present, earlier)) or cells.date_readings(
                present, given
            )
        except (ValueError, re.error) as error:
            raise SpecError(
                f"data.date_format: {error}. Write it as in '%d/%m/%Y'.", ("data", "date_format")
            ) from None
        if given and not readings and cells.date_readings(present, None):
            raise self._error(
                values.dropna().astype(str),
                f"does not fit data.date_format {given}",
                "Correct the format.",
            )
        return readings

    def _since_origin(self, values: pd.Series) -> pd.Series:
        unit = self.options.time_unit
        if isinstance(values.dtype, pd.ArrowDtype):
            values = (pd.to_datetime if values.dtype.kind == "M" else pd.to_timedelta)(
                values.astype(object)
            )
        if values.dtype.kind == "M" and values.notna().any():
            values = values.dt.tz_convert(None) if values.dt.tz else values
            self.origin = values.min().normalize() if self.origin is None else self.origin
            self.dates.setdefault(folded(str(values.name)))
            self.log.note(
                f"The dates in '{values.name}' are counted in {unit} since {self.origin:%Y-%m-%d}."
            )
            values = values - self.origin
        return (
            values.dt.total_seconds() / SECONDS[unit]
            if values.notna().any()
            else pd.Series(np.nan, values.index)
        )

    def since_origin(self, date: str) -> float:
        """An ISO date, as the columns count it."""
        return float(
            (pd.Timestamp(date) - self.origin).total_seconds() / SECONDS[self.options.time_unit]
        )

    def _own_factor(self, values: pd.Series) -> pd.Series:
        return values.cat.remove_categories(
            [
                level
                for level in values.cat.categories
                if written(level) in self.options.na_values
                or written(level).strip().casefold() in cells.MISSING_TEXT
            ]
        )

    def _factor(self, values: pd.Series, codes: Array, texts: pd.Series) -> pd.Series:
        levels = pd.Categorical(texts)
        if "NA" in levels.categories:
            self.log.warn(
                "missing_word_kept",
                f"'NA' in '{values.name}' is kept as a category. If it means missing, set data.na_values: [NA].",
            )
        if "None" in levels.categories:
            self.log.note(
                f"'None' in '{values.name}' is kept as a category. data.na_values can make it missing."
            )
        spellings = pd.Series(levels.categories, dtype=object)
        if (alike := spellings.str.casefold().duplicated(keep=False)).any():
            shown = listing(
                [repr(level) for level in sorted(spellings[alike], key=str.casefold)], 4
            )
            self.log.warn(
                "labels_differ_in_case",
                f"'{values.name}' has values that differ only in case, and they are kept apart: {shown}.",
            )
        renumbered = pd.Series(levels.codes, texts.index).reindex(codes, fill_value=-1).to_numpy()
        return pd.Series(pd.Categorical.from_codes(renumbered, levels.categories), values.index)
