"""Intervals for each row's coefficients, which allow for the uncertain borders."""

import numpy as np
import pandas as pd
from scipy import special

from .._fitted.coefficients import CoefficientLaws, Restating
from .._fitted.model_fit import ModelFit
from .._model.design import overlay
from .._model.fitted import Fitted
from .posterior import Posterior

_BISECTIONS = 40
_ROWS_AT_ONCE = 2000
# A slope's drift that gains this much counts here, even if it is too unclear to report.
# It is often all that shows of a regime too weak to find.
_SOME_GAIN = 1.0


def mixture_quantile(
    means: np.ndarray, errors: np.ndarray, weights: np.ndarray, share: float
) -> np.ndarray:
    """Bisect mixtures of normal laws along the first axis, leaving out any NaN."""
    is_known = np.isfinite(means + errors)
    means, errors = np.where(is_known, means, 0), np.where(is_known, errors, 0)
    each = means + errors * special.ndtri(share)
    low = each.min(axis=0, where=is_known, initial=each.max(initial=0))
    high = each.max(axis=0, where=is_known, initial=each.min(initial=0))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit
            chances = np.nan_to_num(special.ndtr((middle - means) / errors), nan=0.5)
        is_below = np.tensordot(weights, (chances - share) * is_known, 1) < 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.where(is_known.any(axis=0), (low + high) / 2, np.nan)


def mixture_interval(
    laws: np.ndarray, weights: np.ndarray, reported: np.ndarray, level: float
) -> np.ndarray:
    """Give the central part of mixtures, as lower and upper bounds on the last axis.

    ``laws`` has a mean and a standard error for each component. The reported value is
    always within its bounds, and NaN has none.
    """
    means, errors = laws.swapaxes(0, 1)
    shares = (1 - level) / 2, (1 + level) / 2
    lower, upper = (mixture_quantile(means, errors, weights, share) for share in shares)
    # Bisection stops just short of a component that is exactly zero.
    rounding = 1e-9 * np.nan_to_num(np.abs(means) + errors).max(axis=0)
    lower, upper = (np.where(np.abs(end) < rounding, 0, end) for end in (lower, upper))
    return np.stack([np.minimum(lower, reported), np.maximum(upper, reported)], axis=-1)


def _laws(estimate: Fitted, restating: Restating) -> CoefficientLaws:
    pairs = zip(estimate.design.smooths, estimate.gains, strict=True)
    counted = {term.key for term, gain in pairs if term.column and gain > _SOME_GAIN}
    hidden = restating.hidden - counted
    return CoefficientLaws(estimate, restating._replace(hidden=hidden))


def _laws_of_draws(fit: ModelFit, posterior: Posterior) -> list[CoefficientLaws]:
    """Restate the fit that goes with each draw."""
    assert fit.restating is not None
    known = {id(each): _laws(each, fit.restating) for each in posterior.estimates}
    return [known[id(estimate)] for estimate in posterior.estimates]


def _row_laws(
    laws: CoefficientLaws, regimes: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    return np.where(laws.identified[regimes], laws.of_rows(regimes, rows), np.nan)


def coefficient_intervals(
    fit: ModelFit, posterior: Posterior, level: float
) -> pd.DataFrame:
    """Give each row the central part of its coefficients' laws in all the draws."""
    posterior = posterior.with_reported(fit)
    problem, laws = fit.problem, _laws_of_draws(fit, posterior)
    drawn = problem.by_row(posterior.labels.T)
    rows = groups = np.arange(len(drawn))
    # Without drift, rows of the same regimes are alike.
    if all(each.basis is None for each in laws):
        cells = overlay(np.column_stack([fit.labels, drawn]))
        _, rows, groups = np.unique(cells, return_index=True, return_inverse=True)
    parts = []
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE]
        pairs = zip(laws, drawn[some].T, strict=True)
        each = np.array([_row_laws(law, regimes, some) for law, regimes in pairs])
        parts.append(
            mixture_interval(
                each, posterior.weights, fit.local_coefficients[some], level
            )
        )
    bounds = np.concatenate(parts)[groups]
    names = [(name, end) for name in fit.coefficients for end in ("lower", "upper")]
    return pd.DataFrame(
        problem.spread(bounds.reshape(len(bounds), -1)),
        problem.frame.index,
        pd.MultiIndex.from_tuples(names, names=["variable", "bound"]),
    )
