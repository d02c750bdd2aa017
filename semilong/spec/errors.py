"""The kinds of standard error that `inference.covariance` names, and what each needs of a fit."""

from typing import Literal, NamedTuple

Need = Literal["working_model", "hat_matrix", "cluster_hessians", "likelihood"]
IN_WORDS: dict[Need | None, str] = {
    "working_model": "model for the variance of its scores",
    "hat_matrix": "hat matrix",
    "cluster_hessians": "Hessian for each cluster",
    "likelihood": "likelihood of its covariance",
}


class Kind(NamedTuple):
    need: Need | None = None
    is_correction: bool = False  # whether it allows for few clusters
    trusts_weights: bool = False  # whether it takes them for inverse variances


PROPERTIES = {
    "sandwich": Kind(),
    "model": Kind("working_model", trusts_weights=True),
    "cr2": Kind("hat_matrix", is_correction=True, trusts_weights=True),
    "cr3": Kind("hat_matrix", is_correction=True),
    "bootstrap": Kind(),
    "jackknife": Kind("cluster_hessians", is_correction=True),
    "satterthwaite": Kind("likelihood", is_correction=True, trusts_weights=True),
    "kenward_roger": Kind("likelihood", is_correction=True, trusts_weights=True),
}
NEEDS = {name: kind.need for name, kind in PROPERTIES.items()}
CovarianceName = Literal[("auto", *PROPERTIES)]  # type: ignore[valid-type]


def kinds_for(offered: set[Need]) -> tuple[str, ...]:
    return tuple(kind for kind, need in NEEDS.items() if need is None or need in offered)
