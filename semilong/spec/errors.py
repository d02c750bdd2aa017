"""The kinds of standard error that `inference.covariance` names, and what each needs of a fit."""

from typing import Literal

Need = Literal["working_model", "hat_matrix"]
IN_WORDS: dict[Need | None, str] = {
    "working_model": "model for the variance of its scores",
    "hat_matrix": "hat matrix",
}

NEEDS: dict[str, Need | None] = {
    "sandwich": None,
    "model": "working_model",
    "cr2": "hat_matrix",
    "cr3": "hat_matrix",
    "bootstrap": None,
}
CovarianceName = Literal[("auto", *NEEDS)]  # type: ignore[valid-type]


def kinds_for(offered: set[Need]) -> tuple[str, ...]:
    return tuple(kind for kind, need in NEEDS.items() if need is None or need in offered)
