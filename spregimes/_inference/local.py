"""How well a drifting coefficient is known at each row."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._fitted.fit import Fit
from .._fitted.model_fit import ModelFit
from .._fitted.support import informative_rows
from .._model.terms.drift import Drift

# A coefficient is extrapolated where its standard error is so many times the usual one.
_VAGUE = 3.0
_ROWS_AT_ONCE = 5000


class LocalLaw(NamedTuple):
    """A coefficient at some rows, given the regimes, and where the data tell of it."""

    values: np.ndarray
    errors: np.ndarray
    is_known: np.ndarray


def local_law(fit: ModelFit, number: int, rows: np.ndarray) -> LocalLaw:
    """Give the law of a coefficient at some rows; 0 is the intercept."""
    laws, values = fit.laws, fit.local_coefficients[rows, number]
    assert laws is not None
    parts = np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE)
    errors = np.concatenate([laws.errors_of(number, fit.labels[p], p) for p in parts])
    is_identified = np.isfinite(values)
    usual = errors[informative_rows(fit.problem, number)[rows] & is_identified]
    most = _VAGUE * np.median(usual) if len(usual) else np.inf
    return LocalLaw(values, errors, is_identified & (errors <= most))


def local_range(fit: ModelFit, number: int) -> np.ndarray:
    """Give the least and the most of a coefficient, where the data tell of it."""
    rows = np.flatnonzero(informative_rows(fit.problem, number))
    law = local_law(fit, number, rows[:: 1 + len(rows) // _ROWS_AT_ONCE])
    known = law.values[law.is_known]
    return np.quantile(known, [0, 1]) if len(known) else np.full(2, np.nan)


def is_moved(fit: Fit) -> bool:
    """Tell whether the slopes' drift moves the intercept by more than its error."""
    moves = fit.local_coefficients[:, 0] - fit.coefficients.to_numpy()[fit.labels, 0]
    most = np.nanquantile(np.abs(moves), 0.99)
    return bool(most > np.fmin.reduce(fit.std_errors[:, 0]))


def critical_value(fit: ModelFit, number: int, level: float) -> float:
    """Give the ``z`` beyond which a local coefficient differs from zero.

    The error rate is divided by the coefficient's effective number of parameters, as
    da Silva and Fotheringham (2016) do for geographically weighted regression.
    """
    assert fit.restating is not None
    count = fit.n_regimes + sum(
        term.freedom(covariance)
        for term, _, covariance in fit.estimate.smooth_posteriors()
        if isinstance(term, Drift) and term.column == fit.restating.order[number]
    )
    return float(-special.ndtri((1 - level) / 2 / count))
