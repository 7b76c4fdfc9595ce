"""Weighted least squares for all regimes at once, with filtered and shared columns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._kernels.equations import Products, add_filtered_products
from .._kernels.graph import Links
from .._sample import frozen
from .dependence import Filter

# A column depends on earlier ones if they leave under this share of its square.
_DEPENDENT = 1e-10
_MOST_CORRECTIONS = 20


class Rows(NamedTuple):
    """The regressors and then the targets, with each row's regime and weight."""

    columns: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    filter: Filter = Filter()


def positions(varying: np.ndarray, n_regimes: int) -> np.ndarray:
    """Give the place of each regime's coefficients among all the unknowns."""
    n_varying = np.count_nonzero(varying)
    places = np.empty((n_regimes, len(varying)), int)
    places[:, varying] = np.arange(n_regimes * n_varying).reshape(n_regimes, -1)
    places[:, ~varying] = n_regimes * n_varying + np.arange(len(varying) - n_varying)
    return places


def _products(parts: tuple[Rows, ...], links: Links, places: np.ndarray) -> np.ndarray:
    """Give the weighted products of all unknowns' columns, and then the targets."""
    n_regimes, width = len(places), parts[0].columns.shape[1]
    targets = places.max() + 1 + np.arange(width - places.shape[1])
    places = np.hstack([places, np.tile(targets, (n_regimes, 1))])
    products = Products(
        np.zeros((n_regimes, width, width)),
        np.zeros((targets[-1] + 1,) * 2),
        places.astype(np.uint32),
        np.zeros((n_regimes, width)),
        np.zeros(n_regimes + 1, np.int64),
    )
    for columns, labels, weights, spatial in parts:
        columns = frozen(columns, np.float64)
        add_filtered_products(
            products, columns, labels, weights, links, spatial.nearest
        )
    halved = products.inner * (1 - np.eye(width) / 2)
    np.add.at(products.gram, (places[:, :, None], places[:, None, :]), halved)
    return products.gram + products.gram.T


def _signature(parts: tuple[Rows, ...]) -> np.ndarray:
    weights = parts[0].weights.sum(), parts[-1].weights.sum()
    return np.array([*weights, 1.1 - parts[0].filter.dependence])


def _block_design(rows: Rows, places: np.ndarray) -> sparse.csr_array:
    n, width = len(rows.labels), places.shape[1]
    entries = rows.columns[:, :width].ravel(), places.take(rows.labels, axis=0).ravel()
    starts = np.arange(0, n * width + 1, width, dtype=np.int32)
    return sparse.csr_array((*entries, starts), (n, places.max() + 1))


def _factor(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the columns that earlier ones do not span, and their Cholesky factor."""
    kept = np.flatnonzero(gram.diagonal() > 0)
    while True:
        part = gram.copy() if len(kept) == len(gram) else gram[np.ix_(kept, kept)]
        squares = part.diagonal().copy()
        # With this ridge one pass finds nearly all dependent columns.
        np.fill_diagonal(part, squares * (1 + _DEPENDENT / 1000))
        factor, failed = lapack.dpotrf(part.T, lower=True, overwrite_a=True)
        dependent = factor.diagonal() ** 2 < _DEPENDENT * squares
        if failed:
            dependent[failed - 1], dependent[failed:] = True, False
        if not dependent.any():
            return kept, factor
        kept = kept[~dependent]


@dataclass(frozen=True)
class Equations:
    """Solved normal equations. Unknowns that are not ``kept`` are set to zero."""

    places: np.ndarray
    kept: np.ndarray
    factor: np.ndarray
    solutions: np.ndarray
    # The scale of the weights and of the filter behind the products.
    signature: np.ndarray

    @classmethod
    def solve(
        cls, parts: tuple[Rows, ...], links: Links, varying: np.ndarray, n_regimes: int
    ) -> Self:
        """Regress each target on the columns, over the rows of all parts."""
        places = positions(varying, n_regimes)
        size = places.max() + 1
        gram = _products(parts, links, places)
        kept, factor = _factor(gram[:size, :size])
        solutions = np.zeros((size, len(gram) - size))
        solutions[kept] = lapack.dpotrs(factor, gram[kept, size:], lower=True)[0]
        return cls(places, kept, factor, solutions, _signature(parts))

    def suits(self, parts: tuple[Rows, ...], varying: np.ndarray) -> bool:
        """Tell whether the products are nearly those of other rows in these regimes."""
        return np.array_equal(
            self.places, positions(varying, len(self.places))
        ) and bool(np.allclose(self.signature, _signature(parts), rtol=0.1))

    def corrected(
        self, parts: tuple[Rows, ...], guess: np.ndarray, tolerance: float
    ) -> Self:
        """Allow for filters that reach past the neighbours, as the products do not.

        It takes conjugate gradients, with those products as the preconditioner, from
        a ``guess`` at the coefficients until a step gains less than ``tolerance``.
        """
        places = self.places.astype(np.int32)
        designs = [_block_design(part, places) for part in parts]

        def filtered(solution: np.ndarray) -> list[np.ndarray]:
            pairs = zip(parts, designs, strict=True)
            return [part.filter.apply(design @ solution) for part, design in pairs]

        def products(ones: list[np.ndarray], others: list[np.ndarray]) -> float:
            triples = zip(parts, ones, others, strict=True)
            return sum(part.weights * one @ other for part, one, other in triples)

        solution = self.solutions[:, 0].copy()
        # A regime that drops a column has other coefficients for the rest.
        is_whole = self.identified.all(axis=1)
        solution[places[is_whole]] = guess[is_whole]
        errors = [
            part.filter.apply(part.columns[:, -1] - design @ solution)
            for part, design in zip(parts, designs, strict=True)
        ]
        direction, previous = np.zeros_like(solution), math.inf
        for count in range(_MOST_CORRECTIONS):
            slope: Any = sum(
                part.filter.apply_transposed(part.weights * error) @ design
                for part, design, error in zip(parts, designs, errors, strict=True)
            )
            slope = slope[self.kept]
            step = lapack.dpotrs(self.factor, slope, lower=True)[0]
            if (size := step @ slope) < tolerance:
                break
            direction *= size / previous
            direction[self.kept] += step
            changes, previous = filtered(direction), size
            # The filters are rough, so ``size`` may mislead; this length cannot lose.
            pull = products(errors, changes)
            length = pull / products(changes, changes)
            solution += length * direction
            errors = [e - length * c for e, c in zip(errors, changes, strict=True)]
            if count > 0 and length * pull / 2 < tolerance:
                break
        return replace(self, solutions=solution[:, None])

    def coefficients(self, target: int = 0) -> np.ndarray:
        """Give a row of coefficients for each regime."""
        return self.solutions[self.places, target]

    @property
    def identified(self) -> np.ndarray:
        """Whether the data determine each coefficient of each regime."""
        return np.isin(self.places, self.kept)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The inverse of the weighted products of the columns."""
        lower = lapack.dpotri(self.factor, lower=True)[0]
        covariance = np.zeros((len(self.solutions),) * 2)
        covariance[np.ix_(self.kept, self.kept)] = lower + np.tril(lower, -1).T
        return covariance

    def cost_of_equality(
        self, values: np.ndarray, ones: np.ndarray, others: np.ndarray
    ) -> np.ndarray:
        """Give half the Wald statistic of making unknowns equal, for each line.

        ``ones`` and ``others`` hold places, and ``values`` the differences.
        """
        is_kept = self.covariance.diagonal() > 0
        both = is_kept[ones] & is_kept[others]

        def block(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return self.covariance[left[:, :, None], right[:, None, :]]

        cross = block(ones, others)
        spread = block(ones, ones) + block(others, others) - cross - cross.mT
        spread *= both[:, :, None] & both[:, None, :]
        spread += np.eye(ones.shape[1]) * ~both[:, :, None]
        values = (values * both)[:, :, None]
        return (values * np.linalg.solve(spread, values)).sum(axis=(1, 2)) / 2
