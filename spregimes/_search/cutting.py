"""Propose a step in the level along the course that fits best: a minimum cut.

Clusters of residuals follow hills and troughs. A cut follows sharp edges instead.
"""

import numpy as np
from scipy import sparse

from .._kernels.flow import sink_side
from .editing import Editor
from .marginal import Partition

# A step is between so many of the errors' conditional standard deviations.
_STEPS = 1.5, 3.5
# A link costs between these shares of its price, as compact regimes have a rebate.
_LINK_SHARES = 0.4, 0.7
# Costs are counted in such parts of 1, so that flows add up exactly.
_RESOLUTION = 100


def minimum_cut(gains: np.ndarray, prices: sparse.csr_array) -> np.ndarray:
    """Minimise ``sum(prices_ij s_i (1 - s_j)) - gains' s`` over ``s`` in ``{0, 1}^n``.

    The minimum is exact, by the largest flow (Greig, Porteous and Seheult 1989).
    """
    capacities = (prices.T * _RESOLUTION).rint()
    return sink_side(capacities, np.rint(-gains * _RESOLUTION)).astype(np.int32)


def sharpest_step(editor: Editor, partition: Partition) -> np.ndarray:
    """Give each piece's side of the best step of a random size ``d``.

    With scores ``g`` and information ``Q``, moving the sides ``d / 2`` up and down
    gains ``d g's + d^2 / 2 sum(Q_ij s_i (1 - s_j))``, less a constant. A cut cannot
    take the few ``Q_ij`` that are positive.
    """
    precision, rng = editor.marginal.precision, editor.rng
    step = rng.uniform(*_STEPS) / np.sqrt(precision.diagonal().mean() + 1e-12)
    link = rng.uniform(*_LINK_SHARES) * editor.prices.link
    prices = (precision * (-(step**2) / 2)).maximum(0) + editor.sample.graph * link
    return minimum_cut(step * editor.marginal.piece_scores(partition), prices)
