"""The objective that every search for compact regimes minimises."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._kernels.graph import count_border_links
from .._sample import Sample
from .base import Estimate

# Compact regimes need borders of about this many times the roots of their sizes.
_COMPACT_BORDER = 3.0
# Factors on the price of links up to that length, and beyond it. One price will not do:
# a low one lets winding borders sort the errors by sign, a high one hides weak regimes.
_SHORT, _WINDING = 0.65, 1.8
# On small maps the BIC's price of a coefficient is too low to hold off chance regimes.
_LEAST_PRICE = 3.0
# Idle smooth terms would soak up weak borders, so each must gain this much.
SMOOTH_PRICE = 5.5

# Real gradual change has detail that no surface or filter follows, and a regime can
# gain from that alone. So where there is such change, the count has a prior that falls
# as 1 / p! to this power.
_BESIDE_GRADUAL_CHANGE = 8.0


class Prices(NamedTuple):
    """The negative log prior of a partition and of the terms of a model.

    For ``p`` regimes of ``n_r`` units, ``K`` parameters and ``S`` smooth terms it is::

        winding * B - (winding - short) * min(B, B0) + parameter * (K + p) + 5.5 * S

    ``B`` is the number of links between regimes, times ``link``. ``B0`` is the same
    for compact regimes, ``compact * (sum(sqrt(n_r)) - sqrt(n))``. The price on links is
    a Potts prior (Sugasawa and Murakami 2021), and that on parameters the BIC's.
    The count pays ``regime * log(p!)`` besides.
    """

    link: float
    parameter: float
    compact: float = 0.0
    short: float = 1.0
    winding: float = 1.0
    regime: float = 0.0

    @classmethod
    def plain(cls, sample: Sample, compactness: float) -> "Prices":
        """Give one price for all links, scaled to that on a grid of four neighbours."""
        link = compactness * 4 * sample.n / len(sample.links.indices)
        return cls(link, math.log(sample.n_rows) / 2)

    @classmethod
    def against_winding(cls, sample: Sample, compactness: float) -> "Prices":
        """Give the prices of ``SpatialRegimes``."""
        link, parameter = cls.plain(sample, compactness)[:2]
        compact = compactness * _COMPACT_BORDER
        return cls(link, max(parameter, _LEAST_PRICE), compact, _SHORT, _WINDING)

    def beside(self, estimate: Estimate) -> "Prices":
        """Give the prices that hold where the data call for an estimate's terms."""
        return self._replace(regime=_BESIDE_GRADUAL_CHANGE * estimate.changes_gradually)

    def of_borders(self, n_links: Any, root_excess: Any) -> Any:
        """Price links, given ``sum(sqrt(n_r)) - sqrt(n)``."""
        plain = self.link * n_links
        needed = np.minimum(plain, self.compact * root_excess)
        return self.winding * plain - (self.winding - self.short) * needed

    def of_partition(self, sample: Sample, labels: np.ndarray) -> float:
        """Price the borders and the number of regimes."""
        sizes = np.bincount(labels)
        excess = np.sqrt(sizes).sum() - math.sqrt(len(labels))
        n_links = count_border_links(sample.links, labels)
        regimes = self.parameter * len(sizes) + self.regime * math.lgamma(
            len(sizes) + 1
        )
        return float(self.of_borders(n_links, excess)) + regimes

    def of_terms(self, estimate: Estimate) -> float:
        """Price the parameters and the smooth terms."""
        smooths = SMOOTH_PRICE * estimate.n_smooths
        return self.parameter * estimate.n_parameters + smooths


def objective(prices: Prices, sample: Sample, estimate: Estimate) -> float:
    """Give the negative log marginal likelihood plus the prices.

    Where ``estimate.labels`` has a column for each of several maps, each map pays.
    """
    maps = estimate.labels.reshape(sample.n, -1).T
    borders = sum(prices.of_partition(sample, np.ascontiguousarray(m)) for m in maps)
    return estimate.cost + prices.of_terms(estimate) + borders
