from pathlib import Path

import numpy as np
import pandas as pd

import semilong
from semilong.simulation.designs.trial import TrialWithDropout

SAMPLES = Path(__file__).parents[2] / "sample_data"
DEPRESSION = pd.read_csv(SAMPLES / "depression.csv")
IMPUTED = pd.read_csv(SAMPLES / "depression_imputed.csv")


def depression(frame=DEPRESSION, formula="bdi ~ bdi_pre + treatment + month", **keys):
    return semilong.fit(frame, formula, cluster="id", time="month", **keys)


def trial(seed=0, **options):
    return TrialWithDropout(name="dropout", **options).draw(np.random.default_rng(seed))


def of_mean(result):
    return result.coefficients.query("component == 'mean'")


def codes(result):
    return result.diagnostics["warning_codes"]
