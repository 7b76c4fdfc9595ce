"""Independent normal errors of one variance: the model of the paper."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._problem.problem import z_scores
from .base import Estimate, Model
from .dependence import row_standardised

_STRATUM = 10


class LeastSquares(Model):
    """Its own working sample, so that the kernels' changes in cost are exact."""

    def fit(self, labels: np.ndarray, near: Estimate | None = None) -> Estimate:  # noqa: ARG002
        sample, fits = self.sample, self.sample.fit(labels)
        cost = sample.n_rows / 2 * math.log(sample.floored(fits.ssr.sum()))
        return Estimate(labels=labels, cost=cost, n_coefficients=int(fits.ranks.sum()))

    @cached_property
    def _strata(self) -> np.ndarray:
        """Group rows that are alike in the regressors that form patterns on the map."""
        x = self.sample.data[:, 1:-1]
        morans_i = np.mean(x * (row_standardised(self.sample) @ x), axis=0)
        strata, nodes = np.zeros(len(x), int), [cKDTree(x * morans_i.clip(1e-3)).tree]
        while nodes:
            node = nodes.pop()
            if node.children < 2 * _STRATUM or node.lesser is None:
                strata[node.indices] = node.start_idx
            else:
                nodes += [node.lesser, node.greater]
        return strata

    def without_regimes(self, rng: np.random.Generator) -> dict[str, Any]:
        """Permute whole rows within strata.

        Whole rows keep a curved mean and a variance that grows with ``x``, and the
        strata keep the pattern of ``x`` on the map.
        """
        strata = self._strata
        donors = np.empty(len(strata), int)
        donors[strata.argsort()] = np.lexsort((rng.random(len(strata)), strata))
        return {"sample": self.sample.with_data(self.sample.data[donors])}

    def jittered(self, estimate: Estimate, rng: np.random.Generator) -> dict[str, Any]:
        labels, data = estimate.labels, self.sample.data
        fits = self.sample.fit(labels)
        variances = fits.ssr.clip(0) / (np.bincount(labels) - fits.ranks)
        y = z_scores(rng.normal(data[:, -1], np.sqrt(variances)[labels]))
        return {"sample": self.sample.with_data(np.column_stack([data[:, :-1], y]))}
