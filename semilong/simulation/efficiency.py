"""Asymptotic relative efficiencies for β, with x and t jointly normal.

From Wang, Carroll and Lin (2005), section 5.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.core.types import Array
from semilong.report.figures.canvas import LINES, Picture

ESTIMATORS = {"independence": "Working independence", "zeger_diggle": "Zeger-Diggle"}
SINGULAR = 1e-12  # an eigenvalue of a correlation matrix this small is rounding error


@dataclass(frozen=True)
class Setting:
    """Exchangeable correlations: of x, of t, of x with t in a row, and δ times that across rows."""

    size: int
    rho_x: float
    rho_xt: float
    rho_t: float
    delta: float

    def efficiencies(self, rho: float) -> dict[str, float]:
        """Each estimator's information over the efficient one's, at the response's `rho`.

        Σ is the response's correlation, (m, m), and ⟨A, B⟩ = tr(AB). Each estimator takes a
        multiple of t out of x, the slope of its least favourable direction, which leaves a
        covariance C(slope). The efficient slope is ⟨Σ⁻¹, xt⟩ / ⟨Σ⁻¹, tt⟩, and the others' is ρxt.
        The informations are then

            efficient      ⟨Σ⁻¹, C⟩
            independence   tr(C)² / ⟨Σ, C⟩
            Zeger-Diggle   ⟨Σ⁻¹, C⟩² / (⟨Σ⁻¹, C⟩ + z²⟨Σ, tt⟩), where z is the slope of Z₂ in t
        """
        sigma = self._exchangeable(rho)
        precision = np.linalg.inv(sigma)
        xx = self._exchangeable(self.rho_x)
        tt = self._exchangeable(self.rho_t)
        xt = self.rho_xt * self._exchangeable(self.delta)
        if np.linalg.eigvalsh(np.block([[xx, xt], [xt, tt]]))[0] <= SINGULAR:
            raise SpecError(
                "No x and t have these correlations: their matrix is not positive definite. "
                "Lower --rho-xt."
            )

        efficient_slope = float(np.vdot(precision, xt) / np.vdot(precision, tt))
        efficient = np.vdot(precision, _residual_covariance(xx, xt, tt, efficient_slope))

        residual = _residual_covariance(xx, xt, tt, self.rho_xt)
        independence = np.trace(residual) ** 2 / np.vdot(sigma, residual)

        bread = np.vdot(precision, residual)
        z_slope = np.vdot(precision, xt - self.rho_xt * tt) / self.size
        zeger_diggle = bread**2 / (bread + z_slope**2 * np.vdot(sigma, tt))
        return {
            "independence": float(independence / efficient),
            "zeger_diggle": float(zeger_diggle / efficient),
        }

    def _exchangeable(self, correlation: float) -> Array:
        return (1 - correlation) * np.eye(self.size) + correlation


def _residual_covariance(xx: Array, xt: Array, tt: Array, slope: float) -> Array:
    """Var(x - slope·t) within a cluster, from Var(x), Cov(x, t) and Var(t), all (m, m)."""
    return xx - 2 * slope * xt + slope**2 * tt


def efficiency_table(settings: list[Setting], rhos: list[float]) -> pd.DataFrame:
    """A row for each setting and each correlation of the response."""
    rows = [
        {**vars(setting), "rho": rho, **setting.efficiencies(rho)}
        for setting in settings
        for rho in rhos
    ]
    return pd.DataFrame(rows)


def efficiency_picture(settings: list[Setting]) -> Picture:
    return Picture(partial(_draw_efficiencies, settings), "Asymptotic relative efficiencies.", 4.2)


def _draw_efficiencies(settings: list[Setting], axes: Any) -> None:
    """The line's style tells the settings apart, and its markers the estimators."""
    rhos = np.linspace(0, 0.95, 96).tolist()
    for place, setting in enumerate(settings):
        table = efficiency_table([setting], rhos)
        for (name, title), marker in zip(ESTIMATORS.items(), ("", "o"), strict=True):
            axes.plot(
                table["rho"],
                table[name],
                marker=marker,
                markevery=10,
                markersize=3,
                label=f"{title}: m {setting.size}, ρx {setting.rho_x:g}, ρxt {setting.rho_xt:g}",
                **LINES[place % len(LINES)],
            )
    axes.set(
        xlabel="Correlation of the response, ρ",
        ylabel="Efficiency against the efficient kernel",
        ylim=(0, 1.03),
    )
