"""Which columns of a regression carry information of their own."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .options import list_some

# The share of a column's spread that must be left after the earlier columns.
_INDEPENDENT = 1e-6


class Basis(NamedTuple):
    """The independent columns, and the way to make them orthonormal.

    ``(x[:, columns] - means) @ whitening`` has orthonormal columns.
    """

    columns: np.ndarray
    means: np.ndarray
    whitening: np.ndarray


def is_constant(values: np.ndarray) -> bool:
    """Tell whether a column varies by no more than rounding."""
    low, high = values.min(), values.max()
    return bool(high - low <= 4 * np.spacing(max(abs(low), abs(high))))


def find_basis(x: np.ndarray) -> Basis:
    """Keep each column that the intercept and the kept columns do not explain."""
    x = np.asfortranarray(x)
    means = x.mean(axis=0)
    # The triangle has the same inner products as the centred columns, and is small.
    triangle = np.asarray(np.linalg.qr(x - means, mode="r"))
    kept: list[int] = []
    directions = np.empty((len(triangle), 0))
    for column, vector in enumerate(triangle.T):
        rest = vector
        for _ in range(2):  # the second pass removes the rounding of the first
            rest = rest - directions @ (directions.T @ rest)
        length = np.linalg.norm(rest)
        is_new = length > _INDEPENDENT * np.linalg.norm(vector)
        if is_new and not is_constant(x[:, column]):
            kept.append(column)
            directions = np.column_stack([directions, rest / length])
    whitening = np.linalg.inv(np.triu(directions.T @ triangle[:, kept]))
    return Basis(np.array(kept, dtype=int), means[kept], whitening)


def check_identified(
    y: np.ndarray, x: np.ndarray, y_name: Hashable, x_names: Sequence[Hashable]
) -> None:
    """Refuse a regression that even the whole map cannot estimate."""
    if is_constant(y):
        raise ValueError(
            f"The response {y_name!r} is constant ({y[0]:g} everywhere), so there is "
            "nothing to explain. Choose another y."
        )
    constant = [name for name, v in zip(x_names, x.T, strict=True) if is_constant(v)]
    if constant:
        raise ValueError(
            f"Constant over the whole map: {list_some(constant, 20)}. The intercept is "
            "always added, so remove such columns from x."
        )
    kept = find_basis(x).columns
    if len(kept) == len(x_names):
        return
    first = np.setdiff1d(np.arange(len(x_names)), kept)[0]
    scores = (x - x.mean(axis=0)) / x.std(axis=0)
    weights = np.linalg.lstsq(scores[:, :first], scores[:, first], rcond=None)[0]
    partners = [x_names[j] for j in range(first) if abs(weights[j]) > 1e-5]
    raise ValueError(
        f"{x_names[first]!r} is collinear with {list_some(partners, 20)} over the "
        "whole map, given the intercept. Remove one of them from x."
    )
