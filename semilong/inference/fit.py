"""A fitted model with its errors: what every estimand is read from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from semilong.core.arrays import evenly
from semilong.core.families import LINKS, Link
from semilong.core.types import Array
from semilong.data.panel import Panel
from semilong.estimate import Estimate
from semilong.estimate.abilities import LikelihoodRatio, RatioLimits
from semilong.estimate.blocks import Block
from semilong.estimate.linear import DEBIASED, Curve, Linear, debiased, predictor_curves
from semilong.inference.errors.base import Errors, FReference
from semilong.inference.estimates import Estimates, Joint
from semilong.spec.model import Spec

BAND_POINTS = 300  # a smooth curve's largest error is all but reached at this many of its points
DEGREES_POINTS = 15
# Of the variance that the residuals' size implies. A variance that cancels leaves about 1e-16.
ONLY_ROUNDING = 1e-12
NOT_OF_PARAMETERS = 1e-10  # the share of its variance that a function of β alone may have elsewhere
NOT_LINEAR = 1e-6  # standard errors, between a linear function's value and its loadings times β̂


@dataclass(frozen=True, eq=False)
class Fit:
    """Of one data set. Whatever is built from `errors.coordinates` has loadings that they take."""

    panel: Panel
    spec: Spec
    estimate: Estimate
    errors: Errors
    ratio: LikelihoodRatio | None = None  # where the method's intervals come from one

    @property
    def mean(self) -> Block:
        return self.estimate.blocks[0]

    @property
    def predictor_curves(self) -> list[Curve]:
        """One for each of the panel's smooths."""
        return predictor_curves(self.errors.coordinates.curves)

    @property
    def coefficient_covariance(self) -> Array:
        """Of the fitted terms."""
        return self.errors.covariance(self.errors.coordinates.coefficients.loadings)

    def estimates(
        self,
        linear: Linear,
        scale: Link = LINKS["identity"],
        together: Array | None = None,
        rounding: Array | None = None,
        origin: Array | float = 0.0,
    ) -> Estimates:
        """With their errors, and with the covariance of those at the places `together`.

        `origin` is what was taken off the values, so that a test of 0 is a test of that.
        """
        known = np.isfinite(linear.values) & np.isfinite(linear.loadings).all(axis=1)
        variances, degrees = np.full((2, len(known)), np.nan)
        variances[known] = self.errors.variances(linear.loadings[known])
        degrees[known] = self.errors.degrees(linear.loadings[known])
        joint = None
        if together is not None:
            joint = Joint(together, self.errors.covariance(linear.loadings[together]))
        estimates = Estimates(linear.values, variances, degrees, scale, joint, rounding)
        if self.ratio is None:
            return estimates
        if_linear = self.errors.on_parameters(linear.loadings) @ self.mean.parameters - origin
        is_linear = np.abs(linear.values - if_linear) <= NOT_LINEAR * np.sqrt(variances)
        return replace(estimates, limits=self.ratio_limits(linear, is_linear & ~estimates.is_exact))

    def whole_curve(self, linear: Linear, scale: Link) -> Estimates:
        """Close points of a curve with their covariance, to draw from.

        The draws share their degrees of freedom, which are costly: the median at a few points.
        """
        places = np.arange(len(linear.values))
        if not np.isfinite(linear.values).all() or not np.isfinite(linear.loadings).all():
            return self.estimates(linear, scale, places)
        few = linear.loadings[evenly(len(places), DEGREES_POINTS)]
        degrees = np.full(len(places), np.median(self.errors.degrees(few)))
        joint = Joint(places, self.errors.covariance(linear.loadings))
        return Estimates(linear.values, np.diag(joint.covariance), degrees, scale, joint)

    def ratio_limits(self, linear: Linear, wanted: Array) -> RatioLimits | None:
        """The likelihood ratio's intervals for the `wanted` estimates that depend on β alone."""
        places = np.flatnonzero(wanted)
        places = places[self._is_of_parameters(linear.loadings[places])]
        if self.ratio is None or not len(places):
            return None
        found = self.ratio.limits(self._on_parameters(linear.at(places)))
        ends, tests = np.full((2, len(wanted)), np.nan), np.full((3, len(wanted)), np.nan)
        ends[:, places], tests[:, places] = found.ends, found.tests
        return RatioLimits(ends, tests=tests)

    def debiased(self, linear: Linear, together: Array | None = None) -> Estimates:
        """Of estimates made from a `debiased_slope`, which need no allowance for bias."""
        return replace(self, errors=self.errors.without_bias()).estimates(linear, together=together)

    @cached_property
    def rougher(self) -> "Fit | None":
        """The fit on which the intervals of slopes and changes are centred; None with none."""
        curves = self.errors.coordinates.curves
        if not any(curve.component in DEBIASED for curve in curves):
            return None
        swapped = [debiased(curves, curve) for curve in curves]
        coordinates = replace(self.errors.coordinates, curves=swapped)
        return replace(self, errors=replace(self.errors.without_bias(), coordinates=coordinates))

    def conditions(self, linear: Linear) -> Estimates:
        """For a test that they are all 0."""
        tested = _tested(linear, self.errors, self.errors.f_reference(linear.loadings))
        count = len(linear.values)
        if not (self.ratio and count and self._is_of_parameters(linear.loadings).all()):
            return tested
        assert tested.joint is not None
        of_parameters = self._on_parameters(linear)
        joint = replace(tested.joint, by_ratio=self.ratio.test(of_parameters))
        limits = self.ratio.limits(of_parameters) if count == 1 else None
        return replace(tested, joint=joint, limits=limits)

    def curve_conditions(self, linear: Linear, spare_clusters: int) -> Estimates:
        """The same for components of a curve, whose null has no smoothing bias.

        Each rests on few clusters, so where the errors have no degrees of freedom those count.
        """
        by_clusters = FReference.hotelling(spare_clusters, len(linear.values))
        reference = self.errors.f_reference(linear.loadings) or by_clusters
        return _tested(linear, self.errors.without_bias(), reference)

    def rounding(self, loadings: Array) -> Array:
        """The variance up to which each estimate has no error but rounding, (P,)."""
        on_parameters = np.nan_to_num(self.errors.on_parameters(loadings))
        implied = np.sum(on_parameters @ self._implied_covariance * on_parameters, axis=1)
        return ONLY_ROUNDING * implied

    def has_error(self, conditions: Linear) -> Array:
        """Which conditions a test can use, (q,). Those that hold to within rounding are left out.

        One that fails with no error leaves no test at all.
        """
        rounding = self.rounding(conditions.loadings)
        is_exact = self.errors.variances(conditions.loadings) < rounding
        fails = is_exact & (conditions.values**2 > rounding)
        return ~is_exact & ~fails.any()

    def _on_parameters(self, linear: Linear) -> Linear:
        return Linear(linear.values, self.errors.on_parameters(linear.loadings))

    def _is_of_parameters(self, loadings: Array) -> Array:
        """Whether all of each estimate's error comes through the mean's parameters, (P,)."""
        errors = self.errors
        rest = loadings - errors.on_parameters(loadings) @ errors.coordinates.parameters.loadings
        return errors.variances(rest) < NOT_OF_PARAMETERS * errors.variances(loadings)

    @cached_property
    def _implied_covariance(self) -> Array:
        """Of the mean's parameters, (p, p), if all rows varied alike: (X̃ᵀWX̃)⁻¹·rᵀWr/N."""
        mean, count = self.mean, len(self.mean.parameters)
        if regression := mean.regression:
            residuals = regression.residuals
            scale = residuals @ (regression.precision @ residuals) / len(residuals)
            return scale * regression.bread
        if mean.working_model:
            return mean.working_model.scale * mean.working_model.unscaled()[:count, :count]
        return mean.contributions.parameters.T @ mean.contributions.parameters


def band_places(at: Array) -> Array:
    """Of the points `at`, those that settle the width of a band over them all."""
    return np.argsort(at)[evenly(len(at), BAND_POINTS)]


def _tested(linear: Linear, errors: Errors, reference: FReference | None) -> Estimates:
    return conditions_with(linear.values, errors.covariance(linear.loadings), reference)


def conditions_with(values: Array, covariance: Array, reference: FReference | None) -> Estimates:
    """q conditions. One alone has the t whose square is its F; several have no t."""
    is_single = len(values) == 1 and reference is not None
    degrees = np.full(len(values), reference.denominator if is_single and reference else np.nan)
    joint = Joint(np.arange(len(values)), covariance, reference)
    return Estimates(values, np.diag(covariance), degrees, joint=joint)
