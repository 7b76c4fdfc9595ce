"""What every search may ask of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np

from .._sample import Sample


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate:
    """A model fitted to given regimes.

    ``cost`` is its negative log-likelihood, and ``n_parameters`` counts the
    coefficients that the regimes identify.
    """

    labels: np.ndarray
    cost: float
    n_parameters: int

    def marginal_cost(self, price: float) -> float:
        """Give the cost with the coefficients integrated out; here, as the BIC does."""
        return self.cost + price * self.n_parameters


E = TypeVar("E", bound=Estimate)


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(ABC, Generic[E]):
    """A regression with its errors, on the z-scored rows and the map of ``sample``."""

    sample: Sample

    @abstractmethod
    def fit(self, labels: np.ndarray, near: E | None = None) -> E:
        """Fit the regimes, starting from a fit to similar ones if there is one."""

    @abstractmethod
    def simulated(self, one_regime: E, rng: np.random.Generator) -> Self:
        """Give the model of a new map that is like this one, but has one regime."""

    @abstractmethod
    def perturbed(self, estimate: E, rng: np.random.Generator) -> Self:
        """Give the model of the observed data with their noise doubled.

        Noise on fitted values would not do: there, any regimes look real.
        """

    def __sizeof__(self) -> int:
        # Dask sends an argument to each worker only once if it knows it to be large.
        return self.sample.data.nbytes
