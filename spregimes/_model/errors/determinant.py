"""The Jacobian ``log |I - aW|``, tabulated once, with no n x n array on large maps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.sparse import linalg

# The parameter lies within +-0.999. On the scale of its artanh the Jacobian is smooth.
_ANGLES = np.linspace(-3.8, 3.8, 1001)
GRID = np.tanh(_ANGLES)
# Up to these sizes, sparse or dense factorisations take about a second at most.
_FACTORED_LINKS, _FACTORED_UNITS = 40_000, 1200
# With so many the interpolation is off by under 0.01.
_FACTORISATIONS = 28
# Traces of so many powers of W are estimated, and the later ones extrapolated.
_POWERS, _EXTRAPOLATED = 32, 4000
# The random vectors that estimate a trace hold about this many numbers together.
_PROBED = 400_000


def _interpolated(exact: Callable[[float], float]) -> np.ndarray:
    by_angle = np.vectorize(lambda angle: exact(np.tanh(angle)))
    return Chebyshev.interpolate(by_angle, _FACTORISATIONS, _ANGLES[[0, -1]])(_ANGLES)


def _by_sparse_factors(w: sparse.csr_array) -> np.ndarray:
    identity = sparse.eye_array(w.shape[0], format="csc")
    # The diagonal dominates, so no pivoting is needed, and one order serves all.
    options: dict[str, Any] = {
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    first = linalg.splu(identity - w.tocsc() / 2, "MMD_AT_PLUS_A", **options)
    order = first.perm_c.argsort()
    ordered = w[order][:, order].tocsc()

    def exact(parameter: float) -> float:
        factors = linalg.splu(identity - parameter * ordered, "NATURAL", **options)
        return np.log(np.abs(factors.U.diagonal())).sum()

    return _interpolated(exact)


def _by_power_series(w: sparse.csr_array) -> np.ndarray:
    """Sum ``-a^k tr(W^k) / k``, with traces from random vectors (Barry and Pace 1999).

    A trace sums the chances that a random walk is back after ``k`` steps. On a plane
    those fall as ``1 / k``, which carries the series on.
    """
    n = w.shape[0]
    n_probes = min(max(_PROBED // n, 1), 64)
    # A fixed seed, since the table belongs to the map and not to one search.
    probes = walked = np.random.default_rng(0).choice([-1.0, 1.0], (n, n_probes))
    traces, orders = np.empty(_EXTRAPOLATED), np.arange(1, _EXTRAPOLATED + 1)
    for place in range(_POWERS):
        walked = w @ walked
        traces[place] = np.vdot(probes, walked) / n_probes
    traces[:2] = 0, w.multiply(w.T).sum()
    # Odd and even powers go on apart, since a walk on a grid returns only at even ones.
    for last in (_POWERS - 2, _POWERS - 1):
        traces[last::2] = 1 + (traces[last] - 1) * orders[last] / orders[last::2]
    return -np.polynomial.polynomial.polyval(GRID, np.append(0, traces / orders))


def log_determinants(w: sparse.csr_array) -> np.ndarray:
    """Give the value at each point of ``GRID``, for row-standardised weights."""
    if w.nnz <= _FACTORED_LINKS:
        return _by_sparse_factors(w)
    if w.shape[0] <= _FACTORED_UNITS:
        dense, identity = w.toarray(), np.eye(w.shape[0])
        return _interpolated(lambda a: np.linalg.slogdet(identity - a * dense)[1])
    return _by_power_series(w)
