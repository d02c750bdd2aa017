"""Spec versions. A version chooses a set of defaults, and nothing else."""

from dataclasses import dataclass, replace

from semilong.spec.section import InvalidError

CORRECTIONS = ("jackknife", "cr2")  # for few clusters: a model takes the first that it has


@dataclass(frozen=True)
class Defaults:
    stabilize: bool
    bandwidth_rule: str
    ebbs_bias: str
    notable_df_gap: float  # between another rule's curve and REML's, for a warning
    curve_intervals: str
    slope_intervals: str
    covariance: str
    corrections: tuple[str, ...]  # that `covariance: auto` chooses among
    corrected_under: int  # clusters
    shape_tests: str
    criterion_curve: str  # of the methods whose own default is the paper's plain curve
    moment_conditions: str  # of empirical likelihood, where the spec names no correlation
    waves_from_schedule: bool
    unstructured_variances: str  # for a Gaussian response, where the method takes them
    restricted_likelihood: bool  # whether variances by wave, and serial, are fitted by REML
    blank_is_text: bool  # in data.where, where it otherwise leaves its row out
    fewest_nodes: int  # of the grid, where t has too many values for each to be one
    term_tests: str
    level_scores: bool  # whether `shape_tests: score` covers equal and parallel, for events
    compared_coefficients: str
    two_valued_by: str
    average_by_integral: bool  # of a contrast, or else by trapezoids on the reported times
    round_times: bool  # at which levels are compared, where the visits have no schedule
    labelled_time_is_factor: bool  # as a bare term, where Stata or SPSS labels all its codes


DEFAULTS = {
    1: Defaults(
        stabilize=False,
        bandwidth_rule="cv",
        ebbs_bias="neighbours",
        notable_df_gap=5,
        curve_intervals="plain",
        slope_intervals="as_curve",
        covariance="sandwich",
        corrections=("cr2",),
        corrected_under=50,
        shape_tests="wald",
        criterion_curve="plain",
        moment_conditions="all",
        waves_from_schedule=False,
        unstructured_variances="equal",
        restricted_likelihood=False,
        blank_is_text=False,
        fewest_nodes=401,
        term_tests="reference",
        level_scores=False,
        compared_coefficients="first_level",
        two_valued_by="number",
        average_by_integral=False,
        round_times=False,
        labelled_time_is_factor=False,
    ),
    2: Defaults(
        stabilize=True,
        bandwidth_rule="cv",
        ebbs_bias="neighbours",
        notable_df_gap=5,
        curve_intervals="bias_aware",
        slope_intervals="as_curve",
        covariance="auto",
        corrections=("cr2",),
        corrected_under=50,
        shape_tests="score",
        criterion_curve="corrected",
        moment_conditions="all",
        waves_from_schedule=True,
        unstructured_variances="by_wave",
        restricted_likelihood=False,
        blank_is_text=False,
        fewest_nodes=151,
        term_tests="reference",
        level_scores=False,
        compared_coefficients="first_level",
        two_valued_by="number",
        average_by_integral=False,
        round_times=False,
        labelled_time_is_factor=False,
    ),
}
DEFAULTS[3] = replace(
    DEFAULTS[2],
    corrections=CORRECTIONS,
    corrected_under=1000,
    bandwidth_rule="reml",
    ebbs_bias="narrower",
    notable_df_gap=0,
    slope_intervals="debiased",
    moment_conditions="auto",
    term_tests="type_3",
    level_scores=True,
    compared_coefficients="reference",
    two_valued_by="factor",
    restricted_likelihood=True,
    blank_is_text=True,
    average_by_integral=True,
    round_times=True,
    labelled_time_is_factor=True,
)
LATEST = max(DEFAULTS)


def known_version(value: object) -> int:
    by_text = {str(version): version for version in DEFAULTS}
    if str(value) not in by_text:
        raise InvalidError(
            f"this semilong reads versions 1 to {LATEST}, not {value}. Upgrade semilong, or "
            "correct it."
        )
    return by_text[str(value)]
