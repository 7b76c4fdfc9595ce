"""AZP and Regional-K-Models (Algorithms 2 and 3 of the paper).

Both grow regions and then move one border unit at a time. They differ in the move.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._data.problem import Problem
from .._kernels.moves import azp_iterations, new_regimes, regional_iterations
from .._model.base import Model
from .._parallel import Stop
from .._sample import Minimum
from .._search import steps
from .._search.base import Outcome, Search
from .base import RandomisedSolver
from .results import OneMapResults

_ITERATIONS_PER_UNIT = 100


@dataclass(frozen=True, kw_only=True)
class _LocalSearch(Search):
    max_iter: int
    iterations: ClassVar[Any]

    def start(
        self, model: Model, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        sample, least = model.sample, Minimum(self.min_obs)
        labels = steps.valid_regions(sample, self.n_clusters, least, rng, stop)
        if labels is None:
            return None
        regimes = new_regimes(sample.units, labels, self.n_clusters)
        advance = partial(
            self.iterations, sample.units, sample.links, regimes, self.min_obs, rng
        )
        return self.outcome(model, labels, *steps.iterate(advance, self.max_iter, stop))


class _AZPSearch(_LocalSearch):
    iterations = staticmethod(azp_iterations)


class _RegionalSearch(_LocalSearch):
    iterations = staticmethod(regional_iterations)


class AZP(OneMapResults, RandomisedSolver):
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


class RegionalKModels(OneMapResults, RandomisedSolver):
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
