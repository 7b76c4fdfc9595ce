"""Where regimes meet."""

import numpy as np

from .._kernels.relabelling import mark_borders
from .._sample import Sample
from . import steps


def _links_of(sample: Sample, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give both ends of the links that leave some units."""
    indptr, indices = sample.links.indptr, sample.links.indices
    degrees = indptr[units + 1] - indptr[units]
    skipped = np.repeat(indptr[units + 1] - degrees.cumsum(), degrees)
    return np.repeat(units, degrees), indices[skipped + np.arange(len(skipped))]


def _on_borders(sample: Sample, labels: np.ndarray) -> np.ndarray:
    return np.flatnonzero(mark_borders(sample.links, labels, np.zeros(sample.n, bool)))


def neighbouring_regimes(
    sample: Sample, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the pairs of regimes that touch, and count the links between each."""
    ones, others = (
        labels[end] for end in _links_of(sample, _on_borders(sample, labels))
    )
    n_regimes, crossing = steps.count(labels), ones < others
    codes = ones[crossing].astype(int) * n_regimes + others[crossing]
    codes, n_links = np.unique(codes, return_counts=True)
    return np.column_stack(np.divmod(codes, n_regimes)), n_links


def near_borders(sample: Sample, labels: np.ndarray) -> np.ndarray:
    """List the units on a border, and their neighbours."""
    return np.unique(_links_of(sample, _on_borders(sample, labels))[1]).astype(np.int64)
