"""Two-stage K-Models (section 3.1 of the paper)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._data.options import check_count
from .._data.problem import Problem
from .._kernels.partition import partition
from .._messages import InputError, Option
from .._model.base import Model
from .._parallel import RandomState, Stop
from .._sample import Minimum
from .._search import steps
from .._search.base import Outcome, Search
from .base import Columns, RandomisedSolver
from .results import OneMapResults

_TRIES = 10
# Tiny fragments fit exactly wherever they go. This ridge on the z-scored slopes, in
# merge costs only, breaks those ties in favour of the plainer model.
_RIDGE = 0.1


@dataclass(frozen=True, kw_only=True)
class _KModelsSearch(Search):
    max_iter: int
    n_micro_clusters: int

    def start(
        self, model: Model, rng: np.random.Generator, stop: Stop
    ) -> Outcome | None:
        sample, least = model.sample, Minimum(self.min_obs)
        one_each = Minimum(sample.data.shape[1] - 1)
        terms = steps.terms(least, self.n_clusters, fragment_ridge=_RIDGE, ridge=_RIDGE)
        for _ in range(_TRIES):
            clusters = steps.initial_regions(
                sample, self.n_micro_clusters, one_each, rng, stop
            )
            advance = partial(partition, sample.units, clusters, self.n_micro_clusters)
            n_iter, converged = steps.iterate(advance, self.max_iter, stop)
            regions = steps.merged_pieces(sample, clusters, terms, rng)
            # A small region is left only where absorbing it would leave too few.
            if steps.is_large_enough(sample, regions, least):
                break
        labels = steps.repair_sizes(sample, regions, least, rng, stop)
        if labels is None:
            return None
        return self.outcome(model, labels, n_iter, converged)


class KModels(OneMapResults, RandomisedSolver):
    """Two-stage K-Models, the main algorithm of Guo, Python and Liu (2023).

    Units are first sorted into many micro-clusters by the model that fits them best,
    wherever they lie. The clusters are then split into connected pieces, and
    neighbouring pieces are merged, at the least rise in SSR, down to ``n_clusters``.

    Parameters
    ----------
    {common}
    {random}
    max_iter : int, default 10000
        The most iterations of the first stage. Reaching it gives a warning.
    n_micro_clusters : int, optional
        The paper's K. The default is ``4 * n_clusters``, and fewer on small data.

    Examples
    --------
    >>> from spregimes import KModels
    >>> from spregimes.datasets import load_georgia
    >>> x = ["PctFB", "PctBlack", "PctRural"]
    >>> model = KModels(load_georgia(), None, "PctBach", x, random_state=0).solve()
    >>> model.coefficients_.shape
    (5, 4)
    """

    n_micro_clusters: int | None

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        n_clusters: int = 5,
        *,
        n_micro_clusters: int | None = None,
        min_obs: int | None = None,
        standardize: bool = False,
        islands: str = "attach",
        missing: str = "raise",
        verbose: bool | None = None,
        n_init: int = 10,
        max_iter: int | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())

    def _search(self, problem: Problem) -> Search:
        settings = self._settings(problem, default_max_iter=10_000)
        n_clusters, (n, n_regressors) = settings["n_clusters"], problem.x.shape
        most = n // (n_regressors + 1)
        if self.n_micro_clusters is None:
            count = max(n_clusters, min(4 * n_clusters, most // 2))
        else:
            count = check_count("n_micro_clusters", self.n_micro_clusters, n_clusters)
        if count > most:
            raise InputError(
                Option("n_micro_clusters", count),
                f" is too many: each needs {n_regressors + 1} units, and there are "
                f"{n}. Lower it to {most} or fewer.",
            )
        return _KModelsSearch(**settings, n_micro_clusters=count)
