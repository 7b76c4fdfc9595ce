"""Search a large map on patches of units, and take apart only those near a border.

A patch carries the moments and the links of its units, so regimes cost on patches
exactly what they cost on the map.
"""

from typing import NamedTuple

import numpy as np

from ..._kernels.coarsening import Members, condense_rows, contract_links, list_members
from ..._kernels.graph import Links, split_into_pieces
from ..._parallel import Seed, Stop, child_seed, root_seed
from ..._sample import Sample
from .. import steps
from .goal import Goal
from .moves import Moves

# Patches are sized so that there are about this many, and enough for every regime.
_PATCHES, _PATCHES_PER_REGIME = 4000, 50
# Smaller patches save too little, and larger ones would hide an enclave.
_SMALLEST_PATCH, _LARGEST_PATCH = 16, 64
# With borders nearly free, the best regimes are threads that no patch can follow.
_LEAST_COMPACTNESS = 0.01
# Borders along patches are jagged, and at full price would hide weak regimes.
_JAGGED_PRICE = 0.6
_UNITS_PER_CALL = 250_000
# The idle rounds that end a search on whole patches, and one along the borders.
_COARSE_PATIENCE, _FINE_PATIENCE = 16, 4


def make_patches(goal: Goal, sample: Sample) -> np.ndarray | None:
    """Give each unit's patch; None for a map that is better searched as it is."""
    wanted = max(_PATCHES, _PATCHES_PER_REGIME * goal.fewest)
    size = min(sample.n // wanted, _LARGEST_PATCH)
    compactness = goal.link_cost * len(sample.links.indices) / sample.n / 4
    if size < _SMALLEST_PATCH or compactness < _LEAST_COMPACTNESS:
        return None
    whole = np.zeros(sample.n, np.int32)
    patches, n_patches = split_into_pieces(sample.links, whole, size)
    # A patch takes all of a unit's neighbours, so hubs leave a few huge ones.
    return patches if n_patches >= wanted // 8 else None


def coarsen(sample: Sample, groups: np.ndarray, stop: Stop) -> Sample:
    """Make a sample whose units are groups of this one's."""
    n_groups, units = steps.count(groups), sample.units
    members = list_members(groups, n_groups)

    def gather(span: slice) -> tuple[np.ndarray, ...]:
        some = Members(members.units, members.starts[span])
        return (
            *condense_rows(units, sample.extensive, some),
            *contract_links(sample.links, groups, n_groups, some),
        )

    firsts = members.starts.searchsorted(range(0, sample.n, _UNITS_PER_CALL))
    spans = map(slice, firsts, [*firsts[1:] + 1, None])
    rows, n_held, extensive, degrees, indices, weights = (
        np.concatenate(part) for part in zip(*stop.map(gather, spans), strict=True)
    )
    links = Links(np.append(0, degrees.cumsum()), indices, weights)
    owners = np.arange(n_groups, dtype=np.int32).repeat(n_held)
    return Sample(rows, links, owners, extensive, sample.n_rows)


def _of_groups(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give each group the label of one of its units."""
    found = np.empty(steps.count(groups), np.int32)
    found[groups] = labels
    return found


class _Level(NamedTuple):
    """A sample in groups: patches, except that open ones are their single units."""

    source: Sample
    is_open: np.ndarray
    groups: np.ndarray
    sample: Sample


class PatchMoves:
    """The moves of a start on a large map. Each is a short search of its own."""

    patience = 1

    def __init__(
        self,
        goal: Goal,
        sample: Sample,
        patches: np.ndarray,
        rng: np.random.Generator,
        stop: Stop,
    ) -> None:
        self.goal, self.patches, self.rng, self.stop = goal, patches, rng, stop
        coarse = coarsen(sample, self.patches, stop)
        self.touching = coarse.adjacency().nonzero()
        self.level = _Level(sample, np.zeros(coarse.n, bool), self.patches, coarse)

    def first(self, sample: Sample) -> np.ndarray | None:
        """Search on whole patches, and then along the borders."""
        goal, rng, stop = self.goal, self.rng, self.stop
        coarse = self.level.sample
        if self.level.source is not sample or self.level.is_open.any():
            coarse = coarsen(sample, self.patches, stop)
        rough = goal._replace(link_cost=_JAGGED_PRICE * goal.link_cost)
        labels = Moves(rough, coarse, rng, stop).first(coarse)
        if labels is not None:
            labels = self._improve(rough, coarse, labels, _COARSE_PATIENCE)[
                self.patches
            ]
        else:  # patches may be too coarse to meet tight limits
            labels = steps.valid_regions(sample, goal.fewest, goal.least, rng, stop)
        return None if labels is None else self.vary(sample, labels)

    def rough(self, sample: Sample, _: int) -> np.ndarray | None:
        """Do the same: the borders of whole patches are too rough to be moved."""
        return self.first(sample)

    def vary(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Search with single units near the borders, and patches elsewhere."""
        _, _, groups, mixed = self._open_borders(sample, labels)
        labels = _of_groups(labels, groups)
        return self._improve(self.goal, mixed, labels, _FINE_PATIENCE)[groups]

    def finish(self, sample: Sample, labels: np.ndarray) -> np.ndarray:
        """Anneal the borders at length."""
        _, _, groups, mixed = self._open_borders(sample, labels)
        moves = Moves(self.goal, mixed, self.rng, self.stop)
        return moves.finish(mixed, _of_groups(labels, groups))[groups]

    def _open_borders(self, sample: Sample, labels: np.ndarray) -> _Level:
        """Take apart the patches on a border and those next to them."""
        patches, level = self.patches, self.level
        regimes = _of_groups(labels, patches)
        regimes[patches[regimes[patches] != labels]] = -1
        is_open = regimes < 0
        one, other = self.touching
        is_open[one[regimes[one] != regimes[other]]] = True
        if level.source is sample and not (is_open & ~level.is_open).any():
            return level
        groups = ((~is_open).cumsum(dtype=np.int32) - 1)[patches]
        singles = np.flatnonzero(is_open[patches])
        groups[singles] = (~is_open).sum() + np.arange(len(singles))
        self.level = _Level(sample, is_open, groups, coarsen(sample, groups, self.stop))
        return self.level

    def _improve(
        self, goal: Goal, sample: Sample, labels: np.ndarray, patience: int
    ) -> np.ndarray:
        """Vary regimes and keep the gains, until some rounds in a row bring little.

        Spare threads run the next rounds ahead, whose work a gain discards. So the
        result is the same with any number of them.
        """
        stop, seed = self.stop, root_seed(self.rng)

        def vary(seed: Seed) -> tuple[np.ndarray, float]:
            moves = Moves(goal, sample, np.random.default_rng(seed), stop)
            varied = moves.vary(sample, labels)
            return (
                (labels, cost)
                if varied is None
                else (varied, goal.cost(sample, varied))
            )

        cost = goal.cost(sample, labels)
        one_regime = goal.cost(sample, np.zeros_like(labels))
        n_rounds = n_idle = 0
        while n_idle < patience:
            ahead = range(min(stop.n_threads, patience - n_idle))
            seeds = [child_seed(seed, n_rounds + number) for number in ahead]
            for varied, varied_cost in stop.map(vary, seeds):
                gain, n_rounds = cost - varied_cost, n_rounds + 1
                n_idle = 0 if steps.is_progress(gain, one_regime - cost) else n_idle + 1
                if gain > 0:
                    labels, cost = varied, varied_cost
                    break
        return labels
