"""Which columns of a regression carry information of their own: the one rule.

A column is dependent when the intercept and the earlier columns explain all of it but
the share ``DEPENDENT``, as in the kernels, or all but the rounding of the input.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._kernels.moments import DEPENDENT, is_independent
from ..._messages import Column, InputError, Option, listing
from ..columns.precision import DOUBLE
from .design import Design

# Cross-products square the rounding. They serve where this share of each column is new.
_WELL_CONDITIONED = 1e-4
# Values have often been through a few operations, each of which rounds.
_ROUNDINGS = 2


class Basis(NamedTuple):
    """The independent columns, and the way to make them orthonormal.

    ``(x[:, columns] - means) @ whitening`` has orthonormal columns.
    """

    columns: np.ndarray
    means: np.ndarray
    whitening: np.ndarray

    def rescaled(self, centre: Any, spread: Any) -> "Basis":
        """Give the basis of ``(x - centre) / spread``, for arrays of the two."""
        centre, spread = centre[self.columns], spread[self.columns]
        means = (self.means - centre) / spread
        return Basis(self.columns, means, self.whitening * spread[:, None])


def is_constant(values: np.ndarray) -> bool:
    """Tell whether a column varies by no more than rounding."""
    low, high = values.min(), values.max()
    return bool(high - low <= 2 * _ROUNDINGS * DOUBLE * max(abs(low), abs(high)))


def _is_new(rest: np.ndarray, whole: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Judge the sum of squares left of a column by its whole, and by its rounding."""
    return rest > np.maximum(DEPENDENT * whole, noise)


def _whiten_all(centred: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """Take the quick way, through cross-products, if all columns are clearly new."""
    products = centred.T @ centred
    try:
        triangle = np.linalg.cholesky(products).T
    except np.linalg.LinAlgError:
        return None
    rest, whole = triangle.diagonal() ** 2, products.diagonal()
    if not (rest > _WELL_CONDITIONED * whole).all():
        return None
    whitening = np.linalg.inv(triangle)
    is_new = _is_new(rest, whole, noise @ whitening**2 * rest)
    return whitening if is_new.all() else None


def _whiten_some(centred: np.ndarray, noise: np.ndarray) -> tuple[list, np.ndarray]:
    """Take the columns in turn, and keep each that is new."""
    # The triangle has the same inner products as the centred columns, and is small.
    triangle = np.asarray(np.linalg.qr(centred, mode="r"))
    kept: list[int] = []
    directions, whitening = np.empty((len(triangle), 0)), np.empty((len(noise), 0))
    for column, vector in enumerate(triangle.T):
        rest, recipe = vector, np.eye(1, len(noise), column)[0]
        for _ in range(2):  # the second pass removes the rounding of the first
            shares = directions.T @ rest
            rest, recipe = rest - directions @ shares, recipe - whitening @ shares
        if _is_new(rest @ rest, vector @ vector, noise @ recipe**2):
            kept.append(column)
            length = np.linalg.norm(rest)
            directions = np.column_stack([directions, rest / length])
            whitening = np.column_stack([whitening, recipe / length])
    return kept, whitening[kept]


def _means(x: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    return x.sum(axis=0) / len(x) if weights is None else weights @ x / weights.sum()


def find_basis(
    x: np.ndarray,
    precision: np.ndarray | float = DOUBLE,
    weights: np.ndarray | None = None,
) -> Basis:
    """Keep each column that the intercept and the kept columns do not explain.

    ``precision`` is the relative rounding of each column, as ``Design`` gives it. With
    ``weights``, the basis is orthonormal once each row is multiplied by their root.
    """
    x = np.asfortranarray(x)
    means = _means(x, weights)
    centred = x - means
    # The mean of a constant column is itself rounded, and would leave a remainder.
    centred -= _means(centred, weights)
    if weights is not None:
        x, centred = (rows * np.sqrt(weights)[:, None] for rows in (x, centred))
    noise = (_ROUNDINGS * precision) ** 2 * np.einsum("ij,ij->j", x, x)
    whitening = _whiten_all(centred, noise)
    if whitening is not None:
        return Basis(np.arange(len(means)), means, whitening)
    kept, whitening = _whiten_some(centred, noise)
    return Basis(np.array(kept, dtype=int), means[kept], whitening)


def independent_columns(products: np.ndarray) -> np.ndarray:
    """List the z-scored columns that are new, given only their cross-products."""
    kept = np.flatnonzero(is_independent(products.diagonal(), products.diagonal()))
    while len(kept):
        part = products[kept[:, None], kept]
        whole = part.diagonal().copy()
        # With this ridge one pass finds nearly all dependent columns.
        np.fill_diagonal(part, whole * (1 + DEPENDENT / 100))
        factor, failed = lapack.dpotrf(part, lower=True)
        is_new = is_independent(factor.diagonal() ** 2, whole)
        if failed:
            is_new[failed - 1], is_new[failed:] = False, True
        if is_new.all():
            break
        kept = kept[is_new]
    return kept


def z_score_precision(x: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Give the precision of z-scores in uncentred cross-products, as mgwr uses them."""
    of_input = precision * np.sqrt((x**2).mean(axis=0)) / x.std(axis=0)
    return np.maximum(of_input, np.sqrt(DEPENDENT) / _ROUNDINGS)


def check_identified(
    y: np.ndarray, x: np.ndarray, y_name: Hashable, design: Design
) -> None:
    """Refuse a regression that even the whole map cannot estimate."""
    if is_constant(y):
        raise InputError(
            "The response ",
            Column(y_name),
            f" is constant ({y[0]:g} everywhere), so there is nothing to explain. "
            "Choose another ",
            Option("y"),
            ".",
        )
    names, precision = design.names, design.precision
    dependent = sorted(set(range(len(names))) - set(find_basis(x, precision).columns))
    if not dependent:
        return

    def option(column: int) -> Option:
        return Option("x" if column < len(names) - design.n_shared else "shared")

    constant = [j for j in dependent if not find_basis(x[:, [j]], precision[j])[0].size]
    if constant:
        raise InputError(
            "Constant over the whole map: ",
            *listing([Column(names[j]) for j in constant]),
            ". The intercept is always added, so remove such columns from ",
            option(constant[0]),
            ".",
        )
    first = dependent[0]
    scores = (x - x.mean(axis=0)) / x.std(axis=0)
    weights = np.linalg.lstsq(scores[:, :first], scores[:, first])[0]
    rounding = np.std(scores[:, first] - scores[:, :first] @ weights)
    partners = np.flatnonzero(np.abs(weights) > max(rounding, 1e-5))
    raise InputError(
        Column(names[first]),
        " is collinear with ",
        *listing([Column(names[j]) for j in partners]),
        " over the whole map, given the intercept. Remove one of them from ",
        option(first),
        ". If they are powers, centre the column first." if rounding > 1e-10 else ".",
    )
