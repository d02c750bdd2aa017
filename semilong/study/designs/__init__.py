"""Simulation designs: data with a known truth."""

from typing import Annotated

from pydantic import Field

from semilong.spec.section import named
from semilong.study.designs.cohort import Cohort
from semilong.study.designs.covariance import Leng, LengCovariances
from semilong.study.designs.criteria import Linked, Matched, RandomIntercept
from semilong.study.designs.kernel import Families, LinCarroll2001, Liu, Wang
from semilong.study.designs.real import RealTimes

AnyDesign = (
    Wang
    | LinCarroll2001
    | Families
    | Leng
    | LengCovariances
    | Liu
    | Matched
    | RandomIntercept
    | Linked
    | Cohort
    | RealTimes
)
DesignChoice = Annotated[AnyDesign, Field(discriminator="name"), named(AnyDesign)]
