"""Simulation designs: data with a known truth."""

from typing import Annotated

from pydantic import Field

from semilong.simulation.designs.cohort import Cohort
from semilong.simulation.designs.covariance import Leng, LengCovariances
from semilong.simulation.designs.criteria import Linked, Matched, RandomInterceptDesign
from semilong.simulation.designs.kernel import Families, LinCarroll2001, Liu, Wang
from semilong.simulation.designs.real import RealTimes
from semilong.simulation.designs.trial import TrialWithDropout, TwoArmTrial
from semilong.spec.section import named

AnyDesign = (
    Wang
    | LinCarroll2001
    | Families
    | Leng
    | LengCovariances
    | Liu
    | Matched
    | RandomInterceptDesign
    | Linked
    | Cohort
    | RealTimes
    | TwoArmTrial
    | TrialWithDropout
)
DesignChoice = Annotated[AnyDesign, Field(discriminator="name"), named(AnyDesign)]
