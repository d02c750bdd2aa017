"""Writes the benchmark cohort: python cohort.py CLUSTERS FILE."""

import sys

import numpy as np
import pandas as pd

rng, clusters = np.random.default_rng(0), int(sys.argv[1])
cluster = np.repeat(np.arange(clusters), rng.integers(2, 11, clusters))
count = len(cluster)
t = rng.uniform(0, 10, count)
x = np.column_stack(
    [
        0.2 * t + rng.normal(size=count),
        rng.normal(size=count) + rng.normal(size=clusters)[cluster],
        rng.binomial(1, 0.3, count),
        rng.binomial(1, 0.5, clusters)[cluster],
        rng.normal(size=clusters)[cluster],
    ]
)
mean, level = x @ [1, -0.5, 0.5, 1, 0.25] + np.sin(t) + 0.1 * t, rng.normal(size=clusters)[cluster]
frame = pd.DataFrame({"id": cluster + 1, "t": t, **{f"x{k + 1}": x[:, k] for k in range(5)}})
frame["y"] = mean + np.sqrt(0.6) * level + np.sqrt(0.4) * rng.normal(size=count)
frame["event"] = rng.binomial(1, 1 / (1 + np.exp(1.2 - 0.5 * mean - level)))
frame.to_csv(sys.argv[2], index=False, float_format="%.9g")
