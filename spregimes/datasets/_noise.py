"""The kinds of error that real maps have, each at a scale of 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.autoregression import as_matrix, solve_autoregression
from .._model.errors.autoregression import row_standardised
from .._sample import Sample
from ._surfaces import on_unit_map, smooth_field

# The field's correlation falls to 0.6 over this share of the map's side.
_FIELD_RANGE = 0.12
_FIELD_SHARE = 0.6
_OUTLIERS, _OUTLYING = 0.02, 12


@dataclass(frozen=True)
class Noise:
    """Draws on a map whose data are the units' coordinates."""

    places: Sample
    dependence: float
    population: np.ndarray
    rng: np.random.Generator

    def spread(self, values: np.ndarray, dependence: float | None = None) -> np.ndarray:
        """Pass values through an autoregression on the row-standardised links."""
        strength = self.dependence if dependence is None else dependence
        weights = as_matrix(row_standardised(self.places.adjacency()))
        return solve_autoregression(weights, values, strength, 1e-10)

    def independent(self) -> np.ndarray:
        return self.rng.normal(size=self.places.n)

    def heavy(self) -> np.ndarray:
        return self.rng.standard_t(3, self.places.n)

    def field(self) -> np.ndarray:
        points = on_unit_map(self.places.data)
        smooth = smooth_field(points, self.rng, _FIELD_RANGE, _FIELD_SHARE)
        return smooth + np.sqrt(1 - _FIELD_SHARE) * self.independent()

    def outliers(self) -> np.ndarray:
        chances = [_OUTLIERS / 2, 1 - _OUTLIERS, _OUTLIERS / 2]
        shifts = self.rng.choice([-_OUTLYING, 0, _OUTLYING], self.places.n, p=chances)
        return self.independent() + shifts

    def noisy_area(self) -> np.ndarray:
        points = self.places.data
        distances = np.hypot(*(points - self.rng.choice(points)).T)
        return self.independent() * np.where(
            distances < np.quantile(distances, 0.25), 3, 1
        )

    def by_population(self) -> np.ndarray:
        return self.independent() * np.sqrt(
            np.median(self.population) / self.population
        )


KINDS: dict[str, Callable[[Noise], np.ndarray]] = {
    "independent": Noise.independent,
    "autoregressive": lambda noise: noise.spread(noise.independent()),
    "field": Noise.field,
    "heavy": Noise.heavy,
    "outliers": Noise.outliers,
    "noisy_area": Noise.noisy_area,
    "autoregressive_heavy": lambda noise: noise.spread(noise.heavy()),
    "population": Noise.by_population,
    # The whole response is spread afterwards.
    "lag": Noise.independent,
}
