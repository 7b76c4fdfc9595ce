"""A sum of covariance functions, and each error's law given a few others under it."""

import math
from collections.abc import Iterator, Sized
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._kernels import vecchia
from ..._sample import frozen

# The sets that are worked on at once hold so many pairs, which fit a processor's cache.
_PAIRS_AT_ONCE = 40_000


class Conditionals(NamedTuple):
    """The contrasts that give innovations, and their variances; or derivatives.

    A contrast has minus the slopes on the neighbours, and then 1.
    """

    contrasts: np.ndarray
    variances: np.ndarray


class _Batch(NamedTuple):
    """``some`` sets, which run along the last axis.

    ``squares`` has the squared distances of their pairs in each group of coordinates.
    ``amplitudes`` has their ``members``' for each component.
    """

    some: slice
    members: np.ndarray
    squares: np.ndarray
    amplitudes: list[np.ndarray]


def _gathered(table: np.ndarray, members: np.ndarray, columns: Sized) -> np.ndarray:
    """Give some columns of a table, as columns x members x sets."""
    out = np.empty((len(columns), members.size))
    vecchia.gather(frozen(table, float), members.ravel(), np.array(columns, int), out)
    return out.reshape(len(out), *members.shape)


@cache
def _diagonal(size: int) -> np.ndarray:
    return np.arange(1, size + 1).cumsum() - 1


class Components(NamedTuple):
    """``cov(i, j) = sum_m variances_m a_im a_jm / (1 + sum_g rates_mg d_gij^2)^2``.

    ``d_g`` is the distance in the ``coordinates`` of group ``g``, and ``a_im`` is the
    column ``loadings[m]`` of ``amplitudes``. A nugget has an infinite first rate.
    """

    coordinates: np.ndarray
    groups: np.ndarray
    amplitudes: np.ndarray
    loadings: np.ndarray
    rates: np.ndarray
    variances: np.ndarray

    def only(self, kept: np.ndarray) -> "Components":
        """Leave out all but some components."""
        return Components(*self[:3], *(each[kept] for each in self[3:]))

    def diagonal(self) -> np.ndarray:
        """Give each error's variance."""
        totals = np.bincount(self.loadings, self.variances, self.amplitudes.shape[1])
        return self.amplitudes**2 @ totals

    def _batches(self, sets: np.ndarray) -> Iterator[_Batch]:
        """Each line of ``sets`` lists errors, where -1 is one that is always zero."""
        is_used = self.rates[self.rates[:, 0] < math.inf].any(axis=0)
        axes = {g: np.flatnonzero(self.groups == g) for g in np.flatnonzero(is_used)}
        loaded, loadings = np.unique(self.loadings, return_inverse=True)
        n_pairs, squares = _diagonal(sets.shape[1])[-1] + 1, np.empty(0)
        for start in range(0, len(sets), count := _PAIRS_AT_ONCE // n_pairs + 1):
            members = sets[start : start + count].T.astype(np.int32, order="C")
            if squares.shape[-1] != members.shape[1]:
                squares = np.zeros((3, n_pairs, members.shape[1]))
            for group, columns in axes.items():
                values = _gathered(self.coordinates, members, columns)
                vecchia.fill_squared_gaps(values, squares[group])
            amplitudes = _gathered(self.amplitudes, members, loaded)
            own = [amplitudes[loading] for loading in loadings]
            yield _Batch(slice(start, start + count), members, squares, own)

    def _summed(self, batch: _Batch, variances: np.ndarray) -> np.ndarray:
        """Give the lower triangles of some sets' covariance, at these variances."""
        total = np.zeros(batch.squares.shape[1:])
        for number in np.flatnonzero(variances):
            rates, own = self.rates[number].copy(), batch.amplitudes[number]
            if rates[0] < math.inf:
                vecchia.add_field(batch.squares, rates, own, variances[number], total)
            else:
                total[_diagonal(len(own))] += variances[number] * own**2
        return total

    def matrices(self, sets: np.ndarray) -> np.ndarray:
        """Give the covariance matrix of each set of errors."""
        out = np.empty((*sets.shape, sets.shape[1]))
        rows, columns = np.tril_indices(sets.shape[1])
        for batch in self._batches(sets):
            total = self._summed(batch, self.variances).T
            out[batch.some, rows, columns] = out[batch.some, columns, rows] = total
        return out

    def _derivatives(
        self, batch: _Batch, factor: np.ndarray, contrast: np.ndarray
    ) -> Conditionals:
        """At the contrast ``a``, a component ``K`` gives ``-C^-1 K a`` and ``a' K a``.

        ``factor`` is that of the neighbours' covariance ``C``.
        """
        products = np.zeros((len(self.variances), *contrast.shape))
        for alone, product in zip(np.eye(len(products)), products, strict=True):
            vecchia.add_product(self._summed(batch, alone), contrast, product)
        variances = np.einsum("mis,is->sm", products, contrast)
        products[:, -1] = 0
        for product in products:
            vecchia.solve(factor, len(contrast) - 1, product)
        return Conditionals(-products.transpose(2, 0, 1), variances)

    def conditionals(
        self, sets: np.ndarray, noises: np.ndarray, with_derivatives: bool
    ) -> tuple[Conditionals, Conditionals]:
        """Regress the last error of each set on the others.

        ``noises`` are further variances of an error as a neighbour, and as the last.
        The second result has the derivatives in each variance, if they are asked for.
        """
        n, count, diagonal = len(sets), sets.shape[1] - 1, _diagonal(sets.shape[1])
        out = Conditionals(np.empty(sets.shape), np.empty(n))
        shape = n, len(self.variances) * with_derivatives
        changes = Conditionals(np.empty((*shape, count + 1)), np.empty(shape))
        for batch in self._batches(sets):
            total, some = self._summed(batch, self.variances), batch.some
            total[diagonal[:-1]] += _gathered(noises, batch.members, [0])[0, :-1]
            total[-1] += noises[batch.members[-1], 1]
            vecchia.factorise(total, count)
            contrast = -total[-1 - count :]
            vecchia.solve(total, count, contrast)
            contrast[-1] = 1
            rest = np.einsum("is,is->s", contrast, total[-1 - count :])
            out.contrasts[some] = contrast.T
            out.variances[some] = np.maximum(rest, 1e-14 * total[-1])
            if with_derivatives:
                found = self._derivatives(batch, total, contrast)
                changes.contrasts[some], changes.variances[some] = found
        return out, changes
