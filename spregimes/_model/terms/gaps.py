"""Surfaces for the periods of a panel with gaps.

There, neighbours' contrasts reach back to different periods, so whitening leaves part
of each period's field, and a regime's steps would fit it. These terms fit it instead.
"""

from dataclasses import dataclass, fields

import numpy as np

from ..._data.problem import Problem
from .drift import Drift, drift_terms

# A panel that lacks a smaller share of its rows counts as balanced.
_FEW_GAPS = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class PeriodField(Drift):
    """The drift of the step into a period."""

    def gain(self, coefficients: np.ndarray, covariance: np.ndarray) -> float:  # noqa: ARG002
        """Claim none, so that the term counts as errors and pays no price."""
        return 0.0


def period_fields(problem: Problem, x: np.ndarray) -> list[PeriodField]:
    """Make a term for each step among the model's columns ``x``, if there are gaps."""
    if problem.periods is None or problem.units is None or problem.points is None:
        return []
    count, first = len(problem.periods.values), 1 + problem.x.shape[1]
    if len(x) >= (1 - _FEW_GAPS) * count * len(problem.kept):
        return []
    pivots = dict.fromkeys(range(first, first + count - 1), 0.0)
    return [
        PeriodField(**{part.name: getattr(term, part.name) for part in fields(term)})
        for term in drift_terms(problem, x, pivots)
    ]
