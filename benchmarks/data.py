"""Writes a benchmark's data: python data.py {cohort,trial,slopes,visits} CLUSTERS FILE."""

import sys

import numpy as np
import pandas as pd

from semilong.simulation.designs.cohort import Cohort
from semilong.simulation.designs.trial import TrialWithDropout

VISITS = 10


def cohort(clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    return Cohort(name="cohort", clusters=clusters).draw(rng)


def trial(clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    return TrialWithDropout(name="dropout", clusters=clusters).draw(rng)


def slopes(clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    """The cohort, in which each cluster has a slope of its own."""
    frame = cohort(clusters, rng)
    own = rng.normal(size=clusters)[pd.factorize(frame["id"])[0]]
    return frame.assign(ys=frame["y"] + 0.1 * own * frame["t"])


def visits(clusters: int, rng: np.random.Generator) -> pd.DataFrame:
    """A trial with labelled visits, of which a subject leaves after each with a chance of 4%."""
    subject, visit = np.divmod(np.arange(clusters * VISITS), VISITS)
    drug, base = subject % 2, rng.normal(size=clusters)[subject]
    lags = np.abs(np.arange(VISITS)[:, None] - np.arange(VISITS))
    noise = rng.multivariate_normal(np.zeros(VISITS), 0.4 + 0.6 * 0.7**lags, clusters).ravel()
    frame = pd.DataFrame({"id": subject, "visit": [f"V{each + 1:02}" for each in visit]})
    frame = frame.assign(arm=np.array(["placebo", "drug"])[drug], base=base)
    frame["y"] = base / 2 - 0.05 * drug * visit + (1 + visit / 10) * noise
    return frame[visit < rng.geometric(0.04, clusters)[subject]]


name, clusters, file = sys.argv[1:]
draw = {each.__name__: each for each in (cohort, trial, slopes, visits)}[name]
draw(int(clusters), np.random.default_rng(0)).to_csv(file, index=False, float_format="%.9g")
