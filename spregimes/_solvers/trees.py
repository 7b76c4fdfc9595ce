"""What the two baselines share: both cut a minimum spanning tree."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from libpysal.weights import WSP
from scipy import sparse
from scipy.optimize import OptimizeWarning

from .._messages import Advice, Option, Part, ignoring
from .._model.base import Model
from .._model.least_squares import LeastSquares
from .._parallel import Stop
from .._sample import Sample
from .._search.base import Outcome, Search


def link_lengths(sample: Sample, values: np.ndarray, norm: int) -> sparse.csr_matrix:
    """Measure how far apart the values are at the two ends of each link.

    Rounding keeps ties tied in any units. Adding one leaves the tree as it is, and
    keeps the link between equal rows, which the libraries would drop.
    """
    lengths = sample.adjacency()
    starts = np.arange(sample.n).repeat(np.diff(lengths.indptr))
    total = sum(np.abs(v[starts] - v[lengths.indices]) ** norm for v in values.T)
    lengths.data += np.round(total ** (1 / norm), 7)
    return lengths


@dataclass(frozen=True, kw_only=True)
class TreeSearch(Search):
    """A search that is not random, and leaves the cutting to a library."""

    @abstractmethod
    def cut(self, sample: Sample, w: WSP, stop: Stop) -> Outcome | None:
        """Build the tree and cut it as often as the library can."""

    def finish(self, sample: Sample, labels: np.ndarray | None) -> Outcome | None:
        """Score the library's labels, unless it gave up or found too few regimes."""
        if labels is None or labels.max() + 1 != self.n_clusters:
            return None
        model = LeastSquares(sample=sample)
        return self.outcome(model, labels.astype(np.int32), self.n_clusters - 1)

    def start(
        self,
        model: Model,
        rng: np.random.Generator,  # noqa: ARG002
        stop: Stop,
    ) -> Outcome | None:
        sample = model.sample
        if self.n_clusters == 1:
            return self.finish(sample, np.zeros(sample.n, np.int32))
        # The libraries warn when no cut is left, which failure() explains instead.
        with ignoring(OptimizeWarning):
            return self.cut(sample, WSP(sample.adjacency()), stop)

    def failure(self, n_units: int) -> tuple[Part, ...]:
        return (
            f"The spanning tree of the {n_units:,} units cannot be cut into "
            f"{self.n_clusters} regimes of {self.min_obs} or more. Lower ",
            Option("n_clusters"),
            " or ",
            Option("min_obs"),
            ", or use ",
            Advice("compact_solver", "CompactKModels"),
            ", which is not bound to a tree.",
        )
