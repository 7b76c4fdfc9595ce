"""How much each row's slopes count in each regime's mean effects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._kernels.autoregression import as_matrix, solve_autoregression

# Up to so many units the inverse is taken whole, in under a second.
_DENSE_UNITS = 1500
# Beyond, the probes times the links are about this many, which takes as long.
_PROBED_LINKS, _FEWEST_PROBES = 3e7, 8
# So many numbers of the probes are held at once.
_BATCH = 250_000
# Close enough for a finite difference in rho.
_TOLERANCE = 1e-10


class Spillovers(NamedTuple):
    """The ways from one row to others, with row-standardised weights.

    ``of_y`` makes the lag of the response, and ``of_x`` those of the regressors, up to
    the order ``n_lags``. Either is None where the model has no such lag.
    """

    of_y: sparse.csr_array | None
    of_x: sparse.csr_array | None
    n_lags: int

    def powers(self, values: np.ndarray) -> Iterator[np.ndarray]:
        """Give some columns, and then their lags of each order."""
        yield values
        for _ in range(self.n_lags):
            values = self.of_x @ values
            yield values


def _probes(w: sparse.csr_array, count: int, size: int) -> Iterator[np.ndarray]:
    """Deal the rows out to columns, with random signs, and give ``size`` at a time.

    ``Z Z'`` then has ones on its diagonal, and elsewhere a mean of zero (Bekas,
    Kokiopoulou and Saad 2007). With a column for each row it is the identity.
    Rows are dealt in an order that keeps neighbours close, so these seldom share one.
    """
    columns = np.argsort(csgraph.reverse_cuthill_mckee(w)) % count
    # A fixed seed, since the result belongs to the map and not to one search.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(columns), 1))
    for start in range(0, count, size):
        yield signs * (columns[:, None] == np.arange(start, min(start + size, count)))


def _through_lag(
    w: sparse.csr_array, rho: float, shares: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Pair ``shares``, and each batch of probes, with ``(I - rho W')^-1`` of it."""
    n = len(shares)
    if n <= _DENSE_UNITS:
        inverse = np.linalg.inv(np.eye(n) - rho * w.T.toarray())
        yield from [(shares, inverse @ shares), (np.eye(n), inverse)]
        return
    count = int(np.clip(_PROBED_LINKS / max(w.nnz, 1), _FEWEST_PROBES, n))
    transposed = as_matrix(w.T.tocsr())
    yield shares, solve_autoregression(transposed, shares, rho, _TOLERANCE)
    for probes in _probes(w, count, max(_BATCH // n, _FEWEST_PROBES)):
        yield probes, solve_autoregression(transposed, probes, rho, _TOLERANCE)


def multipliers(spillovers: Spillovers, rho: float, labels: np.ndarray) -> np.ndarray:
    """Give orders x (direct, total) x regimes x rows.

    With ``A = (I - rho W)^-1``, the slope of row ``j`` on the lag of order ``k`` counts
    in the mean over a regime's rows ``i`` of ``A_ij (W^k)_ji`` for the direct effect,
    and of ``A_ij (W^k 1)_j`` for the total.
    """
    members = labels[:, None] == np.arange(labels.max() + 1)
    shares = reached = members / members.sum(axis=0)
    direct, total = both = np.zeros((2, spillovers.n_lags + 1, *shares.T.shape))
    if spillovers.of_y is None:
        for order, returned in enumerate(_returns(spillovers, len(labels))):
            direct[order] = shares.T * returned
    else:
        pairs = _through_lag(spillovers.of_y, rho, shares)
        reached = next(pairs)[1]
        for probes, solved in pairs:
            for regime, own in enumerate(shares.T):
                for order, lag in enumerate(spillovers.powers(probes * own[:, None])):
                    direct[order, regime] += np.einsum("ij,ij->i", solved, lag)
    for order, sums in enumerate(spillovers.powers(np.ones(len(labels)))):
        total[order] = reached.T * sums
    return both.swapaxes(0, 1)


def _returns(spillovers: Spillovers, n: int) -> list[np.ndarray]:
    """Give the diagonal of each power of the weights, from two lower powers."""
    diagonals, w = [np.ones(n)], spillovers.of_x
    lower = upper = sparse.eye_array(n, format="csr")
    for order in range(spillovers.n_lags):
        lower, upper = (upper, upper) if order % 2 else (upper, upper @ w)
        diagonals.append(lower.multiply(upper.T).sum(axis=1))
    return diagonals
