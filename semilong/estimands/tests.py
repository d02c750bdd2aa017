"""The rows of tests.csv: sets of conditions that are each tested for being 0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from semilong.common.log import Log
from semilong.estimands.base import Estimand
from semilong.estimate.abilities import JointTest
from semilong.inference.estimates import (
    INTERVAL_COLUMNS,
    Estimates,
    joint_test,
    summarise,
)
from semilong.spec.model import Spec

OF_ONE_CONDITION = ["estimate", "std_error", *INTERVAL_COLUMNS]
NUMBERS = [*OF_ONE_CONDITION, *JointTest._fields]
ESTIMATED_KINDS = ("term", "contrast")  # whose one condition, if there is but one, has a meaning


class Null(NamedTuple):
    """What a row tests."""

    test: str
    kind: str


@dataclass(frozen=True, eq=False)
class Tests(Estimand):
    """`read` gives the conditions of each null, and none for one that cannot be tested."""

    nulls: list[Null]

    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        return self.tabulated(self.spec, self.nulls, estimates, log)

    @classmethod
    def tabulated(
        cls, spec: Spec, nulls: list[Null], estimates: list[Estimates], log: Log
    ) -> dict[str, pd.DataFrame]:
        pairs = zip(nulls, estimates, strict=True)
        rows = [null._asdict() | cls._numbers(spec, null, each, log) for null, each in pairs]
        table = pd.DataFrame(rows, columns=[*Null._fields, *NUMBERS])
        return {"tests": table.astype(dict.fromkeys(NUMBERS, float) | {"df": int})}

    @staticmethod
    def _numbers(spec: Spec, null: Null, conditions: Estimates, log: Log) -> dict[str, float]:
        if not len(conditions.values):
            if null.kind == "contrast":  # a term's coefficients have their own warning
                log.warn(
                    "test_unavailable",
                    f"The test '{null.test}' has no p-value: it needs an empty cell, or its "
                    "standard error is only rounding. Test other terms.",
                )
            return {"df": 0}
        numbers = joint_test(conditions)._asdict()
        if np.isnan(numbers["p_value"]):
            log.warn(
                "test_unavailable",
                f"The test '{null.test}' has no p-value: there are too few clusters for its "
                "number of conditions.",
            )
        if len(conditions.values) == 1 and null.kind in ESTIMATED_KINDS:
            numbers |= summarise(conditions, spec.inference.level).loc[0, OF_ONE_CONDITION]
        return numbers
