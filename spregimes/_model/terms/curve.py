"""A curve: how a regressor's effect departs from a straight line, on the whole map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .smooth import Functions, Smooth
from .thin_plate import ThinPlate

_KNOTS, _FUNCTIONS = 24, 8
# With fewer distinct values a regressor is better taken as a category.
_FEWEST_VALUES = 5
# Quantiles are taken from about this many rows.
_SAMPLED_ROWS = 20_000
# A value so many scales from the median has no say in a curve's best line.
_WILD = 4


class CurveBasis(NamedTuple):
    """Cubic splines of ``asinh((x - centre) / scale)``, less their best lines in ``x``.

    That scale keeps a skewed regressor's long tail from taking all the functions.
    The slope at one of the data's ``limits`` rests on few rows. So beyond it, they take
    the slope of as long a stretch within, or of the whole range.
    """

    centre: float
    scale: float
    limits: tuple[float, float]
    spline: ThinPlate
    lines: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        """Give the functions at some values of the z-scored regressor."""
        within = x.clip(*self.limits)
        values, beyond = self._within(within), np.flatnonzero(x != within)
        ends, gaps = within[beyond], (x - within)[beyond, None]
        rises = values[beyond] - self._within((ends - gaps[:, 0]).clip(*self.limits))
        values[beyond] += rises * (np.abs(gaps) / np.ptp(self.limits)).clip(1)
        return values

    def _within(self, x: np.ndarray) -> np.ndarray:
        values = self.spline.at(np.arcsinh((x[:, None] - self.centre) / self.scale))
        return values - self.lines[0] - x[:, None] * self.lines[1]


@dataclass(frozen=True, kw_only=True, eq=False)
class Curve(Smooth):
    """``f(x_i)``, for a penalised cubic spline ``f`` (Wood 2017, section 5.5)."""

    functions: CurveBasis

    def at(self, x: np.ndarray, points: np.ndarray) -> np.ndarray:  # noqa: ARG002
        return self.functions.at(x[:, self.column])[:, : self.size]


def _quantiles(x: np.ndarray) -> np.ndarray:
    return np.sort(x)[:: max(len(x) // _SAMPLED_ROWS, 1)]


def can_curve(x: np.ndarray) -> bool:
    """Tell whether a regressor has enough distinct values."""
    return len(np.unique(_quantiles(x))) >= _FEWEST_VALUES


def curve_term(column: int, x: np.ndarray) -> Curve:
    """Make the term of a z-scored regressor."""
    some = _quantiles(x)
    distinct = np.unique(some)
    low, centre, high = np.quantile(distinct, [0.05, 0.5, 0.95])
    knots = np.quantile(distinct, np.linspace(0, 1, min(_KNOTS, len(distinct))))
    scale = (high - low) / 2
    spline = ThinPlate.on(np.arcsinh((knots[:, None] - centre) / scale), _FUNCTIONS)
    functions = CurveBasis(centre, scale, (x.min(), x.max()), spline, np.zeros((2, 1)))
    some = some[np.abs(some - centre) <= _WILD * scale]
    lines = np.polynomial.polynomial.polyfit(some, functions.at(some), 1)
    functions = functions._replace(lines=lines)
    basis = Functions.of(functions.at(x), spline.log_spectrum)
    return Curve(column=column, basis=basis, functions=functions)
