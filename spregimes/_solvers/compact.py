"""CompactKModels: regimes that pay for the length of their borders."""

import math
from collections.abc import Hashable
from typing import Any

import pandas as pd

from .._data.options import check_amount, is_auto
from .._data.problem import Problem
from .._parallel import RandomState
from .._search.base import Search
from .._search.compact.rounds import CompactSearch
from .base import Columns, RandomisedSolver
from .results import OneMapResults


class CompactKModels(OneMapResults, RandomisedSolver):
    """K-Models with a price on borders, for independent errors of one variance.

    For ``n`` units and ``p`` regimes, it minimises::

        n/2 * log(SSR)
            + compactness * (4 / mean degree) * (links between regimes)
            + log(n)/2 * (p + coefficients that the regimes identify)

    so that borders follow the data only where these outweigh the noise. With
    ``n_clusters="auto"`` it also chooses ``p``, which may be 1.

    Parameters
    ----------
    {common}
    compactness : float, default 1.0
        The price of a border. Raise it for smoother and, with ``"auto"``, fewer
        regimes; 0 leaves the paper's objective, the SSR alone.
    {random}
    max_iter : int, default 1000
        The most rounds of breaking up, annealing and merging in a start. Reaching it
        gives a warning.

    Notes
    -----
    A spatial penalty of this kind is also the idea behind the spatially clustered
    regression of Sugasawa and Murakami (2021), whose clusters need not be connected.

    Examples
    --------
    >>> from spregimes import CompactKModels
    >>> from spregimes.datasets import make_regimes
    >>> gdf, w = make_regimes("voronoi", n_regimes=4, random_state=0)
    >>> model = CompactKModels(gdf, w, "y", ["x1", "x2"], "auto", random_state=0)
    >>> model.solve().n_clusters_
    4
    """

    _counts = 'int or "auto", default 5'

    compactness: float

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        n_clusters: int | str = 5,
        *,
        compactness: float = 1.0,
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

    @property
    def objective_(self) -> float:
        """The value of the objective, with ``ssr_`` as its SSR."""
        fit = self._solved.fit
        # The search's cost is on z-scores, and other units only shift it.
        spread = fit.y_scale.apply(fit.problem.y).std()
        return self._solved.found.outcome.cost + len(fit.labels) * math.log(spread)

    def _fewest_regimes(self) -> int:
        return 1 if is_auto(self.n_clusters) else super()._fewest_regimes()

    def _search(self, problem: Problem) -> Search:
        return CompactSearch(
            **self._settings(problem, default_max_iter=1000),
            compactness=check_amount("compactness", self.compactness),
            auto=is_auto(self.n_clusters),
        )
