"""How a simulated relationship changes, beyond one map of regimes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from .._data.options import check_amount, check_choice, check_count
from .._data.problem import z_scores
from .._messages import InputError
from ._surfaces import BROAD, CURVES, SURFACES, curve, smooth_field, surface

# The column of the truth that holds each coefficient.
BETAS = {"CONSTANT": "beta0", "x1": "beta1", "x2": "beta2"}
_REGRESSORS = ("x1", "x2")
# The smooth share of a clustered regressor's variance, as in income or elevation.
_CLUSTERED_SHARE = 0.9
Columns = dict[str, np.ndarray]


def _by_name(option: str, given: Any, names: tuple[str, ...], example: Any) -> dict:
    """Check an option's keys. Their order is fixed, since the draws follow it."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(
            f"{option} must be a dict such as {{'x1': {example!r}}}, not {given!r}."
        )
    for name in given:
        check_choice(f"Each key of {option}", name, names)
    return {name: given[name] for name in names if name in given}


def _kinds(option: str, given: Any, names: tuple, kinds: tuple) -> dict[str, str]:
    return {
        name: check_choice(f"{option}[{name!r}]", kind, kinds)
        for name, kind in _by_name(option, given, names, kinds[0]).items()
    }


def check_separate(separate: Any) -> dict[str, tuple[int, float]]:
    """Give the count and the gap of each coefficient that has a map of its own."""
    checked = {}
    for name, pair in _by_name("separate", separate, tuple(BETAS), (3, 0.7)).items():
        option = f"separate[{name!r}]"
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(
                f"{option} must be a number of regimes and their gap, such as "
                f"(3, 0.7), not {pair!r}."
            )
        count = check_count(f"The count in {option}", pair[0])
        checked[name] = count, check_amount(f"The gap in {option}", pair[1])
    return checked


@dataclass(frozen=True)
class SmoothChange:
    """The checked options of ``make_regimes`` for change without a border.

    The methods take each row's coordinates, on a map whose longer side is 1.
    """

    drift: dict[str, str]
    drift_range: float
    curves: dict[str, str]
    curve_scale: float
    clustered: list[str]
    omitted: float

    @classmethod
    def of(
        cls,
        drift: Any,
        drift_range: Any,
        curves: Any,
        curve_scale: Any,
        clustered: Any,
        omitted: Any,
    ) -> "SmoothChange":
        """Check the options."""
        if isinstance(clustered, str) or not isinstance(clustered, Sequence):
            clustered = [] if clustered is None else [clustered]
        return cls(
            _kinds("drift", drift, tuple(BETAS), tuple(SURFACES)),
            check_amount("drift_range", drift_range),
            _kinds("curves", curves, _REGRESSORS, tuple(CURVES)),
            check_amount("curve_scale", curve_scale),
            sorted({check_choice("clustered", x, _REGRESSORS) for x in clustered}),
            check_amount("omitted", omitted),
        )

    def drifted(self, truth: Columns, points: np.ndarray, rng: Generator) -> Columns:
        """Give the local coefficients of those that drift."""
        return {
            BETAS[name]: truth.get(BETAS[name], 0)
            + self.drift_range * surface(kind, points, rng)
            for name, kind in self.drift.items()
        }

    def regressors(
        self, points: np.ndarray, is_uniform: bool, rng: Generator
    ) -> Columns:
        """Draw the regressors that are clustered in space."""
        columns = {}
        for name in self.clustered:
            field = z_scores(smooth_field(points, rng, BROAD))
            noise = rng.normal(0, np.sqrt(1 - _CLUSTERED_SHARE), len(points))
            values = np.sqrt(_CLUSTERED_SHARE) * field + noise
            columns[name] = ndtr(values) if is_uniform else values
        return columns

    def effects(self, x: Columns, points: np.ndarray, rng: Generator) -> Columns:
        """Give what the curves and the omitted variable add to the response."""
        effects = {
            f"curve_{name}": self.curve_scale * curve(kind, x[name])
            for name, kind in self.curves.items()
        }
        if self.omitted:
            field = z_scores(smooth_field(points, rng, BROAD))
            effects["omitted"] = self.omitted * field
        return effects
