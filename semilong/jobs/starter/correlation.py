"""Recommends a working correlation from the schedule of visits and from rough residuals."""

import numpy as np
import pandas as pd

from semilong.jobs.starter.columns import RowGroups, is_numeric
from semilong.jobs.starter.design import StudyStructure
from semilong.jobs.starter.guess import Guess
from semilong.jobs.starter.model import FEWEST_TIMES, FamilyChoice

CLUSTERS_PER_VISIT = 6  # with fewer, an unstructured matrix is too noisy to help
TIME_BINS = 20
CLEAR_DECAY = 0.1  # a fall in correlation that is worth a parameter
MOST_SERIAL_PAIRS = 2_000_000  # squared cluster sizes; past it, the likelihood is slow

_EXCHANGEABLE = Guess("exchangeable", "one parameter, which these data can support")
_INDEPENDENCE = Guess("independence", "no other could be fitted; the errors allow for clusters")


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
