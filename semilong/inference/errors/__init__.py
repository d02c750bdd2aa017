"""The kinds of standard error, and the one that a spec asks for."""

import numpy as np

from semilong.common.errors import FitError
from semilong.core.arrays import SingularError
from semilong.estimate.abilities import OwnJackknife
from semilong.inference.errors.base import Errors, Solved
from semilong.inference.errors.bootstrap import Bootstrap
from semilong.inference.errors.few_clusters import CR2, CR3, limits
from semilong.inference.errors.jackknife import Jackknife
from semilong.inference.errors.likelihood import KenwardRoger, Satterthwaite
from semilong.inference.errors.model import ModelBased
from semilong.inference.errors.own_jackknife import MethodJackknife
from semilong.inference.errors.sandwich import Sandwich
from semilong.spec.errors import PROPERTIES

KINDS: dict[str, type[Errors]] = {
    kind.name: kind
    for kind in (Sandwich, ModelBased, CR2, CR3, Bootstrap, Jackknife, Satterthwaite, KenwardRoger)
}
AMPLE_CLUSTERS = 200  # from which the plain sandwich is near enough to need no warning


def errors_of(solved: Solved) -> Errors:
    _refuse_overflow(solved)
    name = solved.spec.covariance_for(len(solved.panel.clusters))
    kind = KINDS[name]
    if kind is Jackknife and solved.estimate.extras.find(OwnJackknife) is not None:
        kind = MethodJackknife
    if (
        solved.spec.inference.covariance == "auto"
        and PROPERTIES[name].is_correction
        and not solved.spec.random
    ):
        return _corrected_or_sandwich(kind, solved)
    return kind.of(solved)


def _refuse_overflow(solved: Solved) -> None:
    for block in solved.estimate.blocks:
        shares = block.contributions.parameters @ block.to_reported.T
        if not (np.isfinite(block.coefficients).all() and np.isfinite(np.vdot(shares, shares))):
            raise FitError(
                "The fit overflowed. Rescale the response and covariates, and look for extreme "
                "values."
            )


def _corrected_or_sandwich(kind: type[Errors], solved: Solved) -> Errors:
    """An automatic correction that cannot run gives way to the plain sandwich."""
    count = len(solved.panel.clusters)
    obstacle = limits.obstacle(solved.panel, solved.estimate) if kind in (CR2, CR3) else None
    if obstacle is None:
        try:
            corrected = kind.of(solved)
        except (np.linalg.LinAlgError, SingularError, MemoryError):
            obstacle = "Its matrices are singular or too large."
        else:
            solved.log.note(
                f"With {count} clusters, standard errors have the {kind.name} correction."
            )
            return corrected
    if count >= AMPLE_CLUSTERS:
        solved.log.note(f"Standard errors are the sandwich's: {kind.name} cannot run. {obstacle}")
    else:
        solved.log.warn(
            "few_clusters",
            f"With only {count} clusters, sandwich standard errors tend to be too small, and "
            f"{kind.name} cannot run. {obstacle} Compare inference.covariance: bootstrap.",
        )
    return Sandwich.of(solved)
