"""Several runs of the search's loop, and more of them while the answer is in doubt."""

import math
from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from .._model.design import counterparts
from .._model.fitted import Fitted
from .base import Outcome, best_of, better

# A round or a run that gains less than this has made no progress.
PROGRESS = 2.0
# Regimes within this of one regime are a near tie.
_CLOSE = 8.0
# Further runs end after so many pairs without progress.
_PATIENCE = 5
# Partitions that agree on this share of the pieces lead to the same end.
_ALIKE = 0.95

# Runs the loop from a fit, beside the best end so far.
Descent = Callable[[Fitted, Outcome[Fitted] | None], Outcome[Fitted] | None]
# Cuts a fit's regimes along others or new ones, and merges them back.
Elimination = Callable[[Fitted, np.ndarray | None], Iterable[Fitted | None]]


def are_alike(labels: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether two partitions differ only by a few pieces."""
    matched = counterparts(labels, others)[labels]
    return bool(labels.max() == others.max() and np.mean(matched == others) > _ALIKE)


def _is_settled(gains: list[float], is_met: bool) -> bool:
    """Tell from the best regimes' gains over one regime, so far, whether to stop.

    They lose clearly; or win clearly, and a new run has met them; or no longer improve,
    and are further from a tie than a little luck would take them.
    """
    gain, before = gains[-1], gains[:-_PATIENCE] or [-math.inf]
    is_idle = gain - before[-1] < PROGRESS < abs(gain)
    return gain < -_CLOSE or (gain > _CLOSE and is_met) or is_idle


class Runs:
    """The ``ends`` of the runs so far, but for those that led back to the best."""

    def __init__(self, descend: Descent, eliminate: Elimination) -> None:
        self.ends: list[Outcome[Fitted]] = []
        self._descend, self._eliminate, self._is_met = descend, eliminate, False

    def _run(self, start: Fitted) -> bool:
        """Tell whether the run ends near the best regimes before it."""
        best = best_of(self.ends)
        end = self._descend(start, best)
        if end and end is not best:
            self.ends.append(end)
        return bool(end and best and are_alike(end.labels, best.labels))

    def add(self, start: Fitted) -> None:
        """Make an independent run from a fit of one regime."""
        self._is_met = self._run(start)

    def _recombine(self) -> None:
        """Make a run from the best regimes, cut along the latest others or new ones."""
        best = reduce(better, self.ends)
        others = [end.labels for end in self.ends if end is not best]
        other = others[-1] if others and not self._is_met else None
        for start in filter(None, self._eliminate(best.estimate, other)):
            self._run(start)

    def settle(self, start: Fitted, one: Outcome[Fitted], most: int) -> None:
        """Make pairs of runs: a new one, and one that recombines it with the best."""
        gains = []
        for _ in range(most if self.ends else 0):
            gains.append(one.cost - reduce(better, self.ends).cost)
            if _is_settled(gains, self._is_met):
                return
            self.add(start)
            if not _is_settled(gains, self._is_met):
                self._recombine()
