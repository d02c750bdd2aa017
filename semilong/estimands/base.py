"""Something to read from one plain fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from semilong.common.log import Log
from semilong.inference.estimates import Estimates
from semilong.inference.fit import Fit
from semilong.spec.model import Spec


@dataclass(frozen=True, eq=False)
class Estimand(ABC):
    """It is settled on the first fit, read from each, and tabulated once.

    Whatever the data decide, such as points and estimable contrasts, is decided when it is made. So
    every imputation gives estimates of the same quantities, and it need know nothing of pooling.
    """

    spec: Spec

    @abstractmethod
    def read(self, fit: Fit, log: Log) -> list[Estimates]:
        """The same number of sets, of the same sizes, from every fit."""

    @abstractmethod
    def tables(self, estimates: list[Estimates], log: Log) -> dict[str, pd.DataFrame]:
        """By file name, from what was read, pooled or not. Tables of one name are joined."""
