"""The benchmark's cohort."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from semilong.study.designs.base import Count, Design, Shape, between, of_mean

BETA = {"x1": 1, "x2": -0.5, "x3": 0.5, "x4": 1, "x5": 0.25}


class Cohort(Design):
    """Clusters of 2 to 10 rows, with a Gaussian response `y`, whose truth this states, and a binary `event`."""

    name: Literal["cohort"]
    clusters: Count = 500

    analysis = {"data": {"cluster": "id"}, "formula": f"y ~ {' + '.join(BETA)} + s(t)", "output": between(0.5, 9.5)}

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        cluster = np.repeat(np.arange(self.clusters), rng.integers(2, 11, self.clusters))
        count = len(cluster)
        t = rng.uniform(0, 10, count)
        x = {
            "x1": 0.2 * t + rng.normal(size=count),
            "x2": rng.normal(size=count) + rng.normal(size=self.clusters)[cluster],
            "x3": rng.binomial(1, 0.3, count),
            "x4": rng.binomial(1, 0.5, self.clusters)[cluster],
            "x5": rng.normal(size=self.clusters)[cluster],
        }
        mean = sum(BETA[name] * x[name] for name in x) + self.curves()["mean"](t)
        level = rng.normal(size=self.clusters)[cluster]
        y = mean + np.sqrt(0.6) * level + np.sqrt(0.4) * rng.normal(size=count)
        event = rng.binomial(1, special.expit(0.5 * mean + level - 1.2))
        return pd.DataFrame({"id": cluster + 1, "t": t, **x, "y": y, "event": event})

    def coefficients(self) -> dict[tuple[str, str], float]:
        return of_mean(**BETA)

    def curves(self) -> dict[str, Shape]:
        return {"mean": lambda t: np.sin(t) + 0.1 * t}
