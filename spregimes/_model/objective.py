"""The prior of a partition, and the objective that a search minimises."""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.graph import count_border_links
from .._sample import Sample
from .base import Estimate

# Compact regimes need borders of about this many times the roots of their sizes.
_COMPACT_BORDER = 3.0
# Factors on the price of links up to that length, and beyond it. One price will not do:
# a low one lets winding borders sort the errors by sign, a high one hides weak regimes.
_SHORT, _WINDING = 0.65, 1.8
# The symmetric Dirichlet prior of the regimes' sizes has this much weight for each.
_EVENNESS = 6.0
# A regime pays this share of the log of the number of pieces.
_REGIME = 0.75
# Real fields are patchier than normal ones, and regimes gain from that alone. So the
# count has a prior of 1 / p! to a power. That rises from 0 to the first number as the
# share of the variance in fields and drift goes from chance to that of a clear field.
_BESIDE_FIELD, _FIELD_SHARES = 23.0, (0.05, 0.65)
# A smooth term pays ever less of what it gains beyond this.
_SMOOTH = 4.0
# The level's drift pays for no more gain than this. Real levels rise unevenly, and a
# few steps would otherwise replace a mere gradient.
_LEVEL_GAIN = 30.0


class Prices(NamedTuple):
    """The negative log prior of a partition into ``p`` regimes of ``n_r`` pieces::

        link * B - rebate * min(B, compact * (sum(sqrt(n_r)) - sqrt(n)))
        + regime * p + evenness * sum(log(n / (p * n_r))) + factorial * log(p!)

    ``B`` counts the links between regimes, which makes it a Potts prior (Sugasawa and
    Murakami 2021). The rebate is for the links that compact regimes would need. A
    coefficient that is not integrated out pays the BIC's price, ``parameter``.
    """

    link: float
    parameter: float
    regime: float
    rebate: float = 0.0
    compact: float = 0.0
    evenness: float = 0.0
    factorial: float = 0.0

    @classmethod
    def plain(cls, sample: Sample, compactness: float) -> "Prices":
        """Give one price for all links, scaled to that on a grid of four neighbours."""
        link = compactness * 4 * sample.n / max(len(sample.links.indices), 1)
        return cls(link, math.log(sample.n_rows) / 2, math.log(sample.n_rows) / 2)

    @classmethod
    def against_winding(
        cls, sample: Sample, compactness: float, spatial_share: float
    ) -> "Prices":
        """Give the prices of ``SpatialRegimes``."""
        link, parameter = cls.plain(sample, compactness)[:2]
        return cls(
            link=_WINDING * link,
            parameter=parameter,
            regime=_REGIME * math.log(sample.n),
            rebate=(_WINDING - _SHORT) * link,
            compact=_COMPACT_BORDER * len(sample.links.indices) / sample.n / 4,
            evenness=_EVENNESS,
            factorial=float(
                np.interp(spatial_share, _FIELD_SHARES, (0, _BESIDE_FIELD))
            ),
        )

    def of_regimes(self, n_links: float | np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Price regimes with so many links between them; sizes on the last axis."""
        n, count = sizes.sum(axis=-1), sizes.shape[-1]
        needed = self.compact * (np.sqrt(sizes).sum(axis=-1) - np.sqrt(n))
        borders = self.link * n_links - self.rebate * np.minimum(n_links, needed)
        unevenness = count * np.log(n / count) - np.log(sizes).sum(axis=-1)
        regimes = self.regime * count + self.factorial * math.lgamma(count + 1)
        return borders + regimes + self.evenness * unevenness

    def of_partition(self, sample: Sample, labels: np.ndarray) -> float:
        """Price each map of regimes: one for each column of ``labels``."""
        maps = np.ascontiguousarray(labels.reshape(sample.n, -1).T)
        links = (count_border_links(sample.links, each) for each in maps)
        return float(sum(map(self.of_regimes, links, map(np.bincount, maps))))


def smooth_price(gains: np.ndarray, is_level: np.ndarray) -> float:
    """Price smooth terms by what each adds to the log marginal likelihood, ``g``::

        sum(c log(1 + g / c))

    A slight term pays about what it gains, or idle ones would soak up weak borders. The
    price goes on rising, as a strong surface can take the shape of any steps. A term
    that loses is as good as left out.
    """
    gains = np.where(is_level, gains.clip(max=_LEVEL_GAIN), gains)
    return float(np.minimum(gains, _SMOOTH * np.log1p(gains.clip(0) / _SMOOTH)).sum())


def objective(prices: Prices, sample: Sample, estimate: Estimate) -> float:
    """Give the negative log of the marginal likelihood times the partition's prior."""
    marginal = estimate.marginal_cost(prices.parameter)
    return marginal + prices.of_partition(sample, estimate.labels)
