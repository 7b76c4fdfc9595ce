"""CoefficientRegimes: the model of SpatialRegimes, with a map for each coefficient."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._data.options import is_auto
from .._data.problem import Problem
from .._fitted.regression import regression_fit, separation_message
from .._fitted.separate import SeparateFit
from .._inference.posterior import Posterior
from .._messages import InputError, Option, warn
from .._model.design import SHARED
from .._model.regression import Regression
from .._model.specification import Specification
from .._parallel import RandomState, Seed
from .._report import separate
from .._report.summary import Summary
from .._search.base import Found, Search
from .._search.separate import SeparateSearch
from .base import Columns
from .combinations import Default
from .model_solver import ModelSolver
from .spatial_results import SpatialResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERROR = Default("error")
# The data reach zero if they come within this many standard deviations of it.
_NEAR_ZERO = 0.1
# By default a regime holds at least one in so many rows. Among a few alike units, such
# as the homes of one estate, a slope of any size can stand in for their level.
_SMALLEST_REGIME = 100


class _OneMapError(InputError, AttributeError):
    """As an AttributeError, it keeps hasattr and notebooks' completion working."""


def _splits(problem: Problem, has_intercept: bool) -> np.ndarray:
    """Give each regressor a map. A category's dummies have one between them."""
    design = problem.design
    splits = np.full(1 + len(design.names), SHARED)
    groups = [[0]] * has_intercept + [
        np.add(span, 1)
        for name, span in design.spans.items()
        if name not in design.shared
    ]
    for number, columns in enumerate(groups):
        splits[columns] = number
    return splits


def _zeros(problem: Problem) -> np.ndarray:
    """Give the z-score of each regressor's zero."""
    return -problem.x.mean(axis=0) / problem.x.std(axis=0)


def _first_origins(problem: Problem) -> np.ndarray:
    """Measure a regressor from zero if its values reach that, else from its mean."""
    x, margins = problem.x, _NEAR_ZERO * problem.x.std(axis=0)
    reaches_zero = (x.min(axis=0) <= margins) & (x.max(axis=0) >= -margins)
    return np.append(0, _zeros(problem) * reaches_zero)


class CoefficientRegimes(ModelSolver):
    """Give each coefficient a map of regimes of its own.

    The price of a room may change at the city limit, and the price of land at the
    river. Each coefficient comes out constant, drifting, in regimes, or both of the
    last; the data choose each map's count. The model, its errors and its prices are
    those of ``SpatialRegimes``, and every map pays for its own borders.

    Parameters
    ----------
    gdf, w, y, x
        As for ``SpatialRegimes``. A category's dummies share one map.
    dependence, robust, sample_weight, compactness, family, exposure, trials, place
        As for ``SpatialRegimes``.
    shared : str or list of str, optional
        Further columns, each with one coefficient for the whole map.
    drift, curves : "auto", bool or list of str, default "auto"
        As for ``SpatialRegimes`` with ``n_clusters="auto"``.
    place_effects, slx_lags
        As for ``SpatialRegimes``. Under fixed effects the intercept has no map.
    min_obs, threshold_name, threshold
        As for ``SpatialRegimes``. They hold for the regimes of every map, and not for
        the cells of their overlay. The default ``min_obs`` is at least 1% of the rows.
    standardize, islands, missing, verbose, random_state, n_jobs
        As for ``SpatialRegimes``.
    n_init : int, default 3
        The search sets out from random cells again and again, until so many tries in a
        row gain nothing; fewer on a large map.
    max_iter : int, default 100
        The most rounds in a run. Reaching it gives a warning.

    See Also
    --------
    SpatialRegimes : One map for all coefficients, with each border's probability.

    Notes
    -----
    Where a slope jumps, the level jumps at every value of the regressor but one. So
    the intercept's map is that of the level at ``origins_``. A regressor's origin is
    zero if its values reach zero, and otherwise, as for years, its mean. If zero lies
    within four standard deviations of the mean, the other of the two is taken where it
    fits clearly better. ``coefficients_`` and ``local_coefficients_`` always give the
    intercept at zero.

    ``labels_``, ``n_clusters_``, ``coefficients_`` and ``regions()`` are about the
    overlay of the maps: a cell for each combination of regimes, which may be small or
    in several pieces. The intervals of ``predict_interval()`` and ``impacts()`` take
    the maps as known.

    Examples
    --------
    >>> from spregimes import CoefficientRegimes
    >>> from spregimes.datasets import make_regimes
    >>> maps = {"CONSTANT": (2, 1.0), "x1": (3, 1.0)}
    >>> gdf, w = make_regimes(
    ...     "voronoi", 20, 1, 0.2, gap=1, min_obs=60, separate=maps, random_state=0
    ... )
    >>> model = CoefficientRegimes(gdf, w, "y", ["x1", "x2"], random_state=0).solve()
    >>> model.coefficient_labels_.nunique().to_dict()
    {'CONSTANT': 2, 'x1': 3, 'x2': 1}
    """

    n_clusters = "auto"

    def __init__(
        self,
        gdf: pd.DataFrame,
        w: Any,
        y: Hashable,
        x: Columns,
        *,
        dependence: str | None = _ERROR,
        robust: bool = True,
        sample_weight: Hashable = None,
        compactness: float = 0.5,
        shared: Columns | None = None,
        family: str = "gaussian",
        exposure: Hashable = None,
        trials: Hashable = None,
        place: Hashable = None,
        threshold_name: Hashable = None,
        threshold: float | None = None,
        drift: bool | Columns = "auto",
        curves: bool | Columns = "auto",
        place_effects: str = "random",
        slx_lags: int = 0,
        min_obs: int | None = None,
        standardize: bool = False,
        islands: str = "attach",
        missing: str = "raise",
        verbose: bool | None = None,
        n_init: int = 3,
        max_iter: int | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())

    def __getattr__(self, name: str) -> object:
        """Say why a result of SpatialRegimes is not here."""
        is_elsewhere = hasattr(SpatialResults, name) and not hasattr(type(self), name)
        if is_elsewhere and not name.startswith("_"):
            raise _OneMapError(
                f"{type(self).__name__} has no {name}, which is about one map of "
                "regimes for all coefficients. SpatialRegimes has it."
            )
        return object.__getattribute__(self, name)  # for the error that led here

    def _check_options(self) -> Specification:
        if is_auto(self.shared):
            raise InputError(
                Option("shared", "auto"),
                " has no meaning with a map for each coefficient, where any that does "
                "not pay for regimes is left whole. Leave it out, or name columns.",
            )
        return super()._check_options()

    def _default_min_obs(self, problem: Problem) -> int:
        usual = super()._default_min_obs(problem)
        return max(usual, len(problem.y) // _SMALLEST_REGIME)

    def _model(self, problem: Problem, seed: Seed) -> Regression:
        model = super()._model(problem, seed)
        assert isinstance(model, Regression)
        if self._specification(problem).has_fixed_effects:
            return replace(model, splits=_splits(problem, has_intercept=False))
        splits = _splits(problem, has_intercept=True)
        return replace(model, splits=splits, origins=_first_origins(problem))

    def _specification(self, problem: Problem) -> Specification:
        return replace(super()._specification(problem), has_separate_maps=True)

    def _search(self, problem: Problem) -> Search:
        design = problem.design
        zeros: dict[Any, Any] = {}
        if not self._specification(problem).has_fixed_effects:
            for name, span in design.spans.items():
                if name not in design.categories and name not in design.shared:
                    zeros |= {1 + j: float(_zeros(problem)[j]) for j in span}
        return SeparateSearch(
            **self._settings(problem, default_max_iter=100),
            compactness=float(self.compactness),
            auto=True,
            threshold=float(self.threshold or 0),
            zeros=zeros,
        )

    def _fit(self, problem: Problem, found: Found) -> SeparateFit:
        assert isinstance(found.model, Regression)
        parts = found.model, found.outcome.estimate, bool(self.standardize)
        fit = SeparateFit.of(
            regression_fit(problem, self._specification(problem), *parts)
        )
        if message := separation_message(fit):
            warn(message)
        return fit

    @property
    def _separate(self) -> SeparateFit:
        fit = self._solved.fit
        assert isinstance(fit, SeparateFit)
        return fit

    @property
    def _posterior(self) -> Posterior:
        """The maps that were found, taken as sure."""
        estimate = self._separate.estimate
        return Posterior.sure_of(estimate.design.linear.cells, estimate)

    @property
    def coefficient_labels_(self) -> pd.DataFrame:
        """Each row's regime for each coefficient: 0 is the largest, -1 a dropped row.

        It has the index of the data and the columns of ``coefficients_``.
        """
        return separate.coefficient_labels(self._separate)

    @property
    def origins_(self) -> pd.Series:
        """The value of each regressor at which the intercept's map gives the level."""
        return self._separate.origins.copy()

    def assign(
        self, column: Hashable = "regime", coefficients: bool = False
    ) -> pd.DataFrame:
        """Copy the data, with each row's cell of the overlay and its regimes.

        Parameters
        ----------
        column : str, default "regime"
            The name of the overlay's column. Each coefficient's regimes are added as
            ``<column>_<name>``.
        coefficients : bool, default False
            Also add ``coef_<name>`` for each coefficient, ``fitted`` and ``residual``.

        Returns
        -------
        geopandas.GeoDataFrame
            The copy; a plain DataFrame if the data were one.
        """
        return separate.assign(self._separate, column, coefficients)

    def summary(self) -> Summary:
        """Report each coefficient's regimes, and compare the whole with one model.

        Returns
        -------
        Summary
            Its ``coefficients`` have a row, with the ``size``, for each regime of each
            variable's own map. ``CONSTANT`` is the level at ``origins_``.
        """
        fit = self._separate
        one_model = fit if fit.n_regimes == 1 else self._one_model()
        name, evidence = type(self).__name__, self._evidence()
        return separate.summarise(fit, SeparateFit.of(one_model), name, evidence)

    def plot(  # type: ignore[override]
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        legend: bool = True,
        columns: Hashable | Sequence[Hashable] | None = None,
    ) -> np.ndarray:
        """Map each coefficient by its value, with its regimes outlined and numbered.

        ``CONSTANT`` is shown as the level at ``origins_``.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each coefficient; by default a new figure.
        legend : bool, default True
            Put a colour bar beside each panel.
        columns : str or list of str, optional
            Which columns of ``coefficient_labels_`` to map; by default all.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels. A regime that cannot identify the coefficient is grey.
        """
        from .._report.separate_maps import plot_own_regimes

        return plot_own_regimes(self._separate, ax, columns, legend)

    def __repr__(self) -> str:
        state = "not solved"
        if self._solution is not None:
            fit = self._separate
            counts = ", ".join(map(str, fit.maps.max(axis=0) + 1))
            state = (
                f"{counts} regimes, {len(fit.problem.kept):,} units, SSR={fit.ssr:.6g}"
            )
        return f"<{type(self).__name__} for {self.y!r:.40}: {state}>"
