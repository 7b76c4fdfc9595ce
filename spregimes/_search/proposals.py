"""Propose regimes for a least-squares sample, on a map of any size."""

import numpy as np

from .._parallel import Stop
from .._sample import Sample
from .goal import Goal
from .levels import PatchMoves, make_patches
from .moves import Moves

__all__ = ["Goal", "Proposer"]


class Proposer:
    """The moves of one start. Each takes a working sample on the same map.

    ``first`` and the quicker ``rough`` start from nothing, ``vary`` tries other regimes
    than those given, and ``finish`` perfects their borders. Proposals are valid
    regimes, or None, and leave the given labels unchanged. A start should end after
    ``patience`` idle rounds. Very large maps are searched on patches.
    """

    def __init__(
        self,
        goal: Goal,
        sample: Sample,
        rng: np.random.Generator,
        stop: Stop,
    ) -> None:
        patches = make_patches(goal, sample)
        moves = (
            Moves(goal, sample, rng, stop)
            if patches is None
            else PatchMoves(goal, sample, patches, rng, stop)
        )
        self.first, self.vary, self.finish = moves.first, moves.vary, moves.finish
        self.rough, self.patience = moves.rough, moves.patience
