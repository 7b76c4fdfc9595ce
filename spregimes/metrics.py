"""The measures by which the paper compares regimes with the truth.

Units that either labelling marks as dropped, with -1, are left out.
"""

import numpy as np
from numpy.typing import ArrayLike
from sklearn import metrics as _sklearn

__all__ = [
    "adjusted_rand_index",
    "coefficient_mae",
    "normalized_mutual_information",
    "rand_index",
    "ssr",
]


def _kept(labels: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Tell which units are not dropped, after checking that all arrays match."""
    lengths = [len(values) for values in (labels, *others)]
    if len(set(lengths)) > 1:
        raise ValueError(
            f"The arguments need one entry for each unit, but have lengths {lengths}."
        )
    return labels != -1


def _paired(truth: ArrayLike, labels: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    truth, labels = np.asarray(truth), np.asarray(labels)
    kept = _kept(truth, labels) & _kept(labels)
    return truth[kept], labels[kept]


def ssr(y: ArrayLike, x: ArrayLike, labels: ArrayLike) -> float:
    """Sum the squared residuals of a least-squares fit in each regime.

    Parameters
    ----------
    y : array-like of shape (n,)
        The response.
    x : array-like of shape (n, m) or (n,)
        The regressors. The intercept is added.
    labels : array-like of shape (n,)
        Each unit's regime.

    Returns
    -------
    float
        The total over the regimes, in the squared units of ``y``.

    Examples
    --------
    >>> from spregimes import metrics
    >>> y, x = [0, 1, 2, 1, 0, 1], [0, 1, 2, 0, 1, 2]
    >>> round(metrics.ssr(y, x, labels=[0, 0, 0, 1, 1, 1]), 4)
    0.6667
    """
    y, x = np.asarray(y, float).ravel(), np.asarray(x, float)
    labels = np.asarray(labels)
    kept = _kept(labels, y, x)
    data = np.column_stack([x, y])
    if not np.isfinite(data[kept]).all():
        raise ValueError("y or x has missing values. Give those units the label -1.")
    total = 0.0
    for regime in np.unique(labels[kept]):
        rows = data[labels == regime]
        # Subtracting a row first leaves a constant column exactly zero.
        rows = rows - rows[0]
        rows -= rows.mean(axis=0)
        lengths = np.linalg.norm(rows[:, :-1], axis=0)
        design = rows[:, :-1] / np.where(lengths, lengths, 1)
        residuals = rows[:, -1] - design @ np.linalg.lstsq(design, rows[:, -1])[0]
        total += residuals @ residuals
    return float(total)


def rand_index(truth: ArrayLike, labels: ArrayLike) -> float:
    """Give the share of pairs of units that two labellings treat alike.

    Parameters
    ----------
    truth, labels : array-like of shape (n,)
        Each unit's regime. The regimes' numbers need not correspond.

    Returns
    -------
    float
        From 0 to 1, for identical regimes.

    Examples
    --------
    >>> from spregimes import metrics
    >>> metrics.rand_index([0, 0, 1, 1], [1, 1, 1, 0])
    0.5
    """
    return float(_sklearn.rand_score(*_paired(truth, labels)))


def adjusted_rand_index(truth: ArrayLike, labels: ArrayLike) -> float:
    """Give the Rand index, corrected for chance.

    Parameters
    ----------
    truth, labels : array-like of shape (n,)
        Each unit's regime. The regimes' numbers need not correspond.

    Returns
    -------
    float
        Near 0 for unrelated labellings, and 1 for identical regimes.
    """
    return float(_sklearn.adjusted_rand_score(*_paired(truth, labels)))


def normalized_mutual_information(truth: ArrayLike, labels: ArrayLike) -> float:
    """Give ``2 I / (H + H')``: mutual information over the mean of the entropies.

    Parameters
    ----------
    truth, labels : array-like of shape (n,)
        Each unit's regime. The regimes' numbers need not correspond.

    Returns
    -------
    float
        From 0 to 1, for identical regimes.
    """
    return float(_sklearn.normalized_mutual_info_score(*_paired(truth, labels)))


def coefficient_mae(truth: ArrayLike, estimates: ArrayLike) -> float:
    """Give the mean absolute error of one coefficient over the units.

    Parameters
    ----------
    truth, estimates : array-like of shape (n,)
        Each unit's coefficient, such as a ``coef_<name>`` column of
        ``assign(coefficients=True)``. Units without an estimate (NaN) are left out.

    Returns
    -------
    float
        The mean absolute difference.

    Examples
    --------
    >>> from spregimes import metrics
    >>> metrics.coefficient_mae([1, 1, 2, 2], [1, 1.5, 1.5, 2])
    0.25
    """
    truth, estimates = np.asarray(truth, float), np.asarray(estimates, float)
    known = _kept(np.where(np.isnan(estimates), -1, 0), truth)
    return float(_sklearn.mean_absolute_error(truth[known], estimates[known]))
