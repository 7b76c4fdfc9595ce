"""AZP and Regional-K-Models (Algorithms 2 and 3 of the paper).

Both grow regions and then move one border unit at a time. They differ in the move.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._kernels.moves import azp_iterations, regional_iterations
from .._models.base import Model
from .._parallel import Stop
from .._problem.problem import Problem
from .._sample import Sample
from .._search import steps
from .._search.base import Outcome, Search
from .base import RandomisedSolver

_ITERATIONS_PER_UNIT = 100


@dataclass(frozen=True, kw_only=True)
class _LocalSearch(Search):
    max_iter: int

    @abstractmethod
    def advance(
        self, sample: Sample, labels: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[int, bool]:
        """Make up to ``count`` iterations; return how many, and if no move is left."""

    def start(
        self, model: Model, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        sample = model.sample
        labels = steps.valid_regions(sample, self.n_clusters, self.min_obs, rng, stop)
        if labels is None:
            return None
        n_iter, converged = steps.iterate(
            lambda count: self.advance(sample, labels, count, rng), self.max_iter, stop
        )
        return self.outcome(model, labels, n_iter, converged)


class _AZPSearch(_LocalSearch):
    def advance(
        self, sample: Sample, labels: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[int, bool]:
        return azp_iterations(
            *sample, labels, self.n_clusters, self.min_obs, count, rng
        )


class _RegionalSearch(_LocalSearch):
    def advance(
        self, sample: Sample, labels: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[int, bool]:
        n_regimes, min_obs = self.n_clusters, self.min_obs
        return regional_iterations(*sample, labels, n_regimes, min_obs, count, rng)


class AZP(RandomisedSolver):
    """The automatic zoning procedure, with the SSR of regressions as its objective.

    In each iteration every regime takes one random neighbouring unit whose move
    lowers the SSR, and leaves its old regime connected and large enough. It ends
    when no such move is left.

    Parameters
    ----------
    {common}
    {random}
    max_iter : int, optional
        The most iterations, by default 100 a unit. Reaching it gives a warning.

    Examples
    --------
    >>> from spregimes import AZP
    >>> from spregimes.datasets import make_regimes
    >>> gdf, w = make_regimes(random_state=0)
    >>> AZP(gdf, w, "y", ["x1", "x2"], random_state=0).solve().n_clusters_
    5
    """

    def _search(self, problem: Problem) -> Search:
        max_iter = _ITERATIONS_PER_UNIT * len(problem.y)
        return _AZPSearch(**self._settings(problem, max_iter))


class RegionalKModels(RandomisedSolver):
    """K-Models that keeps its regimes connected throughout.

    In each iteration one random border unit moves to the regime, among those that it
    touches, whose model fits it best, if its old regime stays connected and large
    enough. It ends when no such move is left.

    Parameters
    ----------
    {common}
    {random}
    max_iter : int, optional
        The most moves, by default 100 a unit. Reaching it gives a warning.

    Examples
    --------
    >>> from spregimes import RegionalKModels
    >>> from spregimes.datasets import make_regimes
    >>> gdf, w = make_regimes(random_state=0)
    >>> RegionalKModels(gdf, w, "y", ["x1", "x2"], random_state=0).solve().n_clusters_
    5
    """

    def _search(self, problem: Problem) -> Search:
        max_iter = _ITERATIONS_PER_UNIT * len(problem.y)
        return _RegionalSearch(**self._settings(problem, max_iter))
