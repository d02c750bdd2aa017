"""Recommends the family, formula, method and working correlation for a study."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from semilong.data.table import written
from semilong.jobs.starter import names, roles
from semilong.jobs.starter.columns import RowGroups, is_numeric, is_whole
from semilong.jobs.starter.guess import Guess
from semilong.jobs.starter.structure import StudyStructure
from semilong.spec.expression import quoted

FEWEST_TIMES = 5  # distinct values for a curve; with fewer, a mean at each is as short
COUNT_SKEWNESS = 1.2  # rating scales that start at 0 seldom pass it
LONG_TAIL = 2.0  # the skewness of an exponential distribution
SMALL_MEAN = 3.0  # below it, whole numbers from 0 are far from Gaussian
MOST_COVARIATES = 8  # in a first model


CLUSTERS_PER_VISIT = 6  # with fewer, an unstructured matrix is too noisy to help
TIME_BINS = 20
CLEAR_DECAY = 0.1  # a fall in correlation that is worth a parameter
MOST_SERIAL_PAIRS = 2_000_000  # squared cluster sizes; past it, the likelihood is slow

_EXCHANGEABLE = Guess("exchangeable", "one parameter, which these data can support")
_INDEPENDENCE = Guess("independence", "no other could be fitted; the errors allow for clusters")


@dataclass(frozen=True)
class FamilyChoice:
    name: str
    reason: str
    options: dict[str, Any] = field(default_factory=dict)
    trials: str | None = None
    exposure: str | None = None

    @property
    def has_log_link(self) -> bool:
        return self.name in ("poisson", "gamma")


@dataclass(frozen=True)
class Mean:
    """A formula and its method. With no method, the default fits a parametric GEE."""

    terms: list[str]
    reason: str
    method: str | None = None
    method_reason: str = "with no curve, the default method is ordinary GEE"
    compares: bool = False


@dataclass(frozen=True)
class Baseline:
    """`time` is that of the rows that only repeat the baseline, if there are any."""

    column: str
    term: str
    time: float | None


def guess_family(design: StudyStructure) -> FamilyChoice:
    response = design.response.value
    values = design.columns.frame[response].dropna()
    if values.nunique() == 2:
        return FamilyChoice("binomial", "the response has two values", _event(values))
    if not is_numeric(values):
        return FamilyChoice("gaussian", "the response is taken to be a measurement")
    if _is_count(values, response):
        return _count_family(design)
    if values.min() > 0 and values.skew() > LONG_TAIL:
        return FamilyChoice("gamma", "the response is positive, with a long tail", {"link": "log"})
    return FamilyChoice("gaussian", "the response looks like a measurement or a score")


def _event(values: pd.Series) -> dict[str, Any]:
    levels = list(values.unique())
    if is_numeric(values):
        return {} if set(levels) == {0, 1} else {"event": float(max(levels))}
    events = [str(level) for level in levels if names.EVENT_LEVEL(str(level))]
    return {"event": events[0]} if len(events) == 1 else {}


def _is_count(values: pd.Series, name: str) -> bool:
    if not is_whole(values) or values.min() < 0 or names.SCORE(name):
        return False
    if values.min() > 1:
        return names.COUNT(name) and values.median() < 50
    is_mostly_small = values.min() == 0 and values.mean() < SMALL_MEAN and values.skew() > 0.3
    return bool(names.COUNT(name) or values.skew() > COUNT_SKEWNESS or is_mostly_small)


def _count_family(design: StudyStructure) -> FamilyChoice:
    frame = design.columns.frame
    positive = [name for name in design.others if is_numeric(frame[name]) and frame[name].min() > 0]
    for name in positive:
        if names.EXPOSURE(name):
            return FamilyChoice("poisson", f"the response counts events over {name}", exposure=name)
        is_limit = is_whole(frame[name]) and not (frame[design.response.value] > frame[name]).any()
        if names.TRIALS(name) and is_limit:
            return FamilyChoice(
                "binomial", f"the response counts events out of {name}", trials=name
            )
    return FamilyChoice("poisson", "the response is a count; the scale allows for overdispersion")


def guess_baseline(design: StudyStructure, family: FamilyChoice) -> Baseline | None:
    response = design.response.value
    column = roles.baseline_column(design.sample, design.others, response)
    if column is None or design.is_matched:
        return None
    frame = design.columns.frame
    term = quoted(column)
    if family.has_log_link and frame[column].min() >= 0:
        term = f"log({term})" if frame[column].min() > 0 else f"log1p({term})"
    if design.time is None or design.time.value in design.columns.dates:
        return Baseline(column, term, None)
    return Baseline(
        column, term, roles.time_of_baseline(frame, column, response, design.time.value)
    )


def formula(
    design: StudyStructure, family: FamilyChoice, baseline: Baseline | None, mean: Mean
) -> str:
    left = quoted(design.response.value)
    if family.trials:
        left = f"cbind({left}, {quoted(family.trials)} - {left})"
    terms = [baseline.term, *mean.terms] if baseline else [*mean.terms]
    if family.exposure:
        terms.append(f"offset(log({quoted(family.exposure)}))")
    return f"{left} ~ {' + '.join(terms) or '1'}"


def means(design: StudyStructure, family: FamilyChoice) -> list[Mean]:
    """The recommended model of the mean, then plainer ones in case it cannot be fitted."""
    if design.is_matched:
        return _matched_means(design)
    recommended, *plainer = _means_over_time(design, family)
    predictors = [name for name in design.others if names.PREDICTOR(name)][:MOST_COVARIATES]
    is_textbook = bool(predictors) and not names.PREDICTOR(design.response.value)
    if not is_textbook or recommended.method == "linked_additive":
        return [recommended, *plainer]
    return [replace(recommended, terms=predictors + recommended.terms), recommended, *plainer]


def _means_over_time(design: StudyStructure, family: FamilyChoice) -> list[Mean]:
    arm = _factor(design, design.arm.value) if design.arm else None
    plainest = [Mean([arm], "a mean for each arm")] if arm else []
    plainest.append(Mean([], "no time or arm to model, so add terms of your own"))
    if design.visit_label:
        return _visit_means(quoted(design.visit_label), arm, compares=False) + plainest
    if design.time is None:
        return plainest
    if not design.sample.varies(design.response.value):
        return _linked_means(design) + plainest
    time = quoted(design.time.value)
    line = Mean([time], "a straight line in time")
    lines = [Mean([f"{arm} * {time}"], "a line for each arm", compares=True)] if arm else []
    if design.columns.frame[design.time.value].nunique() < FEWEST_TIMES:
        return [*_visit_means(f"C({time})", arm, compares=True), *lines, line, *plainest]
    return [*_curves(design, family, time, arm), *lines, line, *plainest]


def _factor(design: StudyStructure, name: str) -> str:
    return f"C({quoted(name)})" if is_numeric(design.columns.frame[name]) else quoted(name)


def _visit_means(visit: str, arm: str | None, compares: bool) -> list[Mean]:
    if arm is None:
        return [Mean([visit], "too few times for a curve, so a mean at each")]
    reason = "too few times for a curve, so a mean for each arm at each"
    return [
        Mean([f"{arm} * {visit}"], reason, compares=compares),
        Mean([arm, visit], "one difference between the arms at all times", compares=compares),
    ]


def _curves(design: StudyStructure, family: FamilyChoice, time: str, arm: str | None) -> list[Mean]:
    if arm:
        reason = "it smooths every arm alike, and compares them"
        terms = [f"s({time}, by={arm})"]
        return [Mean(terms, "a curve for each arm", "penalized_spline", reason, compares=True)]
    assert design.time is not None
    terms = [f"s({time})"]
    reason = "it is stable on a schedule of visits, and in any family"
    spline = Mean(terms, "a curve in time", "penalized_spline", reason)
    if family.name != "gaussian" or design.sample.is_schedule(design.time.value):
        return [spline]
    reason = "times are irregular, and this kernel uses the correlation"
    return [Mean(terms, "a curve in time", "efficient_kernel", reason), spline]


def _linked_means(design: StudyStructure) -> list[Mean]:
    """For one response in each cluster, and a history of a covariate."""
    frame = design.sample.frame
    reason = "each cluster has one response, and a covariate at several lags"
    return [
        Mean([f"s({quoted(name)})"], "one curve, shared by the lags", "linked_additive", reason)
        for name in design.others
        if is_numeric(frame[name]) and design.sample.varies(name)
        if frame[name].nunique() >= FEWEST_TIMES and design.time
        if "lag" in names.words(design.time.value)
    ][:1]


def _matched_means(design: StudyStructure) -> list[Mean]:
    """What was matched on is constant in a set, and drops out of the conditional likelihood."""
    frame = design.sample.frame
    exposures = [
        quoted(name)
        for name in design.others
        if design.sample.varies(name)
        and not (names.SUBJECT(name) or names.RESPONSE(name))
        and (is_numeric(frame[name]) or frame[name].nunique() <= roles.MOST_ARMS)
    ]
    if design.arm:
        exposures.insert(0, _factor(design, design.arm.value))
    reason = "the clusters are matched sets of cases and controls"
    return [
        Mean(exposures[:count], "what differs inside a set", "conditional_logistic", reason)
        for count in (MOST_COVARIATES, 1)
    ]


def reference_level(design: StudyStructure) -> str | None:
    """The arm whose label says that it is the control."""
    if design.arm is None:
        return None
    levels = design.columns.frame[design.arm.value].dropna().unique()
    controls = [written(level) for level in levels if names.CONTROL_LEVEL(written(level))]
    return controls[0] if len(controls) == 1 else None


def correlations(design: StudyStructure, family: FamilyChoice) -> list[Guess]:
    """The recommended one, then plainer ones in case it cannot be fitted."""
    first = _recommended(design, family)
    return [
        first,
        *(plain for plain in (_EXCHANGEABLE, _INDEPENDENCE) if plain.value != first.value),
    ]


def _recommended(design: StudyStructure, family: FamilyChoice) -> Guess:
    if design.clustering.member:
        return Guess("nested", "one correlation inside a member, and another between members")
    if design.time is None:
        return Guess("exchangeable", "the rows of a cluster have no times to set them apart")
    time = design.time.value
    clusters = RowGroups.by(design.columns.frame, *design.clustering.keys)
    has_ties = clusters.tied_share(time) > 0
    n_times = clusters.frame[time].nunique()
    is_gaussian = family.name == "gaussian"
    is_schedule = not has_ties and design.sample.is_schedule(time)
    has_few_visits = n_times < FEWEST_TIMES and clusters.count >= CLUSTERS_PER_VISIT * n_times
    if is_gaussian and is_schedule and has_few_visits:
        return Guess("unstructured", "few visits, so each has its own variance and correlations")
    if clusters.sizes.max() < 3:
        return Guess("exchangeable", "two rows have only one correlation")

    by_lag = _lag_correlations(design, time)
    near = by_lag.iloc[0]
    far = by_lag.iloc[-1]
    if not np.isfinite(near - far):
        return _EXCHANGEABLE
    evidence = f"{near:.2f} at 1 visit apart, {far:.2f} at {by_lag.index[-1]}"
    if near - far < min(CLEAR_DECAY, 1 - near):  # near 1, it is enough that the variogram doubles
        return Guess("exchangeable", f"it does not clearly fade: {evidence}")
    if is_gaussian and (clusters.sizes**2).sum() <= MOST_SERIAL_PAIRS:
        return Guess("serial", f"it fades: {evidence}")
    faded = max(near, 0) ** by_lag.index[-1]
    if has_ties or near - far < far - faded:
        return Guess("exchangeable", f"much of it lasts: {evidence}")
    return Guess("ar1" if is_schedule else "car1", f"it fades: {evidence}")


def _lag_correlations(design: StudyStructure, time: str) -> pd.Series:
    """Of the residuals from each arm's mean at each time: at lag 1, and at a long common lag."""
    frame = design.sample.frame
    response = frame[design.response.value]
    if not is_numeric(response):
        response = response.cat.codes.where(response.notna())
    cells = [np.ceil(frame[time].rank(method="dense", pct=True) * TIME_BINS)]
    if design.arm:
        cells.append(frame[design.arm.value])
    residuals = response - response.groupby(cells, observed=True).transform("mean")
    rows = pd.DataFrame({"series": design.sample.codes, "time": frame[time], "now": residuals})
    rows = rows.dropna().sort_values(["series", "time"])
    earlier = rows.groupby("series")["now"]
    long_lag = max(2, int(0.6 * np.median(design.sample.sizes)))
    return pd.Series(
        {
            lag: rows.assign(then=earlier.shift(lag)).corr().at["now", "then"]
            for lag in (1, long_lag)
        }
    )
