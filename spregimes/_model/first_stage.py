"""Each regime's regression of the endogenous columns on all the exogenous ones."""

from typing import NamedTuple

import numpy as np

from .._data.formulas.rank import find_basis

# Instruments count as weak under this F (Staiger and Stock 1997).
WEAK_F = 10.0


class FirstStage(NamedTuple):
    """``x`` with fitted values for its endogenous columns, and each regime's strength.

    ``f`` is the F statistic of the instruments, or for several endogenous columns that
    of Cragg and Donald (1993): ``r^2 / (1 - r^2) * (n - k) / L``, for ``L`` instruments
    among ``k`` columns. ``r`` is the least canonical correlation of the instruments
    with the endogenous columns, given the exogenous ones. ``n_instruments`` is ``L``.
    """

    x: np.ndarray
    f: np.ndarray
    n_instruments: np.ndarray


def _orthonormal(
    exogenous: np.ndarray, more: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give a basis of both sets of columns, and the part that the second set adds."""
    both = np.hstack([exogenous, more])
    basis = find_basis(both, weights=weights)
    scores = (both[:, basis.columns] - basis.means) @ basis.whitening
    return scores, scores[:, basis.columns >= exogenous.shape[1]]


def _regress(
    exogenous: np.ndarray, endogenous: np.ndarray, q: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float, int]:
    scores, excluded = _orthonormal(exogenous, q, weights)
    means = weights @ endogenous / weights.sum()
    fitted = means + scores @ (scores.T * weights @ (endogenous - means))
    own = _orthonormal(exogenous, endogenous, weights)[1]
    count, spare = excluded.shape[1], np.count_nonzero(weights) - 1 - scores.shape[1]
    if min(count, own.shape[1]) < endogenous.shape[1] or spare < 1:
        return fitted, 0.0, count
    square = np.linalg.svd(excluded.T * weights @ own, compute_uv=False)[-1] ** 2
    return fitted, square / max(1 - square, np.finfo(float).eps) * spare / count, count


def first_stage(
    x: np.ndarray,
    is_endogenous: np.ndarray,
    q: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
) -> FirstStage:
    """Fit each regime by weighted least squares. ``x`` has no constant."""
    n_regimes = labels.max() + 1
    stage = FirstStage(x.copy(), np.zeros(n_regimes), np.zeros(n_regimes, int))
    for regime in np.flatnonzero(np.bincount(labels, weights)):
        rows = np.flatnonzero(labels == regime)
        own, where = x[rows], np.ix_(rows, is_endogenous)
        stage.x[where], stage.f[regime], stage.n_instruments[regime] = _regress(
            own[:, ~is_endogenous], own[:, is_endogenous], q[rows], weights[rows]
        )
    return stage
