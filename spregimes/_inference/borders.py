"""How sure each border is, and how far the coefficients jump across it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._fitted.fit import Fit
from .intervals import laws_of_draws, mixture_interval
from .posterior import Posterior


class Links(NamedTuple):
    """Each link once, by the positions of its units among those in use."""

    ones: np.ndarray
    others: np.ndarray

    @classmethod
    def of(cls, fit: Fit) -> "Links":
        """List a fit's links, in order."""
        upper = sparse.triu(fit.problem.adjacency, 1, format="csr").tocoo()
        return cls(upper.row, upper.col)

    def between_regimes(self, fit: Fit) -> tuple["Links", np.ndarray, np.ndarray]:
        """Give the links on borders, the pairs of regimes, and each link's pair."""
        labels = fit.problem.by_unit(fit.labels)
        sides = np.column_stack([labels[self.ones], labels[self.others]])
        crosses = sides[:, 0] != sides[:, 1]
        pairs, which = np.unique(np.sort(sides[crosses]), axis=0, return_inverse=True)
        return Links(self.ones[crosses], self.others[crosses]), pairs, which.ravel()


def _jumps(
    fit: Fit, posterior: Posterior, pairs: np.ndarray, sides: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """Mix the laws of the jumps; in a draw that has no such border they are zero."""
    if fit.laws is None:
        return {}
    is_known = fit.coefficients.notna().to_numpy() & fit.laws.identified
    jumps = np.where(
        is_known[pairs].all(axis=1), fit.laws.of_jumps(*pairs.T)[0], np.nan
    )
    each = [
        np.where(laws.identified[own].all(axis=1), laws.of_jumps(*own.T), np.nan)
        for laws, own in zip(laws_of_draws(fit, posterior), sides, strict=True)
    ]
    bounds = mixture_interval(np.array(each), posterior.weights, jumps, level)
    columns = {"jump": jumps, "lower": bounds[..., 0], "upper": bounds[..., 1]}
    return {
        f"{kind}_{name}": values[:, number]
        for number, name in enumerate(fit.coefficients)
        for kind, values in columns.items()
    }


def border_table(
    fit: Fit, posterior: Posterior, pairs: np.ndarray, level: float | None = None
) -> pd.DataFrame:
    """Give each pair of regimes its probability and, at a ``level``, its jumps.

    The probability is that of the draws in which the two are mostly in two regimes.
    """
    sides = posterior.counterparts(fit.problem.by_unit(fit.labels))[:, pairs]
    probability = (posterior.weights @ (sides[..., 0] != sides[..., 1])).clip(0, 1)
    table = {"regime": pairs[:, 0], "other": pairs[:, 1], "probability": probability}
    if level is not None:
        table |= _jumps(fit, posterior, pairs, sides, level)
    return pd.DataFrame(table)
