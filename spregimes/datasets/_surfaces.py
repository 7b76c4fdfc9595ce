"""Smooth surfaces over a map, and curved effects of a regressor."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

_WAVES = 200
# Fine detail comes from the few shortest waves, so a rough field needs more of them.
_ROUGH_WAVES = 1000
# Lengths, as shares of the map's longer side.
BROAD, _FINE, _ROUGH, _HILL = 0.25, 0.1, 0.3, 0.2


def _sum_of_waves(
    points: np.ndarray, frequencies: np.ndarray, rng: Generator
) -> np.ndarray:
    """Draw Σ cos(ω_j · s + φ_j) with uniform φ_j: m waves have a variance of m / 2.

    Its correlation is the characteristic function of the ω_j (Bochner's theorem).
    """
    field = np.zeros(len(points))
    for frequency in frequencies:
        field += np.cos(points @ frequency + rng.uniform(0, 2 * np.pi))
    return field


def smooth_field(
    points: np.ndarray, rng: Generator, length: float, variance: float = 1
) -> np.ndarray:
    """Draw a Gaussian field whose correlation is exp(-(d / length)² / 2)."""
    frequencies = rng.normal(0, 1 / length, (_WAVES, 2))
    return np.sqrt(variance * 2 / _WAVES) * _sum_of_waves(points, frequencies, rng)


def _rough_field(points: np.ndarray, rng: Generator) -> np.ndarray:
    """Draw a field of correlation exp(-d / length), whose frequencies are Cauchy."""
    normal = rng.normal(size=(_ROUGH_WAVES, 3))
    return _sum_of_waves(points, normal[:, :2] / normal[:, 2:] / _ROUGH, rng)


def _ramp(points: np.ndarray, rng: Generator) -> np.ndarray:
    return points @ rng.normal(size=2)


def _hill(points: np.ndarray, rng: Generator) -> np.ndarray:
    top = points.min(axis=0) + rng.uniform(0.3, 0.7, 2) * np.ptp(points, axis=0)
    return np.exp(-((points - top) ** 2).sum(axis=1) / (2 * _HILL**2))


# Each takes coordinates on a map whose longer side is 1, and has any level and size.
SURFACES: dict[str, Callable[[np.ndarray, Generator], np.ndarray]] = {
    "ramp": _ramp,
    "hill": _hill,
    "broad": partial(smooth_field, length=BROAD),
    "fine": partial(smooth_field, length=_FINE),
    "rough": _rough_field,
}
# Each takes z-scores.
CURVES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "square": np.square,
    "plateau": lambda z: np.tanh(2 * z),
    "wave": lambda z: np.sin(2 * z),
}


def on_unit_map(points: np.ndarray) -> np.ndarray:
    """Scale coordinates so that the map's longer side is 1."""
    return points / (np.ptp(points, axis=0).max() or 1)


def surface(kind: str, points: np.ndarray, rng: Generator) -> np.ndarray:
    """Draw a surface whose mean is 0 and whose range is 1."""
    values = SURFACES[kind](points, rng)
    return (values - values.mean()) / (np.ptp(values) or 1)


def curve(kind: str, x: np.ndarray) -> np.ndarray:
    """Give a curve less its least-squares line, with a standard deviation of 1."""
    if len(x) < 3:
        return np.zeros(len(x))
    z = (x - x.mean()) / x.std()
    values = CURVES[kind](z)
    values = values - values.mean() - np.mean(values * z) * z
    return values / values.std()
