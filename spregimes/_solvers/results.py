"""What a solved model offers, whichever solver found its regimes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import spreg
from libpysal.graph import Graph

from .._data.options import check_count
from .._fitted.fit import Fit
from .._fitted.least_squares import regress_regimes
from .._inference import resampling
from .._inference.resampling import HeterogeneityTest
from .._inference.solution import Solution
from .._messages import NotSolvedError, one_at_a_time
from .._parallel import RandomState, Seed, Workers, child_seed, root_seed
from .._predict import least_squares
from .._report import export, frames, links
from .._report.models import regime_models
from .._report.summary import Summary, summarise

if TYPE_CHECKING:
    import folium
    from matplotlib.axes import Axes

# The starts of a search count from zero, so repeats branch off far from them.
_REPEATS_BRANCH = 2**31


class Results:
    """The attributes and methods that ``solve()`` makes available."""

    _solution: Solution[Fit] | None = None

    @property
    def _solved(self) -> Solution[Fit]:
        if self._solution is None:
            raise NotSolvedError(
                f"This {type(self).__name__} has no results yet. Call solve() first."
            )
        return self._solution

    def _one_model(self) -> Fit:
        """Give the fit of one regime, for the summary to set beside this one."""
        fit = self._solved.fit
        return regress_regimes(
            fit.problem, np.zeros_like(fit.labels), fit.standardized
        )[0]

    def _answer(self) -> list[str]:
        """Give the lines that open the summary."""
        return []

    def _impacts(self) -> pd.DataFrame | None:
        """Give the effects for the summary, where they are not the coefficients."""
        return None

    def _evidence(self) -> pd.DataFrame | None:
        """Give the tests of drift and curves for the summary, if the fit has any."""
        return None

    def _smoothed(self) -> pd.DataFrame | None:
        """Give the rows' smoothed means, if the solver has any."""
        return None

    def _likely_borders(self) -> gpd.GeoDataFrame | None:
        """Give the links that may be borders, if the solver has probabilities."""
        return None

    @property
    def labels_(self) -> np.ndarray:
        """Each row's regime, in row order: 0 is the largest, -1 a dropped row."""
        fit = self._solved.fit
        return fit.problem.spread(fit.labels, -1)

    @property
    def n_clusters_(self) -> int:
        """The number of regimes."""
        return self._solved.fit.n_regimes

    @property
    def n_iter_(self) -> int:
        """The iterations of the best start, or the cuts of a tree."""
        return self._solved.found.outcome.n_iter

    @property
    def min_obs_(self) -> int:
        """The fewest units that a regime was allowed."""
        return self._solved.fit.problem.min_obs

    @property
    def ssr_(self) -> float:
        """The sum of squared residuals, on z-scores if ``standardize``."""
        return self._solved.fit.ssr

    @property
    def coefficients_(self) -> pd.DataFrame:
        """A row a regime: ``CONSTANT``, then ``x``; NaN where not identified."""
        return self._solved.fit.coefficients.copy()

    @property
    def fitted_(self) -> pd.Series:
        """The fitted values in the units of ``y``; NaN for dropped rows."""
        return frames.unit_fitted(self._solved.fit)

    @property
    def residuals_(self) -> pd.Series:
        """The residuals in the units of ``y``; NaN for dropped rows."""
        return frames.unit_residuals(self._solved.fit)

    @property
    def attached_links_(self) -> pd.DataFrame:
        """The links added for islands: ``focal``, ``neighbor`` and ``distance``.

        The ends are index values. Distances are in the units of the CRS, or in metres
        if it is geographic.
        """
        return links.attached_links(self._solved.fit.problem)

    @property
    @one_at_a_time()
    def w_(self) -> Graph:
        """The links that were used, attached ones included, as a libpysal ``Graph``.

        It is in row order, or over a panel's places, and a dropped row has no links.
        Its ids are the index, or row numbers if that has repeats or several levels.
        ``SpatialRegimes`` keeps the values of ``w`` in it; for the other solvers it is
        binary and symmetric.
        """
        solved = self._solved
        return solved.once("graph", lambda: links.link_graph(solved.fit.problem))

    def assign(
        self, column: Hashable = "regime", coefficients: bool = False
    ) -> pd.DataFrame:
        """Copy the data, with each row's regime.

        Parameters
        ----------
        column : str, default "regime"
            The name of the label column. A column of that name is replaced in the
            copy, unless the model uses it.
        coefficients : bool, default False
            Also add ``coef_<name>`` for each coefficient, ``fitted`` and ``residual``.

        Returns
        -------
        geopandas.GeoDataFrame
            The copy; a plain DataFrame if the data were one.
        """
        return frames.assign(self._solved.fit, column, coefficients)

    def regions(self) -> gpd.GeoDataFrame:
        """Dissolve the units into one row for each regime.

        Returns
        -------
        geopandas.GeoDataFrame
            ``regime``, ``size``, ``ssr``, ``r2``, ``f_statistic``, ``f_p_value``,
            ``coef_<name>`` for each coefficient, and the united geometry. With
            ``regimes=``, also ``regime_name``.
        """
        return frames.regions(self._solved.fit)

    def summary(self) -> Summary:
        """Report each regime's regression, and compare the whole with one model.

        Returns
        -------
        Summary
            Prints as text, shows as tables in a notebook, and holds DataFrames.
        """
        fit = self._solved.fit
        parts = self._answer(), self._impacts(), self._evidence()
        # Last, as it is kept, and those need much memory for a while.
        one_model = fit if fit.n_regimes == 1 else self._one_model()
        return summarise(fit, one_model, type(self).__name__, *parts)

    def plot(self, ax: "Axes | None" = None, *, legend: bool = True) -> "Axes":
        """Map the regimes. Dropped rows are hatched, or crosses.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        legend : bool, default True
            List the regimes and their sizes beside the map.

        Returns
        -------
        matplotlib.axes.Axes
            The axes with the map.
        """
        from .._report.maps import (
            plot_regimes,  # matplotlib loads only when it is needed
        )

        return plot_regimes(self._solved.fit, ax, legend)

    def plot_coefficients(
        self,
        ax: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        *,
        columns: Hashable | Sequence[Hashable] | None = None,
    ) -> np.ndarray:
        """Map each coefficient, on a diverging scale centred on zero.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            One for each coefficient; by default a new figure.
        columns : str or list of str, optional
            Which columns of ``coefficients_`` to map; by default all.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The panels. A regime that cannot identify the coefficient is grey.
        """
        from .._report.maps import plot_coefficients

        return plot_coefficients(self._solved.fit, ax, columns)

    def explore(self, m: "folium.Map | None" = None, **options: Any) -> "folium.Map":
        """Make a map to pan and zoom, with each unit's coefficients under the pointer.

        ``SpatialRegimes`` draws each border as strongly as it is likely, and has layers
        to switch on for the ``smoothed()`` estimate and location, and for each
        coefficient that drifts; on a map ``m``, add a ``folium.LayerControl`` for them.
        Data without a CRS are shown on a blank plane. Of over 10,000 points a sample is
        shown, and so many polygons are united by regime. It needs
        ``spregimes[explore]``.

        Parameters
        ----------
        m : folium.Map, optional
            A map to add the regimes to; by default a new one.
        **options
            For a new ``folium.Map``, such as ``tiles``, ``width`` or ``height``.

        Returns
        -------
        folium.Map
            It shows in a notebook, and ``save("map.html")`` writes it.
        """
        from .._report.explore import explore, import_folium

        import_folium()  # before the borders, which can take long
        fit = self._solved.fit
        return explore(fit, self._likely_borders(), m, options, self._smoothed())

    def predict(self, new_gdf: gpd.GeoDataFrame) -> pd.Series:
        """Predict ``y`` at new places.

        On a map of polygons a row takes the regime of the polygon that contains it,
        or else the nearest. On a map of points it takes the mean prediction of the
        regimes of the five nearest, or that of a point at the very same place.

        Parameters
        ----------
        new_gdf : geopandas.GeoDataFrame
            The places, in any CRS, with the columns ``x`` in their original units.

        Returns
        -------
        pandas.Series
            In the units of ``y``, on the index of ``new_gdf``. NaN where a row lacks
            a value or a geometry.
        """
        return least_squares.predict(self._solved.fit, new_gdf)


class OneMapResults(Results):
    """The results that need one map of regimes for all coefficients."""

    def _models(self) -> list[Any]:
        solved = self._solved
        return list(solved.once("models", lambda: regime_models(solved.fit)))

    @property
    @one_at_a_time()
    def models_(self) -> list[spreg.OLS]:
        """One ``spreg.OLS`` a regime, on the regressors that it can identify."""
        return self._models()

    def _repeats(
        self, random_state: RandomState, n_jobs: int | None
    ) -> tuple[Seed, Workers]:
        """Choose the seed and workers for repeats; by default the model's own."""
        seed, workers = self._solved.seed, self._solved.workers
        if random_state is not None:
            seed = root_seed(random_state)
        if n_jobs is not None:
            workers = replace(workers, n_jobs=n_jobs)
        return child_seed(seed, _REPEATS_BRANCH), workers

    def heterogeneity_test(
        self,
        permutations: int = 99,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> HeterogeneityTest:
        """Test whether there is any regime structure at all.

        The whole search is repeated on maps that have one regime, so it takes
        ``permutations`` times as long as ``solve()``. With ``n_clusters="auto"`` it
        tests the best two regimes or more. With ``regimes=`` it is a quick placebo
        test: the given borders beside like ones put elsewhere on the same map.

        Parameters
        ----------
        permutations : int, default 99
            The number of shuffles. The smallest p-value is ``1 / (permutations + 1)``.
        random_state : int or numpy.random.Generator, optional
            The seed; by default it follows from the model's.
        n_jobs : int, optional
            The workers that share the shuffles; by default the model's.

        Returns
        -------
        HeterogeneityTest
            With ``statistic`` and ``p_value``.

        Notes
        -----
        For ``SpatialRegimes`` the null hypothesis is one regime with the fitted errors,
        whose innovations are shuffled and spread again. For the other solvers it is
        that rows with like regressors could change places; spatially autocorrelated
        errors violate that too, and are also rejected.
        """
        count = check_count("permutations", permutations)
        seed, workers = self._repeats(random_state, n_jobs)
        return self._test(count, seed, workers)

    def _test(self, count: int, seed: Seed, workers: Workers) -> HeterogeneityTest:
        return resampling.permutation_test(self._solved, count, seed, workers)

    def stability(
        self,
        resamples: int = 20,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> pd.Series:
        """Tell how consistently each unit keeps its regime.

        Each resample adds noise like the fitted errors to ``y``, or keeps a random half
        of each count, and searches for as many regimes from new starts. These are
        paired with the model's by their overlap.

        Parameters
        ----------
        resamples : int, default 20
            The number of repeats.
        random_state : int or numpy.random.Generator, optional
            The seed; by default it follows from the model's.
        n_jobs : int, optional
            The workers that share the repeats; by default the model's.

        Returns
        -------
        pandas.Series
            The share of repeats, 0 to 1, in which the unit stays in its regime, on
            the index of the data. NaN for dropped rows.
        """
        count = check_count("resamples", resamples)
        seed, workers = self._repeats(random_state, n_jobs)
        return resampling.stability(self._solved, count, seed, workers)

    def to_spreg(self) -> spreg.OLS_Regimes:
        """Fit the regimes as one spreg model, without the dropped rows.

        Returns
        -------
        spreg.OLS_Regimes
            With the same coefficients as ``coefficients_``. Its Chow test ignores
            the search, and nearly always rejects; use ``heterogeneity_test``.
        """
        return export.to_spreg(self._solved.fit)
