"""Propose regimes for a least-squares sample, on a map of any size."""

import numpy as np

from ..._parallel import Stop
from ..._sample import Sample
from .goal import Goal
from .moves import Moves
from .patches import PatchMoves, make_patches


def proposer(
    goal: Goal, sample: Sample, rng: np.random.Generator, stop: Stop
) -> Moves | PatchMoves:
    """Give the moves of one start, which on a very large map are made on patches.

    ``first`` and the quicker ``rough`` start from nothing, ``vary`` tries other regimes
    than those given, and ``finish`` perfects their borders. Proposals are valid
    regimes, or None, and leave the given labels unchanged. A start should end after
    ``patience`` idle rounds.
    """
    patches = make_patches(goal, sample)
    if patches is None:
        return Moves(goal, sample, rng, stop)
    return PatchMoves(goal, sample, patches, rng, stop)
