"""A panel's rows as each place's mean, and contrasts in which its effect cancels."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

# Longer runs of rows are contrasted in groups of this size, and then the groups' means.
_GROUP = 32


def _helmert(owners: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Take from each row the weighted mean of those before it with the same owner.

    The first row gives way to the mean of them all. ``owners`` are sorted.
    """
    n = len(owners)
    rows = np.arange(n)
    firsts = rows - (rows - owners.searchsorted(owners)) % _GROUP
    heads, groups, sizes = np.unique(firsts, return_inverse=True, return_counts=True)
    counts = np.where(rows == firsts, sizes[groups], rows - firsts)
    starts, lines = np.append(0, counts.cumsum()), rows.repeat(counts)
    columns = firsts[lines] + np.arange(len(lines)) - starts[lines]
    shares = weights[columns] / np.bincount(lines, weights[columns])[lines]
    is_contrast = rows != firsts
    signed = np.where(is_contrast[lines], -shares, shares)
    matrix = sparse.csr_array((signed, columns, starts), (n, n))
    matrix = matrix + sparse.diags_array(1.0 * is_contrast, format="csr")
    if (np.diff(owners[heads]) > 0).all():
        return matrix
    means = _helmert(owners[heads], np.bincount(groups, weights)).tocoo()
    upper = sparse.csr_array((means.data, (heads[means.row], heads[means.col])), (n, n))
    return (upper + sparse.diags_array(1.0 * is_contrast, format="csr")) @ matrix


class Contrasts(NamedTuple):
    """The matrix ``H``, and the variances in ``H u`` of noise and a passing field."""

    matrix: sparse.csr_array
    noise: np.ndarray
    passing: np.ndarray
    log_determinant: float


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows in ``order`` of place and period; each one's place is in ``owners``.

    A row's error is its place's effect plus a part that follows an autoregression over
    the periods, with the parameter ``persistence``. Quasi-differences (Prais and
    Winsten 1954) make those parts independent. Their Helmert contrasts (Arellano and
    Bover 1995) are then independent of each other and of the place's mean.
    """

    owners: np.ndarray
    order: np.ndarray
    gaps: np.ndarray
    is_fixed: bool
    periods: np.ndarray | None
    persistence: float = 0.0

    @classmethod
    def of(
        cls,
        owners: np.ndarray,
        periods: np.ndarray | None,
        counted: np.ndarray,
        is_fixed: bool,
    ) -> Self:
        """Sort the rows. Those that are not counted come last in their place."""
        times = np.zeros(len(owners)) if periods is None else periods
        order = np.lexsort((times, ~counted, owners))
        gaps = np.diff(times[order], prepend=math.inf)
        follows = (np.diff(owners[order], prepend=-1) == 0) & (gaps > 0)
        return cls(
            owners,
            order,
            np.where(follows & counted[order], gaps, math.inf),
            is_fixed,
            periods,
        )

    @cached_property
    def means(self) -> np.ndarray:
        """For each place, the row that holds its mean."""
        return self.order[np.unique(self.owners[self.order], return_index=True)[1]]

    @cached_property
    def is_mean(self) -> np.ndarray:
        """Whether each row holds a mean, and not a contrast."""
        return np.bincount(self.means, minlength=len(self.owners)) > 0

    def contrasts(self, variances: np.ndarray) -> Contrasts:
        """Contrast rows whose noise has these variances."""
        order, n = self.order, len(self.order)
        carried = self.persistence**self.gaps
        spreads = (1 + carried) / (1 - carried)
        variances = variances[order] * spreads
        helmert = _helmert(self.owners[order], 1 / variances)
        differences = sparse.diags_array(
            [1 / (1 - carried), (-carried / (1 - carried))[1:]], offsets=[0, -1]
        )
        matrix, squares = (helmert @ differences).tocoo(), helmert.power(2)
        back = np.argsort(order)
        return Contrasts(
            sparse.csr_array(
                (matrix.data, (order[matrix.row], order[matrix.col])), (n, n)
            ),
            (squares @ variances)[back],
            (squares @ spreads)[back],
            -float(np.log1p(-carried).sum()),
        )
