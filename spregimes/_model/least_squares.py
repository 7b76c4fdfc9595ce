"""Independent normal errors of one variance: the model of the paper."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from .._data.problem import z_scores
from .base import Estimate, Model
from .errors.autoregression import row_standardised
from .splines import spline_columns

# Rows move among so many, up to twice that, that are alike in clustered regressors.
_STRATUM = 5


class LeastSquares(Model[Estimate]):
    """Its own working sample, so that the kernels' changes in cost are exact."""

    def fit(self, labels: np.ndarray, near: Estimate | None = None) -> Estimate:  # noqa: ARG002
        sample, fits = self.sample, self.sample.fit(labels)
        cost = sample.n_rows / 2 * math.log(sample.floored(fits.ssr.sum()))
        return Estimate(labels=labels, cost=cost, n_parameters=int(fits.ranks.sum()))

    @cached_property
    def _clustering(self) -> np.ndarray:
        """Each regressor's Moran's I, or 0 where that is within chance."""
        x = self.sample.data[:, 1:-1]
        weights = row_standardised(self.sample.adjacency())
        morans_i = np.mean(x * (weights @ x), axis=0)
        return morans_i * (morans_i > 3 * math.sqrt(2 / weights.nnz))

    @cached_property
    def _strata(self) -> np.ndarray:
        """Group rows that are alike in the clustered regressors."""
        x = self.sample.data[:, 1:-1] * self._clustering
        strata = np.zeros(len(x), int)
        nodes = [cKDTree(x, _STRATUM).tree] if x.any() else []
        while nodes:
            node = nodes.pop()
            if node.children < 2 * _STRATUM or node.lesser is None:
                strata[node.indices] = node.start_idx
            else:
                nodes += [node.lesser, node.greater]
        return strata

    @cached_property
    def _staying(self) -> np.ndarray:
        """The clustered regressors, and what a curve in them explains of ``y``."""
        data, is_clustered = self.sample.data, self._clustering > 0
        staying = np.zeros(data.shape)
        if is_clustered.any():
            staying[:, 1:-1] = data[:, 1:-1] * is_clustered
            terms = spline_columns(data[:, 1:-1][:, is_clustered])
            rest = data[:, :-1][:, np.append(True, ~is_clustered)]
            slopes = np.linalg.lstsq(np.hstack([terms, rest]), data[:, -1])[0]
            staying[:, -1] = terms @ slopes[: terms.shape[1]]
        return staying

    def simulated(self, one_regime: Estimate, rng: np.random.Generator) -> Self:  # noqa: ARG002
        """Permute whole rows, but leave the pattern of clustered regressors in place.

        Whole rows keep a curved mean, and a variance that grows with ``x``. For the
        regressors that stay, the curve and the strata do so.
        """
        strata, staying = self._strata, self._staying
        donors = np.empty(len(strata), int)
        donors[strata.argsort()] = np.lexsort((rng.random(len(strata)), strata))
        data = staying + (self.sample.data - staying)[donors]
        return replace(self, sample=self.sample.with_data(data))

    def perturbed(self, estimate: Estimate, rng: np.random.Generator) -> Self:
        labels, data = estimate.labels, self.sample.data
        fits = self.sample.fit(labels)
        variances = fits.ssr.clip(0) / (np.bincount(labels) - fits.ranks)
        y = z_scores(rng.normal(data[:, -1], np.sqrt(variances)[labels]))
        data = np.column_stack([data[:, :-1], y])
        return replace(self, sample=self.sample.with_data(data))
