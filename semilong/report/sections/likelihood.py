"""What a fit by REML or ML is called, and which such fits can be ranked by their likelihoods."""

from collections.abc import Hashable, Iterable, Iterator

from semilong.analysis import Analysis
from semilong.estimate.diagnostics import ChosenKnots, LikelihoodCriteria

FITS = {"reml": "restricted maximum likelihood (REML)", "ml": "maximum likelihood (ML)"}
MMRM = "mixed model for repeated measures (MMRM)"
MIXED = "linear mixed model"
MODELS = (MMRM, MIXED)


def model_title(analysis: Analysis) -> str | None:
    """The model's usual name; None if its covariance is not fitted by likelihood."""
    spec = analysis.spec
    if not spec.covariance_fit or spec.dropout:  # under weights it solves estimating equations
        return None
    model = "generalized least squares"
    if spec.random:
        model = MIXED
    elif spec.correlation.name == "unstructured" and _has_visit_factor(analysis):
        model = MMRM
    title = f"{model}, by {spec.covariance_fit.upper()}"
    if not analysis.panel.smooths:
        return title
    return f"{title}, with {spec.method.title_for(has_curve=True).removeprefix('GEE on ')}"


def _has_visit_factor(analysis: Analysis) -> bool:
    design, data = analysis.panel.design, analysis.spec.data
    visits = {name.casefold() for name in (data.time, data.wave) if name}
    factors = [design.formula.factors[stand_in] for stand_in in design.levels]
    return any(column.casefold() in visits for factor in factors for column in factor.columns)


def statement(analysis: Analysis) -> Iterator[str]:
    """The covariance and its fit, for the methods paragraph."""
    spec = analysis.spec
    options = spec.correlation
    assert spec.covariance_fit is not None
    if spec.random:
        terms = " and ".join(term.label for term in spec.random)
        yield f"The random effects were {terms}."
    yield f"The {'residual' if spec.random else 'working'} correlation was {options.name}."
    if options.by_wave:
        yield "Each visit had its own variance (variances: by_wave)."
    if options.by_column:
        yield f"Each level of {options.by_column} had its own variances and correlations."
    yield f"The covariance was estimated by {FITS[spec.covariance_fit]}."


def obstacle_to_ranking(analyses: Iterable[Analysis]) -> str | None:
    """Why these fits' likelihoods are not of the same data; None if REML puts nothing in the way.

    REML's is the likelihood of the residual contrasts, which change with the mean.
    """
    ranked = [each for each in analyses if each.diagnostics.find(LikelihoodCriteria)]
    restricted = [each for each in ranked if each.spec.covariance_fit == "reml"]
    if restricted and len(restricted) < len(ranked):
        return "AIC and BIC cannot compare REML with ML. Give all correlation.fit: ml"
    if len(set(map(_mean, restricted))) > 1:
        return "AIC and BIC cannot compare REML fits whose means differ. Use correlation.fit: ml"
    return None


def _mean(analysis: Analysis) -> Hashable:
    design = analysis.panel.design
    knots = analysis.diagnostics.find(ChosenKnots)
    return (
        frozenset(design.names),
        design.formula.intercept,
        frozenset(offset.label for offset in design.formula.offsets),
        frozenset(smooth.label for smooth in design.formula.smooths),
        tuple(knots.positions.tolist()) if knots else None,
    )
