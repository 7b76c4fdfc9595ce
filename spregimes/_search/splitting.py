"""Propose where to split regimes: clusters that least squares finds in the residuals.

Proposals need only come near true borders. The marginal likelihood decides on them.
"""

import numpy as np

from .._model.errors.variance import moran_z
from .._sample import Sample
from . import steps
from .compact.proposals import proposer
from .cutting import sharpest_step
from .editing import Editor
from .marginal import Marginal, Partition

# The chance that a proposal is made on whitened rows.
_WHITENED = 0.75
# With many idle slopes, small clusters would fit noise. So a selective proposal leaves
# out those whose scores cluster less than a z-value between these.
_LEAST_CLUSTERING = -2.0, 4.0
# It has between these shares of the cells that a split may leave.
_FEWEST, _MOST = 0.1, 0.4
# Clusters meet the present regimes before others, so there may be so many times more.
_GROWTH = 3
# The chance that a proposal is also cut along the sharpest edge, by the map's pieces.
# On small maps the cut is noisy, and a flow's time grows faster than the map.
_CUT_CHANCES = (300, 3000, 40_000), (0, 1, 0)


def _residuals(marginal: Marginal, partition: Partition) -> np.ndarray:
    """Leave in what could stand for a border: the regimes, and the drift."""
    design, others = marginal.fit.design, partition.others.copy()
    for term, span in zip(design.smooths, design.spans, strict=False):
        if term.is_spatial and term.column in marginal.columns:
            others[span] = 0
    return marginal.errors.working.response - marginal.rest(others)


def _least_squares_sample(editor: Editor, partition: Partition) -> Sample:
    """Whitening shows weak borders, but can hide the broad areas that they enclose."""
    marginal, errors = editor.marginal, editor.marginal.errors
    rows = np.column_stack([marginal.x, _residuals(marginal, partition)])
    if editor.rng.random() < _WHITENED:
        rows = errors.whitening.apply(rows)
    else:
        rows = errors.contrasted(rows) * np.sqrt(errors.row_weights())[:, None]
    # The kernels' floors are made for values near 1.
    rows /= np.sqrt(np.mean(rows**2, axis=0)).clip(1e-9)
    return editor.sample.with_data(rows)


def _with_clustered_slopes(sample: Sample, rng: np.random.Generator) -> Sample:
    rows = sample.data
    clustering = moran_z(sample.summed(rows[:, 1:-1] * rows[:, -1:]), sample.graph)
    is_kept = clustering > rng.uniform(*_LEAST_CLUSTERING)
    return sample.with_data(rows.compress([True, *is_kept, True], axis=1))


def _proposed(
    editor: Editor, partition: Partition, sample: Sample
) -> np.ndarray | None:
    """Give valid clusters of a random count, or None."""
    goal, rng = editor.goal, editor.rng
    # With the map only just large enough for them, regimes are hard to make.
    room = sample.extensive.sum(axis=0) / np.maximum(goal.least, 1e-300) / 1.5
    most = max(_MOST * editor.most_cells(partition.count), _GROWTH * partition.count)
    most = min(most, *room, sample.n)
    count = max(round(most * (_FEWEST / _MOST) ** rng.random()), min(2, int(most)))
    goal = goal._replace(fewest=max(count, goal.fewest), auto=False)
    labels = proposer(goal, sample, rng, editor.stop).rough(sample, editor.goal.fewest)
    if labels is None or rng.random() >= np.interp(sample.n, *_CUT_CHANCES):
        return labels
    cells = steps.cut(sample, labels, sharpest_step(editor, partition), goal.least, rng)
    return max(cells, labels, key=steps.count)  # small cells are absorbed


def split(
    editor: Editor,
    partition: Partition,
    other: np.ndarray | None = None,
    is_selective: bool = True,
) -> Partition | None:
    """Cut regimes along ``other`` or along new ones; None if those fail."""
    sample = _least_squares_sample(editor, partition)
    sample = _with_clustered_slopes(sample, editor.rng) if is_selective else sample
    other = _proposed(editor, partition, sample) if other is None else other
    return None if other is None else editor.split(partition, other, sample)


def improved(editor: Editor, partition: Partition, number: int) -> Partition | None:
    """Cut regimes along new borders, keep those that pay, and move them.

    Of numbered proposals the first has all slopes, as the errors may hide some.
    """
    cells = split(editor, partition, is_selective=number > 0)
    return cells and editor.move(editor.merge(cells))
