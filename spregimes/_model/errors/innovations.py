"""The law of the innovations: independent, and normal or Student's t."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from . import student

# Innovations are permuted within up to so many strata of their variance, of this size.
_STRATA, _STRATUM = 10, 30
# Beyond so many scales an innovation moves the mean no further.
_GROSS = 8.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Innovations:
    """``e_i = sqrt(variance) * local_i * (shift + t_i)``, at conditional variance 1.

    ``t`` has one of the degrees of freedom in ``tails``, or none of them if the scale
    is known. The ``shift`` gives skewed errors a mean of zero. Each innovation counts
    for a share of a row, and has a weight in the EM algorithm (Lange, Little and Taylor
    1989). ``values`` are the ``t``, and ``cost`` is the negative log-likelihood of
    ``e``.
    """

    shares: np.ndarray
    tails: tuple[float, ...]
    has_ties: bool = False
    local: np.ndarray | float = 1.0
    variance: float = 1.0
    df: float = math.inf
    shift: float = 0.0
    values: np.ndarray | None = None
    robustness: np.ndarray | float = 1.0
    cost: float = math.inf

    @property
    def scales(self) -> np.ndarray | float:
        """The factor from ``t`` to ``e``."""
        return math.sqrt(self.variance) * self.local

    @property
    def weights(self) -> np.ndarray:
        """The weight of each ``t`` in least squares."""
        return self.shares * self.robustness

    @property
    def efficiency(self) -> float:
        """The Fisher information over the mean weight."""
        return student.efficiency(self.df)

    def of_sample(self, rows: np.ndarray, counts: np.ndarray) -> Self:
        """Give the law of some innovations, each of which counts for so many."""
        shares, local, robustness = (
            np.broadcast_to(each, len(self.shares))[rows]
            for each in (self.shares, self.local, self.robustness)
        )
        return replace(self, shares=shares * counts, local=local, robustness=robustness)

    def like(self, sample: Self) -> Self:
        """Take over what was fitted to a sample."""
        is_whole = len(sample.shares) == len(self.shares)
        robustness = (sample if is_whole else self).robustness
        return replace(
            sample, shares=self.shares, local=self.local, robustness=robustness
        )

    def _skew(self, values: np.ndarray) -> float:
        """Give the centre of Student's t less the mean, from the last fit's weights."""
        if self.df == math.inf:
            return 0.0
        centre = np.average(values, weights=self.weights)
        within = (values - centre).clip(-_GROSS, _GROSS)
        return -float(np.average(within, weights=self.shares))

    def _scale(self, squares: np.ndarray) -> tuple[float, float]:
        counted = self.shares > 0
        squares, shares = squares[counted], self.shares[counted]
        if not self.tails:
            return self.variance, math.inf
        if self.tails == (math.inf,):
            return max(
                np.average(squares, weights=shares), student.LEAST_VARIANCE
            ), math.inf
        if self.has_ties:  # onto which the scale would shrink
            variance = max(np.average(squares, weights=shares), student.LEAST_VARIANCE)
            losses = (student.student_loss(squares / variance, df) for df in self.tails)
            return variance, self.tails[np.argmin([shares @ each for each in losses])]
        # For normal errors the median square is about half the variance.
        start = 2 * float(np.median(squares)) if self.values is None else self.variance
        tried = (
            student.improve_scale(
                squares, shares, max(start, student.LEAST_VARIANCE), df
            )
            for df in student.adjacent(self.df, self.tails)
        )
        return min(tried, key=lambda found: found[0] + student.df_cost(found[2]))[1:]

    def fitted(self, columns: np.ndarray) -> Self:
        """Take a step of the EM algorithm.

        The first column is ``e``. The squares of the others sum to its posterior
        variance, which comes from the coefficients that are integrated out.
        """
        own, doubt = columns[:, 0] / self.local, (columns[:, 1:] ** 2).sum(axis=1)
        shift = self._skew(own / math.sqrt(self.variance)) * math.sqrt(self.variance)
        squares = (own - shift) ** 2 + doubt / self.local**2
        variance, df = self._scale(squares)
        losses = student.student_loss(squares / variance, df)
        return replace(
            self,
            variance=variance,
            df=df,
            shift=shift / math.sqrt(variance),
            values=(own - shift) / math.sqrt(variance),
            robustness=student.robustness_weights(squares / variance, df),
            cost=self.shares @ (losses + np.log(variance * self.local**2) / 2),
        )

    def permuted(self, rng: np.random.Generator) -> np.ndarray:
        """Give the ``e`` with their ``t`` permuted among those of like variance."""
        assert self.values is not None
        counted, values = np.flatnonzero(self.shares), self.values.copy()
        n = len(counted)
        local = np.broadcast_to(self.local, len(values))[counted]
        order = counted[np.lexsort((rng.random(n), local))]
        strata = np.arange(n) * min(_STRATA, max(n // _STRATUM, 1)) // n
        values[order] = values[order[np.lexsort((rng.random(n), strata))]]
        return (values + self.shift) * self.scales
