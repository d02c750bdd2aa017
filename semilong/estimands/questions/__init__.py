"""estimands.csv: the questions that a spec asks by name, and the tests that subgroups agree.

`posed.py` puts a question in the panel's terms, `quantities.py` and `features.py` answer it, and
`support.py` says where the data cannot.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.errors import listing
from semilong.common.log import Log
from semilong.core.families import Function, Link
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimands.base import Estimand
from semilong.estimands.contrasts import NO_CONTRAST
from semilong.estimands.exposures import exposures_of
from semilong.estimands.level_tests import testable
from semilong.estimands.questions.features import feature_of
from semilong.estimands.questions.posed import Posed, Poser
from semilong.estimands.questions.quantities import Reader
from semilong.estimands.questions.support import doubts
from semilong.estimands.tests import Null, Tests
from semilong.estimate.linear import Linear
from semilong.inference.estimates import INTERVAL_COLUMNS, Estimates, recentred, summarise
from semilong.inference.fit import Fit
from semilong.inference.multiplicity import SIGNS, adjusted, one_sided
from semilong.spec.model import Spec

COLUMNS = [
    *("name", "group", "estimate", "std_error", "statistic", "df", "p_value", "p_adjusted"),
    *(*INTERVAL_COLUMNS, "flag"),
]


class Asked(NamedTuple):
    """A row of the table."""

    posed: Posed
    group: str  # empty with no `by`
    level: dict[str, float]  # of `by`
    flags: list[str]


def rows_asked(questions: list[Posed], panel: Panel, log: Log) -> list[Asked]:
    rows = [
        Asked(posed, group, level, doubts(posed, level, panel))
        for posed in questions
        for group, level in posed.groups.items()
    ]
    if doubted := [row for row in rows if row.flags]:
        names = list(dict.fromkeys(f"'{row.posed.name}'" for row in doubted))
        log.warn(
            "estimand_unsupported",
            f"The data do not support {listing(names)}, where the answer rests on the model alone: "
            f"{doubted[0].flags[0]}. Ask inside the data, or merge a thin level with another.",
        )
    return rows


def questions_of(panel: Panel, spec: Spec, log: Log) -> list[Asked]:
    poser = Poser(panel, spec, log)
    posed = [poser.pose(name, each, ("estimands", name)) for name, each in spec.estimands.items()]
    return rows_asked(posed, panel, log)


@dataclass(frozen=True, eq=False)
class Answers(Estimand):
    """It reads a set for each row, then each test's conditions, then the rows in `debiased` as
    reported, and for `max_t` all the rows together."""

    rows: list[Asked]
    debiased: list[int]  # the rows whose intervals and tests are a rougher fit's
    homogeneous: dict[Posed, Array]  # for a contrast by subgroups, the conditions that are tested

    @classmethod
    def of(cls, rows: list[Asked], fit: Fit, log: Log) -> "Answers":
        reader, homogeneous = Reader(fit), {}
        for posed in dict.fromkeys(row.posed for row in rows):
            if posed.by and posed.question.contrast and not posed.question.is_feature:
                contrasts = [reader.answer(posed, level)[0] for level in posed.groups.values()]
                kept = testable(fit, _differences(contrasts), Linear.stacked(contrasts))
                if len(kept):
                    homogeneous[posed] = kept
        exposures = {each.axis.column for each in exposures_of(fit.panel, fit.spec, Log())}
        debiased = [
            place for place, row in enumerate(rows) if row.posed.follows_curve(fit.panel, exposures)
        ]
        return cls(fit.spec, rows, debiased if fit.rougher else [], homogeneous)

    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        reader, rougher = Reader(fit), Reader(fit.rougher or fit)
        estimates, departures = [], []
        by_question: dict[Posed, list[Linear]] = {}
        for place, (posed, _, level, _) in enumerate(self.rows):
            log.progress(f"Estimand {place + 1:,} of {len(self.rows):,}")
            if posed.question.is_feature:
                estimates.append(fit.whole_curve(*reader.curves(posed, level)))
                continue
            departure, of_row = _less_null(
                rougher if place in self.debiased else reader, posed, level
            )
            by_question.setdefault(posed, []).append(departure)
            departures.append(departure)
            estimates.append(of_row)
        for posed, kept in self.homogeneous.items():
            estimates.append(fit.conditions(_differences(by_question[posed]).at(kept)))
        for place in self.debiased:
            estimates.append(_less_null(reader, self.rows[place].posed, self.rows[place].level)[1])
        if self._is_joint:
            together = Linear.stacked(departures)
            estimates.append(fit.estimates(together, together=np.arange(len(departures))))
        return estimates

    @property
    def _is_joint(self) -> bool:
        has_tests = any(not row.posed.question.is_feature for row in self.rows)
        return has_tests and self.spec.inference.adjust == "max_t"

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        of_rows = estimates[: len(self.rows)]
        table = pd.DataFrame(list(map(self._row, self.rows, of_rows)), columns=COLUMNS)
        table = table.astype(dict.fromkeys(COLUMNS[2:-1], float))
        self._adjust(table, of_rows, estimates[-1] if self._is_joint else None)
        as_reported = estimates[len(self.rows) + len(self.homogeneous) :]
        for place, reported in zip(self.debiased, as_reported, strict=False):
            own = summarise(reported, self.spec.inference.level).set_axis([place])
            shown = ["estimate", "std_error", *INTERVAL_COLUMNS]
            table.loc[[place], shown] = recentred(own, table.loc[[place]])[shown]
        _flag_unanswered(table, self.rows, log)
        table["flag"] = [
            "; ".join(filter(None, [*row.flags, flag]))
            for row, flag in zip(self.rows, table["flag"], strict=True)
        ]
        nulls = [Null(posed.homogeneity, "homogeneity") for posed in self.homogeneous]
        conditions = estimates[len(self.rows) :][: len(nulls)]
        return {"estimands": table, **Tests.tabulated(self.spec, nulls, conditions, log)}

    def _row(self, row: Asked, estimates: Estimates) -> dict[str, object]:
        posed, level = row.posed, self.spec.inference.level
        labels = {"name": posed.name, "group": row.group or None}
        if posed.question.is_feature:
            return labels | feature_of(posed, estimates, level, self.spec.seed)._asdict()
        numbers = summarise(estimates, level).iloc[0].to_dict()
        numbers["p_value"] = one_sided(
            numbers["p_value"], numbers["statistic"], _direction(posed, estimates)
        )
        if estimates.scale.name == UNTESTED:
            numbers |= {"statistic": np.nan, "p_value": np.nan}
        flag = ""
        if not np.isfinite(estimates.values[0]):
            needs = (
                ""
                if posed.question.measure == "difference"
                else ", or a ratio has no meaning there"
            )
            flag, numbers = f"the model has no mean there{needs}", {}
        elif estimates.is_exact[0]:
            flag = "it is fixed by the model, and has no error"
        return labels | numbers | {"flag": flag}

    def _adjust(
        self, table: pd.DataFrame, of_rows: list[Estimates], joint: Estimates | None
    ) -> None:
        """Over all the rows that have a test. `max_t` widens their intervals too."""
        tested = np.flatnonzero(table["p_value"].notna())
        covariance = None
        if joint and joint.joint:
            is_linear = np.array([not row.posed.question.is_feature for row in self.rows])
            places = (np.cumsum(is_linear) - 1)[tested]
            covariance = joint.joint.covariance[np.ix_(places, places)]
        inference = self.spec.inference
        family = adjusted(
            inference.adjust,
            table["p_value"].to_numpy(float)[tested],
            table["df"].to_numpy(float)[tested],
            covariance,
            np.array([_direction(self.rows[row].posed, of_rows[row]) for row in tested]),
            inference.level,
            self.spec.seed,
        )
        table.loc[tested, "p_adjusted"] = family.p_values
        for row in tested if family.level > inference.level else ():
            wider = summarise(of_rows[row], family.level)
            table.loc[row, INTERVAL_COLUMNS] = wider.loc[0, INTERVAL_COLUMNS]


UNTESTED = "untested"  # the name of a scale on which the null value has no place, as 0 has no log


def _less_null(reader: Reader, posed: Posed, level: dict[str, float]) -> tuple[Linear, Estimates]:
    """An answer's departure from its null value, and the same with its error."""
    fit = reader.fit
    answer, scale, typical = reader.answer(posed, level)
    null = np.nan_to_num(_null_on(scale, posed), nan=0, posinf=0, neginf=0)
    departure = Linear(answer.values - null, answer.loadings)
    rounding = np.maximum(NO_CONTRAST * typical, fit.rounding(answer.loadings))
    return departure, fit.estimates(departure, _from_null(scale, null, posed), None, rounding, null)


def _null_on(scale: Link, posed: Posed) -> Array:
    return scale.predictor(np.array([posed.question.null]))


def _from_null(scale: Link, null: Array, posed: Posed) -> Link:
    """The scale with its origin at the null value, so that a test of 0 is the one asked for."""
    name = scale.name if np.isfinite(_null_on(scale, posed)).all() else UNTESTED
    forth = partial(_less, scale.predictor, null)
    return Link(name, forth, partial(_after, scale.mean, null), partial(_after, scale.slope, null))


def _less(function: Function, null: Array, values: Array) -> Array:
    return function(values) - null


def _after(function: Function, null: Array, values: Array) -> Array:
    return function(values + null)


def _direction(posed: Posed, estimates: Estimates) -> int:
    """The sign of the statistic that the alternative expects; 0 for either. A link may decrease."""
    decreases = estimates.scale.slope(estimates.values)[0] < 0
    return SIGNS[posed.question.alternative] * (-1 if decreases else 1)


def _differences(contrasts: list[Linear]) -> Linear:
    """Each subgroup's less that of the first which has one."""
    first = next((each for each in contrasts if np.isfinite(each.values).all()), contrasts[0])
    return Linear.stacked([each - first for each in contrasts])


def _flag_unanswered(table: pd.DataFrame, rows: list[Asked], log: Log) -> None:
    """A row that the data were known not to support has had its warning."""
    is_new = np.array([not row.flags for row in rows])
    empty = table[table["estimate"].isna() & is_new]
    if len(empty):
        names = list(dict.fromkeys(f"'{name}'" for name in empty["name"]))
        log.warn(
            "estimand_unanswered",
            f"There is no estimate of {listing(names)}: {empty['flag'].iloc[0]}. See the column "
            "`flag`, and ask over another range, or for a difference.",
        )
