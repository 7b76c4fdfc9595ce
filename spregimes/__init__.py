"""Find spatial regimes: connected regions that each follow their own model."""

from importlib import import_module
from importlib.metadata import version as _version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, metrics
    from ._inference.resampling import HeterogeneityTest
    from ._messages import NoRegimesError, NotSolvedError
    from ._regressor import RegimeRegressor
    from ._report.summary import Summary
    from ._solvers.coefficient_regimes import CoefficientRegimes
    from ._solvers.compact import CompactKModels
    from ._solvers.gwr_skater import GWRSkater
    from ._solvers.kmodels import KModels
    from ._solvers.local_search import AZP, RegionalKModels
    from ._solvers.skater_reg import SkaterReg
    from ._solvers.spatial_regimes import SpatialRegimes
    from ._sweep import plot_sweep, sweep

__version__ = _version("spregimes")
__all__ = [
    "AZP",
    "CoefficientRegimes",
    "CompactKModels",
    "GWRSkater",
    "HeterogeneityTest",
    "KModels",
    "NoRegimesError",
    "NotSolvedError",
    "RegimeRegressor",
    "RegionalKModels",
    "SkaterReg",
    "SpatialRegimes",
    "Summary",
    "datasets",
    "metrics",
    "plot_sweep",
    "sweep",
]

# Names load on first use: spopt takes seconds to import, and --help must not wait.
_HOMES = {
    "AZP": "._solvers.local_search",
    "CoefficientRegimes": "._solvers.coefficient_regimes",
    "CompactKModels": "._solvers.compact",
    "GWRSkater": "._solvers.gwr_skater",
    "HeterogeneityTest": "._inference.resampling",
    "KModels": "._solvers.kmodels",
    "NoRegimesError": "._messages",
    "NotSolvedError": "._messages",
    "RegimeRegressor": "._regressor",
    "RegionalKModels": "._solvers.local_search",
    "SkaterReg": "._solvers.skater_reg",
    "SpatialRegimes": "._solvers.spatial_regimes",
    "Summary": "._report.summary",
    "plot_sweep": "._sweep",
    "sweep": "._sweep",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
