"""A sum of covariance functions, and each error's law given a few others under it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._kernels import vecchia

# The sets that are worked on at once hold so many pairs, which fit a processor's cache.
_PAIRS_AT_ONCE = 20_000


class Conditionals(NamedTuple):
    """The contrasts that give innovations, and their variances; or derivatives.

    A contrast has minus the slopes on the neighbours, and then 1.
    """

    contrasts: np.ndarray
    variances: np.ndarray


class _Batch(NamedTuple):
    """Some sets' lower triangles: each component's at a variance of 1, and the sum."""

    some: slice
    parts: np.ndarray
    total: np.ndarray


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

    def _batches(self, sets: np.ndarray, noises: np.ndarray) -> Iterator[_Batch]:
        """Each line of ``sets`` lists errors, where -1 is one that is always zero."""
        is_field, diagonal = self.rates[:, 0] < math.inf, _diagonal(sets.shape[1])
        is_used = self.rates[is_field].sum(axis=0)[self.groups] > 0
        ends = self.groups[is_used].searchsorted(range(4))
        loaded, loadings = np.unique(self.loadings, return_inverse=True)
        columns = self.coordinates[:, is_used], self.amplitudes[:, loaded], noises
        table = np.zeros((len(noises) + 1, ends[-1] + len(loaded) + 2))
        np.concatenate(columns, axis=1, out=table[:-1])
        n_pairs, parts = diagonal[-1] + 1, np.empty((0, 0, 0))
        for start in range(0, len(sets), count := _PAIRS_AT_ONCE // n_pairs + 1):
            members = sets[start : start + count].T.astype(np.int64, order="C")
            if parts.shape[-1] != members.shape[1]:
                values = np.empty((table.shape[1], *members.shape))
                parts = np.zeros((len(loadings), n_pairs, members.shape[1]))
                squares = np.zeros((3, *parts.shape[1:]))
            vecchia.gather(table, members.ravel(), values.reshape(len(values), -1))
            for own, first, last in zip(squares, ends, ends[1:], strict=False):
                if first < last:
                    vecchia.fill_squared_gaps(values[first:last], own)
            for number, part in enumerate(parts):
                amplitudes = values[ends[-1] + loadings[number]]
                if is_field[number]:
                    vecchia.fill_field(
                        squares, self.rates[number].copy(), amplitudes, part
                    )
                else:
                    part[diagonal] = amplitudes**2
            total = self.variances @ parts.reshape(-1, squares[0].size)
            total = total.reshape(n_pairs, -1)
            total[diagonal[:-1]] += values[-2, :-1]
            total[-1] += values[-1, -1]
            yield _Batch(slice(start, start + count), parts, total)

    def matrices(self, sets: np.ndarray) -> np.ndarray:
        """Give the covariance matrix of each set of errors."""
        out = np.empty((*sets.shape, sets.shape[1]))
        rows, columns = np.tril_indices(sets.shape[1])
        for some, _, total in self._batches(sets, np.zeros((len(self.amplitudes), 2))):
            out[some, rows, columns] = out[some, columns, rows] = total.T
        return out

    def conditionals(
        self, sets: np.ndarray, noises: np.ndarray, with_derivatives: bool
    ) -> tuple[Conditionals, Conditionals]:
        """Regress the last error of each set on the others.

        ``noises`` are further variances of an error as a neighbour, and as the last.
        At the contrast ``a``, the derivatives in the variance of a component ``K`` are
        ``-C^-1 K a`` and ``a' K a``, for the neighbours' covariance ``C``.
        """
        n, count = len(sets), sets.shape[1] - 1
        out = Conditionals(np.empty(sets.shape), np.empty(n))
        shape = n, len(self.variances) * with_derivatives
        derivatives = Conditionals(np.zeros((*shape, count + 1)), np.empty(shape))
        for some, parts, total in self._batches(sets, noises):
            vecchia.factorise(total, count)
            contrast = -total[-1 - count :]
            vecchia.solve(total, count, contrast)
            contrast[-1] = 1
            rest = np.einsum("is,is->s", contrast, total[-1 - count :])
            out.contrasts[some] = contrast.T
            out.variances[some] = np.maximum(rest, 1e-14 * total[-1])
            if with_derivatives:
                products = np.zeros((len(parts), *contrast.shape))
                for part, product in zip(parts, products, strict=True):
                    vecchia.add_product(part, contrast, product)
                derivatives.variances[some] = np.einsum(
                    "mis,is->sm", products, contrast
                )
                for product in products:
                    vecchia.solve(total, count, product)
                derivatives.contrasts[some, :, :-1] = -products[:, :-1].transpose(
                    2, 0, 1
                )
        return out, derivatives


def _diagonal(size: int) -> np.ndarray:
    return np.arange(1, size + 1).cumsum() - 1
