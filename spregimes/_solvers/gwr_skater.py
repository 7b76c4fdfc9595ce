"""GWR-Skater, the baseline that clusters the local coefficients of a GWR."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from libpysal.weights import WSP
from scipy.spatial.distance import cdist
from spopt.region import Skater

from .._data.columns.values import get_column, read_numbers
from .._data.formulas.rank import z_score_precision
from .._data.graphs.geometry import (
    centroids,
    flatten,
    is_geographic,
    is_located,
)
from .._data.options import check_amount, check_choice
from .._data.problem import Problem
from .._messages import Advice, InputError, Option
from .._parallel import Stop
from .._sample import Sample
from .._search.base import Outcome, Search
from .base import BaseSolver, Columns
from .gwr import KERNELS, LocalRegression
from .results import OneMapResults
from .trees import TreeSearch, link_lengths

# A coefficient that varies less than this is constant, and z-scores would be noise.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True, kw_only=True)
class _GWRSkaterSearch(TreeSearch):
    gwr: LocalRegression

    def cut(self, sample: Sample, w: WSP, stop: Stop) -> Outcome | None:
        local, bandwidth = self.gwr.coefficients(sample.data, stop)
        scores = (local - local.mean(axis=0)) / local.std(axis=0).clip(_LEAST_SPREAD)

        def manhattan(values: np.ndarray, centre: np.ndarray | None) -> Any:
            stop.check()
            if centre is None:  # Skater is building its tree
                return link_lengths(sample, values, norm=1)
            return cdist(values, centre, "cityblock")

        table = pd.DataFrame(scores)
        skater = Skater(
            table,
            w,
            list(table.columns),
            self.n_clusters,
            floor=self.min_obs,
            spanning_forest_kwds={"dissimilarity": manhattan},
        )
        skater.solve()
        outcome = self.finish(sample, skater.labels_)
        return outcome and outcome._replace(bandwidth=float(bandwidth))


def _centroids(problem: Problem) -> tuple[np.ndarray, bool]:
    """Give the units' centroids, and whether they are longitudes and latitudes."""
    geometry = problem.unit_geometry("GWRSkater")
    located, spherical = is_located(geometry), is_geographic(geometry)
    if spherical and located.all():
        centres = flatten(geometry).centroid
        geometry = centres.to_crs(centres.crs.geodetic_crs)
    points = np.full((len(geometry), 2), np.nan)
    points[located] = centroids(geometry[located])
    return points, spherical


def _places(problem: Problem, coords: Any) -> tuple[np.ndarray, bool]:
    """Give a point for each unit, and whether they are longitudes and latitudes."""
    if coords is None:
        points, spherical = _centroids(problem)
    elif isinstance(coords, list | tuple) and len(coords) == 2:
        columns = [read_numbers(get_column(problem.frame, name)) for name in coords]
        points, spherical = np.column_stack(columns)[problem.rows], False
    else:
        raise TypeError('coords must be two column names, such as ("X", "Y").')
    if n_unlocated := np.isnan(points).any(axis=1).sum():
        raise InputError(
            f"GWRSkater needs a place for every unit, but {n_unlocated:,} have missing "
            "or empty geometry or coords. Supply those, or use ",
            Advice("another_solver", "another solver"),
            ".",
        )
    if not np.ptp(points, axis=0).any():
        raise InputError("GWRSkater needs distances, but all units are at one place.")
    return points, spherical


class GWRSkater(OneMapResults, BaseSolver):
    """GWR followed by Skater, one of the paper's two baselines.

    mgwr estimates local coefficients at the centroids. spopt's Skater clusters their
    z-scores by Manhattan distance, and each cluster gets its own regression. It is
    not random. Its time grows with the square of the number of units.

    Parameters
    ----------
    {common}
    bandwidth : int or float, optional
        The number of neighbours in a window or, if ``fixed``, a distance: in the
        units of the CRS, or in kilometres if it is geographic. By default AICc
        chooses among the bandwidths at which no window is singular.
    kernel : {"bisquare", "gaussian", "exponential"}, default "bisquare"
        How weights fall with distance.
    fixed : bool, default False
        Use windows of one size everywhere. Remote units have no say in that size and,
        if their windows are too empty, take the nearest unit's local coefficients.
    coords : tuple of str, optional
        Two columns of projected coordinates to use in place of the centroids.
    n_jobs : int, optional
        The processes that share the local fits; -1 for all cores. They take seconds
        to start, and slow a small map down.

    Examples
    --------
    >>> from spregimes import GWRSkater
    >>> from spregimes.datasets import load_georgia
    >>> x = ["PctFB", "PctBlack", "PctRural"]
    >>> options = {"min_obs": 5, "standardize": True, "coords": ("X", "Y")}
    >>> model = GWRSkater(load_georgia(), None, "PctBach", x, **options).solve()
    >>> round(model.ssr_, 2), model.bandwidth_
    (49.29, 117.0)
    """

    _prefer = "processes"

    bandwidth: float | None
    kernel: str
    fixed: bool
    coords: tuple[Hashable, Hashable] | None

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        n_clusters: int = 5,
        *,
        bandwidth: float | None = None,
        kernel: str = "bisquare",
        fixed: bool = False,
        coords: tuple[Hashable, Hashable] | None = None,
        n_jobs: int | None = None,
        min_obs: int | None = None,
        standardize: bool = False,
        islands: str = "attach",
        missing: str = "raise",
        verbose: bool | None = None,
    ) -> None:
        self._store(locals())

    @property
    def bandwidth_(self) -> float | None:
        """The bandwidth that was used; None for one regime, which needs no GWR."""
        return self._solved.found.outcome.bandwidth

    def _checked_bandwidth(self, n_units: int) -> float | None:
        if self.bandwidth is None:
            return None
        bandwidth = check_amount("bandwidth", self.bandwidth)
        if self.fixed and bandwidth > 0:
            return bandwidth
        if self.fixed or not bandwidth.is_integer() or not 2 <= bandwidth <= n_units:
            raise InputError(
                Option("bandwidth"),
                f" must be a number of neighbours from 2 to {n_units:,} or, with ",
                Option("fixed", True),
                f", a distance above zero, not {self.bandwidth!r}.",
            )
        return bandwidth

    def _search(self, problem: Problem) -> Search:
        points, spherical = _places(problem, self.coords)
        gwr = LocalRegression(
            points=points,
            spherical=spherical,
            kernel=check_choice("kernel", self.kernel, KERNELS),
            fixed=bool(self.fixed),
            bandwidth=self._checked_bandwidth(len(points)),
            names=problem.design.names,
            precision=z_score_precision(problem.x, problem.design.precision),
            n_jobs=self.n_jobs,
        )
        n_clusters = self._fewest_regimes()
        return _GWRSkaterSearch(n_clusters=n_clusters, min_obs=problem.min_obs, gwr=gwr)
