"""Unpenalised splines of the regressors, for models that stand in for a curved mean."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from sklearn.preprocessing import SplineTransformer

from .._data.formulas.rank import find_basis
from .._data.problem import z_scores

# Few knots and few products, since each column is fitted in every regime.
_KNOTS, _MOST_CROSSED = 3, 3


def _terms(x: np.ndarray) -> Iterator[np.ndarray]:
    """Give each column's splines, and the products of pairs if there are few."""
    for column in x.T:
        yield column[:, None]
        if len(np.unique(np.quantile(column, np.linspace(0, 1, 5)))) == 5:
            splines = SplineTransformer(_KNOTS, knots="quantile", include_bias=False)
            yield splines.fit_transform(column[:, None])
    if x.shape[1] <= _MOST_CROSSED:
        yield from ((one * other)[:, None] for one, other in combinations(x.T, 2))


def spline_columns(x: np.ndarray) -> np.ndarray:
    """Give independent z-scored terms, or ``x`` itself if rows are too few for them."""
    terms = np.hstack(list(_terms(x)))
    terms = z_scores(terms[:, find_basis(terms).columns])
    return terms if terms.shape[1] <= len(x) / 5 else x
