"""What every search may ask of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._sample import Sample


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """A model fitted to given regimes.

    ``cost`` is its negative log marginal likelihood. ``n_parameters`` counts the
    coefficients that the regimes identify, and a continuous response's moving average.
    ``n_smooths`` counts the drifting coefficients and the curves. The map
    ``changes_gradually`` if a coefficient drifts, or if one might and there is such a
    moving average.
    """

    labels: np.ndarray
    cost: float
    n_parameters: int
    n_smooths: int = 0
    changes_gradually: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(ABC):
    """A regression with its errors, on the z-scored rows and the map of ``sample``."""

    sample: Sample

    @abstractmethod
    def fit(self, labels: np.ndarray, near: Any = None) -> Estimate:
        """Fit the regimes, starting from a fit to similar ones if there is one."""

    def working_sample(self, estimate: Any) -> Sample:  # noqa: ARG002
        """Give the least-squares problem that the model is, near an estimate."""
        return self.sample

    @abstractmethod
    def simulated(self, one_regime: Any, rng: np.random.Generator) -> Self:
        """Give the model of a new map that is like this one, but has one regime."""

    @abstractmethod
    def perturbed(self, estimate: Any, rng: np.random.Generator) -> Self:
        """Give the model of the observed data with their noise doubled.

        Noise on fitted values would not do: there, any regimes look real.
        """

    def __sizeof__(self) -> int:
        # Dask sends an argument to each worker only once if it knows it to be large.
        return self.sample.data.nbytes
