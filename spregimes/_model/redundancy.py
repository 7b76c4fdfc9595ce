"""How many of a place's rows are worth one independent row."""

import math

import numpy as np
from scipy import sparse

MEDIAN_CHI_SQUARE = 0.455
_FEWEST_LINKS = 10


def redundancy(
    scores: np.ndarray, information: np.ndarray, adjacency: sparse.csr_matrix
) -> float:
    """Tell how much more neighbours' own slopes differ than independent rows allow.

    The arrays have a row a place and a column a regressor. Errors that persist over
    time, or slopes that differ from place to place, raise the ratio. The median is
    blind to the few links that cross a border.
    """
    links, ratios = np.array(sparse.triu(adjacency).nonzero()), [1.0]
    for score, amount in zip(scores.T, information.T, strict=True):
        ends = links[:, (amount[links] > 0).all(axis=0)]
        if ends.shape[1] >= _FEWEST_LINKS:
            squares = np.subtract(*(score[ends] / amount[ends])) ** 2
            ratio = (
                np.median(squares / (1 / amount[ends]).sum(axis=0)) / MEDIAN_CHI_SQUARE
            )
            # Allow for the median's own error.
            ratios.append(ratio / (1 + 3 / math.sqrt(np.count_nonzero(amount))))
    return max(ratios)
