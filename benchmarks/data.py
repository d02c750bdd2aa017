"""Writes a benchmark's data: python data.py {cohort,trial} CLUSTERS FILE."""

import sys

import numpy as np

from semilong.simulation.designs.cohort import Cohort
from semilong.simulation.designs.trial import TrialWithDropout

name, clusters, file = sys.argv[1:]
if name == "cohort":
    design = Cohort(name="cohort", clusters=int(clusters))
else:
    design = TrialWithDropout(name="dropout", clusters=int(clusters))
design.draw(np.random.default_rng(0)).to_csv(file, index=False, float_format="%.9g")
