"""What a search may ask of a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._sample import Sample


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A model fitted to given regimes.

    ``cost`` is its negative log-likelihood, and ``n_coefficients`` counts those that
    the regimes can identify.
    """

    labels: np.ndarray
    cost: float
    n_coefficients: int


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """A regression with its errors, on the z-scored rows and the map of ``sample``."""

    sample: Sample

    @abstractmethod
    def fit(self, labels: np.ndarray, near: Estimate | None = None) -> Estimate:
        """Fit the regimes, starting from a fit to similar ones if there is one."""

    def working_sample(self, estimate: Any) -> Sample:  # noqa: ARG002
        """Give the least-squares problem that the model is, near an estimate."""
        return self.sample

    @abstractmethod
    def without_regimes(self, rng: np.random.Generator) -> dict[str, Any]:
        """Draw a map like this one that has one regime, as the fields that change."""

    @abstractmethod
    def jittered(self, estimate: Any, rng: np.random.Generator) -> dict[str, Any]:
        """Double the noise in the observed data, as the fields that change.

        Noise on fitted values would not do: there, any regimes look real.
        """

    def __sizeof__(self) -> int:
        # Dask sends an argument to each worker only once if it knows it to be large.
        return self.sample.data.nbytes
