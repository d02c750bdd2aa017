"""Writes the benchmark cohort: python cohort.py CLUSTERS FILE."""

import sys

import numpy as np

from semilong.simulation.designs.cohort import Cohort

cohort = Cohort(name="cohort", clusters=int(sys.argv[1])).draw(np.random.default_rng(0))
cohort.to_csv(sys.argv[2], index=False, float_format="%.9g")
