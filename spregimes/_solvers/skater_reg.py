"""Skater-reg, the baseline that cuts a spanning tree by the SSR of regressions."""

import math
from typing import Any

import numpy as np
from libpysal.weights import WSP
from spreg.skater_reg import Skater_reg

from .._data.problem import Problem
from .._parallel import Stop
from .._sample import Sample
from .._search.base import Outcome, Search
from .base import BaseSolver
from .results import OneMapResults
from .trees import TreeSearch, link_lengths

# Multiples of this add up exactly, so rounding cannot make a cut raise the total,
# which spreg takes for an error.
_SSR_STEP = 2.0**-24


class _MomentScoring(Skater_reg):
    """spreg's tree and cuts, scored by a fit that is fast and allows any rank."""

    def __init__(self, sample: Sample, stop: Stop) -> None:
        super().__init__(dissimilarity=lambda x: link_lengths(sample, x, norm=2))
        self.sample, self.stop = sample, stop

    def score_spreg(
        self,
        _data: Any,
        _data_reg: Any,
        all_labels: np.ndarray,
        quorum: float,
        current_labels: np.ndarray,
        current_tree: int,
    ) -> tuple[float, dict[int, float] | None]:
        """Give the SSR of the two parts of a cut tree: their sum, and each one's."""
        self.stop.check()
        sizes = np.bincount(all_labels[current_labels == current_tree])
        parts = np.flatnonzero(sizes)
        if sizes[parts].min() < quorum:
            return math.inf, None
        ssr = self.sample.fit(all_labels).ssr[parts]
        ssr -= ssr % _SSR_STEP
        return ssr.sum(), dict(zip(parts, ssr, strict=True))


class _SkaterRegSearch(TreeSearch):
    def cut(self, sample: Sample, w: WSP, stop: Stop) -> Outcome | None:
        # With a whole quorum, spreg refuses a map of exactly n_clusters * min_obs.
        skater = _MomentScoring(sample, stop).fit(
            self.n_clusters,
            w,
            data=sample.data[:, 1:-1],
            quorum=self.min_obs - 0.5,
            trace=False,
        )
        return self.finish(sample, skater.current_labels_)


class SkaterReg(OneMapResults, BaseSolver):
    """spreg's ``Skater_reg``, one of the paper's two baselines.

    It builds the minimum spanning tree of the Euclidean distances between
    neighbours' z-scored ``x``, and cuts it, again and again, where that lowers the
    SSR most. It is not random. Its time grows with the square of the number of units.

    Parameters
    ----------
    {common}

    Examples
    --------
    >>> from spregimes import SkaterReg
    >>> from spregimes.datasets import load_georgia
    >>> x = ["PctFB", "PctBlack", "PctRural"]
    >>> options = {"min_obs": 5, "standardize": True}
    >>> round(SkaterReg(load_georgia(), None, "PctBach", x, **options).solve().ssr_, 2)
    40.8
    """

    _prefer = "processes"

    def _search(self, problem: Problem) -> Search:
        n_clusters = self._fewest_regimes()
        return _SkaterRegSearch(n_clusters=n_clusters, min_obs=problem.min_obs)
