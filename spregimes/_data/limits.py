"""Sizes beyond which input is almost surely a mistake, and would exhaust memory."""

from collections.abc import Hashable

import numpy as np

from .._messages import Advice, Column, InputError, NoRegimesError, Option

MAX_REGRESSORS = 200
MAX_CATEGORIES = 100
MAX_VALUES = 200_000_000
MAX_MAGNITUDE = 1e100
MAX_LINKS = 100_000_000
MAX_MEAN_NEIGHBOURS = 500
# Up to this many links, even a complete graph is harmless.
_FEW_LINKS = 5_000_000


def check_links(n_links: int, n_units: int) -> None:
    """Refuse weights with too many links, counted one way each."""
    too_dense = n_links > max(MAX_MEAN_NEIGHBOURS * n_units, _FEW_LINKS)
    if too_dense or n_links > MAX_LINKS:
        raise InputError(
            f"The weights have {n_links:,} links, {n_links / n_units:,.0f} neighbours "
            f"a unit; the limits are {MAX_LINKS:,} links and {MAX_MEAN_NEIGHBOURS} "
            "neighbours a unit. Use contiguity, Delaunay, fewer nearest neighbours or "
            "a shorter distance band."
        )


def check_regressors(n_regressors: int, n_units: int) -> None:
    """Refuse a regression that is too wide, dummies included."""
    if n_regressors > MAX_REGRESSORS or n_regressors * n_units > MAX_VALUES:
        raise InputError(
            f"The model has {n_regressors:,} regressors, dummies included, on "
            f"{n_units:,} rows; the limits are {MAX_REGRESSORS} regressors and "
            f"{MAX_VALUES:,} values. Use fewer columns or coarser categories."
        )


def most_categories(n_units: int) -> int:
    """Give the number of categories beyond which a column is more like an id."""
    return min(MAX_CATEGORIES, max(n_units // 2, 2))


def check_categories(name: Hashable, n_categories: int, n_units: int) -> None:
    """Refuse a category column that is more like an identifier."""
    if n_categories > most_categories(n_units):
        raise InputError(
            "Column ",
            Column(name),
            f" has {n_categories:,} categories in {n_units:,} rows, and "
            f"each would become a dummy; the limit is {MAX_CATEGORIES}, or half the "
            "rows. If it is an identifier leave it out; else group its categories.",
        )


def check_magnitude(name: Hashable, values: np.ndarray) -> None:
    """Refuse a value whose square would overflow."""
    huge = values[np.abs(values) > MAX_MAGNITUDE]
    if len(huge):
        raise InputError(
            "Column ",
            Column(name),
            f" holds {huge[0]:g}, which is too large to square. If it marks missing "
            "data, ",
            Advice("mark_missing", 'replace it with NaN and pass missing="drop"'),
            "; else rescale the column.",
        )


def check_places(n_clusters: int, n_places: int) -> None:
    """Refuse more regimes than places, however many rows these have."""
    if n_clusters > n_places:
        raise NoRegimesError(
            f"{n_clusters} regimes cannot be made of {n_places} places. Lower ",
            Option("n_clusters"),
            ".",
        )
