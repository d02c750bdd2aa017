"""Asymptotic relative efficiencies for β (Wang, Carroll and Lin 2005, section 5), with x and t jointly normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from semilong.common.errors import SpecError
from semilong.report.canvas import LINES, Picture

ESTIMATORS = {"independence": "Working independence", "zeger_diggle": "Zeger-Diggle"}


@dataclass(frozen=True)
class Setting:
    """Exchangeable correlations: of x, of t, of x with t in a row, and δ times that across rows."""

    size: int
    rho_x: float
    rho_xt: float
    rho_t: float
    delta: float

    def efficiencies(self, rho: float) -> dict[str, float]:
        """The information of each estimator over that of the efficient one, at the response's correlation `rho`."""
        outcome, xx, tt, pattern = (
            (1 - r) * np.eye(self.size) + r for r in (rho, self.rho_x, self.rho_t, self.delta)
        )
        xt, precision = self.rho_xt * pattern, np.linalg.inv(outcome)
        if np.linalg.eigvalsh(np.block([[xx, xt], [xt, tt]]))[0] <= 1e-12:
            raise SpecError(
                "No x and t have these correlations: their matrix is not positive definite. Lower --rho-xt."
            )
        # Each estimator takes a multiple of t out of x: the slope of its least favourable direction.
        best, local = (
            xx - 2 * slope * xt + slope**2 * tt
            for slope in (np.vdot(precision, xt) / np.vdot(precision, tt), self.rho_xt)
        )
        efficient, bread = np.vdot(precision, best), np.vdot(precision, local)
        leak = np.vdot(precision, xt - self.rho_xt * tt) / self.size  # the slope of Z₂ in t
        return {
            "independence": float(np.trace(local) ** 2 / np.vdot(outcome, local) / efficient),
            "zeger_diggle": float(bread**2 / (bread + leak**2 * np.vdot(outcome, tt)) / efficient),
        }


def efficiency_table(settings: list[Setting], rhos: list[float]) -> pd.DataFrame:
    return pd.DataFrame(
        [{**vars(own), "rho": rho, **own.efficiencies(rho)} for own in settings for rho in rhos]
    )


def efficiency_picture(settings: list[Setting]) -> Picture:
    def draw(axes: Any) -> None:
        for place, own in enumerate(settings):
            table = efficiency_table([own], np.linspace(0, 0.95, 96).tolist())
            for (name, title), marker in zip(ESTIMATORS.items(), ("", "o"), strict=True):
                label = f"{title}: m {own.size}, ρx {own.rho_x:g}, ρxt {own.rho_xt:g}"
                axes.plot(
                    table["rho"],
                    table[name],
                    marker=marker,
                    markevery=10,
                    markersize=3,
                    label=label,
                    **LINES[place % len(LINES)],
                )
        axes.set(
            xlabel="Correlation of the response, ρ",
            ylabel="Efficiency against the efficient kernel",
            ylim=(0, 1.03),
        )

    return Picture(draw, "Asymptotic relative efficiencies.", 4.2)
