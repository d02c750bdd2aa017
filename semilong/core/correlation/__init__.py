"""Working correlation structures: each estimates its parameters and supplies its inverse."""

from semilong.core.correlation.autoregressive import Ar1, Car1
from semilong.core.correlation.base import Correlation, Estimator, Layout, Residuals, Structure
from semilong.core.correlation.by_wave import ByWave
from semilong.core.correlation.exchangeable import Exchangeable, Independence
from semilong.core.correlation.patterned import Fixed, Nested, Toeplitz, Unstructured
from semilong.core.correlation.serial import Arma11, Serial

STRUCTURES: dict[str, type[Structure]] = {
    structure.name: structure
    for structure in (
        Exchangeable,
        Independence,
        Ar1,
        Car1,
        Arma11,
        Serial,
        Toeplitz,
        Unstructured,
        Nested,
        Fixed,
    )
}

__all__ = [
    "STRUCTURES",
    "ByWave",
    "Correlation",
    "Estimator",
    "Exchangeable",
    "Independence",
    "Layout",
    "Residuals",
    "Structure",
]
