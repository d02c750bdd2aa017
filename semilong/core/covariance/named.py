"""The residual covariance that a correlation's name stands for, and its θ in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from semilong.core.correlation.by_wave import START_RHO, given_by_gap, rho_places
from semilong.core.correlation.serial import STARTING_LOG_DECAYS
from semilong.core.covariance.models import (
    Autoregression,
    ByPair,
    CompoundSymmetry,
    CovarianceModel,
    Exponential,
    Factor,
    Rows,
    ScaledByWave,
    SharedLevel,
    Stationary,
    Sum,
)
from semilong.core.types import Array

SERIAL_SHARES = {"nugget": 0.3, "intercept": 0.2, "variance": 0.5}  # of the variance, at the start
NO_CORRELATION = 1e-300  # a ρ of 0 has no logarithm


@dataclass(frozen=True, eq=False)
class Named:
    name: str
    given: Mapping[str, Any]  # the parameters that are held, in the user's units
    waves: Array  # (J,)
    sd_by_wave: Array | None  # at the start, (J,); None where the variances are equal
    sd: float  # at the start
    unit: float  # of the response
    typical_gap: float  # the unit of time

    @property
    def depends_on_waves_alone(self) -> bool:
        """Whether Σ is part of one matrix over the waves, none of which repeats in a cluster."""
        if self.name in ("car1", "serial"):
            return False
        return self.sd_by_wave is not None or self.name in ("ar1", "toeplitz", "unstructured")

    @property
    def log_decays(self) -> tuple[float, ...]:
        """Those to start from, if the model has a decay that is estimated."""
        is_free = self.name in ("car1", "serial") and not self.given.keys() & {"rho", "decay"}
        return STARTING_LOG_DECAYS if is_free else ()

    @cached_property
    def model(self) -> CovarianceModel:
        return self.starting_at(0.0)

    def starting_at(self, log_decay: float) -> CovarianceModel:
        if self.sd_by_wave is None:
            return self._with_equal_variances(self.sd, log_decay)
        sd = self.sd * self.sd_by_wave
        if self.name == "unstructured":
            correlation = START_RHO + (1 - START_RHO) * np.eye(len(sd))
            return Factor(sd[:, None] * np.linalg.cholesky(correlation))
        return ScaledByWave(self._with_equal_variances(sd[0], log_decay), sd)

    def _with_equal_variances(self, sd: float, log_decay: float) -> CovarianceModel:
        if self.name == "serial":
            return self._serial(sd, log_decay)
        x = self._starting_correlations(log_decay)
        start, free = np.r_[sd, x], np.r_[True, np.full(len(x), not self.given)]
        if self.name in ("toeplitz", "unstructured"):
            return ByPair(start, free, self._pair_places)
        kinds = {"exchangeable": CompoundSymmetry, "ar1": Autoregression, "car1": Exponential}
        return kinds.get(self.name, Stationary)(start, free)

    def _starting_correlations(self, log_decay: float) -> Array:
        rho = self.given.get("rho")
        if self.name == "independence":
            return np.zeros(0)
        if self.name == "car1":
            if rho is not None:
                log_decay = np.log(-np.log(max(rho, NO_CORRELATION)) * self.typical_gap)
            return np.array([log_decay])
        if self.name == "toeplitz" and rho is not None:
            return np.arctanh(given_by_gap(rho, self.waves))
        count = self._pair_places.max() + 1 if self.name in ("toeplitz", "unstructured") else 1
        return np.full(count, np.arctanh(START_RHO if rho is None else rho))

    def _serial(self, sd: float, log_decay: float) -> Sum:
        given = self.given
        nugget, intercept, process = (
            np.sqrt(given[name]) / self.unit if name in given else sd * np.sqrt(share)
            for name, share in SERIAL_SHARES.items()
        )
        if "decay" in given:
            log_decay = np.log(given["decay"] * self.typical_gap)
        free = np.array([name not in given for name in (*SERIAL_SHARES, "decay")])
        return Sum(
            [
                Stationary(np.array([nugget]), free[:1]),
                SharedLevel(np.array([intercept]), free[1:2]),
                Exponential(np.array([process, log_decay]), free[2:]),
            ]
        )

    @property
    def _pair_places(self) -> Array:
        return rho_places(self.name, self.waves)

    def over_waves(self, theta: Array) -> Array:
        """Σ at every wave, (J, J), in the response's unit. Only its diagonal, for a Σ in time."""
        size = len(self.waves)
        rows = Rows(np.zeros((1, size)), self.waves[None], np.arange(size)[None])
        return self.unit**2 * self.model.covariance(theta, rows)[0]

    def standard_deviations(self, theta: Array) -> Array:
        """Of the residual, (1,), or at each wave, (J,). θ may be complex."""
        if self.sd_by_wave is not None:
            return np.sqrt(np.diag(self.over_waves(theta)))
        zero = np.zeros((1, 1), dtype=int)
        return self.unit * np.sqrt(self.model.covariance(theta, Rows(zero, zero, zero))[0, 0])

    def report(self, theta: Array) -> dict[str, Any]:
        """As the moment estimators name them. By wave, those of `serial` are the first wave's."""
        reported: dict[str, Any] = {}
        if self.name == "serial":
            variances = (self.unit * theta[:3]) ** 2
            reported = dict(zip(SERIAL_SHARES, variances.tolist(), strict=True))
            reported["decay"] = float(np.exp(theta[3])) / self.typical_gap
        elif self.name == "car1":
            reported["rho"] = float(np.exp(-np.exp(theta[1]) / self.typical_gap))
        elif self.name == "toeplitz":
            reported["rho"] = np.tanh(theta[1 : self._pair_places.max() + 2])
        elif self.name in ("exchangeable", "ar1"):
            reported["rho"] = float(np.tanh(theta[1]))
        if self.name != "toeplitz":
            reported |= self.given
        is_by_wave = self.sd_by_wave is not None
        if is_by_wave or self.name == "unstructured":
            covariance = self.over_waves(theta)
            sd = np.sqrt(np.diag(covariance))
            reported["waves"] = self.waves
            if self.depends_on_waves_alone:
                reported["matrix"] = covariance / np.outer(sd, sd)
            if is_by_wave:
                reported["sd"] = sd
        return reported
