"""The linear map that makes working residuals independent, and of variance 1."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .dependence import Filter
from .terms.place import Integral, Place, ratio


def _scaled(factors: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    return values if factors is None else (values.T * factors).T


def _diagonal(factors: np.ndarray) -> sparse.csr_array:
    return sparse.diags_array(factors, format="csr")


class Within(NamedTuple):
    """The split of a panel's rows into their places' means and what is left.

    ``averaging`` takes the means, and ``spreading`` hands a place's value back to its
    rows with the same sum of squares. ``rows`` and ``places`` scale what is left.
    """

    averaging: sparse.csr_array
    spreading: sparse.csr_array
    rows: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, place: Place, integral: Integral) -> "Within":
        """Use the working weights."""
        weights, totals, summing = integral.weights, integral.totals, place.summing
        shares = ratio(weights, totals[place.owners])
        by_place = shares[summing.indices], summing.indices, summing.indptr
        by_row = np.sqrt(shares), place.owners, np.arange(len(shares) + 1)
        return cls(
            sparse.csr_array(by_place, summing.shape),
            sparse.csr_array(by_row, summing.shape[::-1]),
            np.sqrt(weights / place.design_effect),
            np.sqrt(totals / place.design_effect),
        )


class Whitening(NamedTuple):
    """``T = diag(after) F diag(before)``, acting on the units' residuals.

    ``before`` standardises them, ``F`` is the spatial filter, and ``after`` is the root
    of the innovations' weights. In a panel a unit's residual is its rows' mean, and
    the departures from that mean are only scaled.
    """

    before: np.ndarray | None
    filter: Filter
    after: np.ndarray
    within: Within | None = None

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """Give the units' standardised means of some columns."""
        means = values if self.within is None else self.within.averaging @ values
        return _scaled(self.before, means)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Multiply columns by ``T``."""
        within = self.within
        means = values if within is None else within.averaging @ values
        between = _scaled(self.after, self.filter.apply(_scaled(self.before, means)))
        if within is None:
            return between
        between -= _scaled(within.places, means)
        return _scaled(within.rows, values) + within.spreading @ between

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Multiply a column by the transpose of ``T``."""
        within = self.within
        sums = values if within is None else values @ within.spreading
        between = _scaled(self.before, self.filter.transposed(self.after * sums))
        if within is None:
            return between
        between -= within.places * sums
        return within.rows * values + between @ within.averaging

    def local_rows(self, rows: np.ndarray) -> sparse.csr_array:
        """Give some rows of ``T``, with the nearest autoregression as the filter."""
        within, n_units = self.within, len(self.after)
        ones = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
        width = n_units if within is None else len(within.rows)
        chosen = sparse.csr_array(ones, (len(rows), width))
        units = chosen if within is None else chosen @ within.spreading
        between = units.copy()
        between.data *= self.after[between.indices]
        if self.filter.weights is not None:
            between -= self.filter.nearest_ar * (between @ self.filter.weights.matrix)
        if self.before is not None:
            between.data *= self.before[between.indices]
        if within is None:
            return between
        between -= units @ _diagonal(within.places)
        return chosen @ _diagonal(within.rows) + between @ within.averaging
