"""Propose where to split regimes: clusters that least squares finds in the residuals.

Proposals need only come near true borders. The marginal likelihood decides on them.
"""

import numpy as np

from .._sample import Sample
from . import steps
from .cutting import sharpest_step
from .editing import Editor
from .marginal import Partition
from .proposals import proposer

# A residual is clipped at so many times the 95% quantile of their sizes.
_GROSS = 3.0
# The chances that a proposal is made on whitened rows, and on all columns.
_WHITENED, _ALL_COLUMNS = 0.75, 0.7
# It has between these shares of the cells that a split may leave.
_FEWEST, _MOST = 0.1, 0.4
# It pays this share of a link's price, since it has no rebate for compact regimes.
_LINK_SHARE = 0.75
# The chance that a proposal is also cut along the sharpest edge, by the map's pieces.
# On small maps the cut is noisy, and a flow's time grows faster than the map.
_CUT_CHANCES = (0, 3000, 40_000), (0, 1, 0)


def _residuals(editor: Editor, partition: Partition) -> np.ndarray:
    """Leave in, each at random, what could stand for a border: regimes, and drift."""
    marginal, design = editor.marginal, editor.marginal.fit.design
    residuals = marginal.errors.working.response - marginal.rest(partition.others)
    if editor.rng.random() < 0.5:
        residuals -= marginal.departures(partition)
    if editor.rng.random() < 0.5:
        for term, span in zip(design.smooths, design.spans, strict=False):
            if term.is_spatial and term.column in marginal.columns:
                residuals += term.apply(partition.others[span])
    return residuals


def _one_column(editor: Editor, rows: np.ndarray) -> int:
    """Choose a column by how alike its scores are among neighbours."""
    scores = editor.sample.summed(np.tanh(rows[:, :-1] * rows[:, -1:]))
    around = scores = scores - scores.mean(axis=0)
    for _ in range(3):
        around = editor.sample.graph @ around
    likeness = (around**2).sum(axis=0) / (scores**2).sum(axis=0).clip(1e-12)
    chances = (likeness / (likeness.max() or 1)) ** 2 + 1e-9
    return int(editor.rng.choice(len(chances), p=chances / chances.sum()))


def _least_squares_sample(editor: Editor, partition: Partition) -> Sample:
    """Whitening shows weak borders, but can hide the broad areas that they enclose."""
    errors, rng = editor.marginal.errors, editor.rng
    rows = np.column_stack([editor.marginal.x, _residuals(editor, partition)])
    if rng.random() < _WHITENED:
        rows = errors.whitening.apply(rows)
    else:
        rows = errors.contrasted(rows) * np.sqrt(errors.row_weights())[:, None]
    if limit := _GROSS * np.quantile(np.abs(rows[:, -1]), 0.95):
        rows[:, -1] = rows[:, -1].clip(-limit, limit)
    # The kernels' floors are made for values near 1.
    rows /= np.sqrt(np.mean(rows**2, axis=0)).clip(1e-9)
    if rng.random() > _ALL_COLUMNS:
        rows = rows[:, [_one_column(editor, rows), -1]]
    return editor.sample.with_data(rows)


def _proposed(
    editor: Editor, partition: Partition, sample: Sample
) -> np.ndarray | None:
    """Give valid clusters of a random count, or None."""
    goal, rng = editor.goal, editor.rng
    # With the map only just large enough for them, regimes are hard to make.
    room = sample.extensive.sum(axis=0) / np.maximum(goal.least, 1e-300) / 1.5
    most = min(_MOST * editor.most_cells(partition.count), *room, sample.n)
    count = max(round(most * (_FEWEST / _MOST) ** rng.random()), min(2, int(most)))
    goal = goal._replace(
        fewest=max(count, goal.fewest),
        auto=False,
        link_cost=_LINK_SHARE * goal.link_cost,
    )
    labels = proposer(goal, sample, rng, editor.stop).rough(sample, editor.goal.fewest)
    if labels is None or rng.random() >= np.interp(sample.n, *_CUT_CHANCES):
        return labels
    cells = steps.cut(sample, labels, sharpest_step(editor, partition), goal.least, rng)
    return max(cells, labels, key=steps.count)  # small cells are absorbed


def improved(
    editor: Editor, partition: Partition, other: np.ndarray | None = None
) -> Partition | None:
    """Recombine regimes with ``other`` or with new ones; None if those fail."""
    sample = _least_squares_sample(editor, partition)
    other = _proposed(editor, partition, sample) if other is None else other
    return None if other is None else editor.recombine(partition, other, sample)
