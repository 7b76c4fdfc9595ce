"""SpatialRegimes as a scikit-learn estimator."""

from collections.abc import Hashable
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ._data.formulas.instruments import listed
from ._messages import Column, InputError, Option, one_at_a_time
from ._parallel import RandomState
from ._solvers.base import Columns
from ._solvers.combinations import Default
from ._solvers.spatial_regimes import SpatialRegimes

_NAMING_COLUMNS = (
    "sample_weight",
    "exposure",
    "trials",
    "place",
    "threshold_name",
    "regimes",
    "blocks",
    "period",
)


def _holds_shapes(column: pd.Series) -> bool:
    if column.dtype == object:
        return bool(shapely.is_geometry(column.dropna().to_numpy()[:1]).any())
    return column.dtype.name == "geometry"


@one_at_a_time()
def _as_map(frame: Any) -> pd.DataFrame:
    """Make the geometry active again, where a transformer has left a DataFrame."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"X must be a GeoDataFrame, not {type(frame).__name__}. In a Pipeline, "
            'pass the geometry through and call set_output(transform="pandas").'
        )
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        return frame
    shapes = [name for name, column in frame.items() if _holds_shapes(column)]
    return gpd.GeoDataFrame(frame.copy(), geometry=shapes[0]) if shapes else frame


def _add_column(
    frame: pd.DataFrame, name: Hashable, values: Any, role: str
) -> Hashable:
    """Add values by position, under a name that is free."""
    if not isinstance(values, pd.Series):
        values = pd.Series(column_or_1d(values, warn=True))
    if len(values) != len(frame):
        raise InputError(f"X has {len(frame):,} rows but {role} has {len(values):,}.")
    values = values.set_axis(frame.index)
    if name in frame.columns and values.equals(frame[name]):
        raise InputError(
            "Column ",
            Column(name),
            f" of X is {role} itself, and would be a regressor. Drop it from X.",
        )
    while name in frame.columns:
        name = f"{name}_"
    frame[name] = values
    return name


class RegimeRegressor(RegressorMixin, BaseEstimator):
    """:class:`SpatialRegimes` as a scikit-learn regressor over a GeoDataFrame.

    The regressors are all columns of ``X`` but its geometry and those named by
    ``sample_weight``, ``exposure``, ``trials``, ``place``, ``threshold_name``,
    ``regimes``, ``blocks`` or ``period``.
    Those in ``yend`` are endogenous, and those in ``q`` are only their instruments.

    Parameters
    ----------
    n_clusters : int or "auto", default "auto"
        The number of regimes.
    w : callable, optional
        Makes the weights from the ``X`` of each fit, since every fold is another map.
        By default rook for polygons, and Delaunay for points. Ready-made weights serve
        for a fit to the very rows that they link.
    dependence : {"error", "lag", None}, default "error"
        As in ``SpatialRegimes``. For counts with ``robust=False``, ``"error"`` is None.
    robust, sample_weight, compactness, shared, family, exposure, trials, estimator
        As in ``SpatialRegimes``.
    place, threshold_name, threshold, min_obs, standardize, islands, missing, verbose
        As in ``SpatialRegimes``.
    drift, curves, place_effects, slx_lags, yend, q, regimes, blocks, period
        As in ``SpatialRegimes``.
    n_init, max_iter, random_state, n_jobs
        As in ``SpatialRegimes``.

    Attributes
    ----------
    model_ : SpatialRegimes
        The solved model, with its summary, maps and tests.
    labels_ : numpy.ndarray
        Each fitted row's regime.
    n_clusters_ : int
        The number of regimes.
    n_features_in_ : int
        The number of columns of ``X``, the geometry included.
    feature_names_in_ : numpy.ndarray
        Their names, if all are strings.

    Examples
    --------
    >>> from spregimes import RegimeRegressor
    >>> from spregimes.datasets import make_regimes
    >>> gdf, _ = make_regimes("voronoi", 15, 2, random_state=0)
    >>> X, y = gdf[["x1", "x2", "geometry"]], gdf["y"]
    >>> RegimeRegressor(random_state=0).fit(X, y).n_clusters_
    2
    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        w: Any = None,
        dependence: str | None = "error",
        robust: bool = True,
        sample_weight: Hashable = None,
        compactness: float = 0.5,
        shared: Columns | None = None,
        family: str = "gaussian",
        exposure: Hashable = None,
        trials: Hashable = None,
        estimator: Any = None,
        place: Hashable = None,
        threshold_name: Hashable = None,
        threshold: float | None = None,
        drift: bool | Columns = "auto",
        curves: bool | Columns = "auto",
        place_effects: str = "random",
        slx_lags: int = 0,
        yend: Columns | None = None,
        q: Columns | None = None,
        regimes: Hashable = None,
        blocks: Hashable = None,
        period: Hashable = None,
        min_obs: int | None = None,
        standardize: bool = False,
        islands: str = "attach",
        missing: str = "raise",
        verbose: bool | None = None,
        n_init: int = 10,
        max_iter: int | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> None:
        for name, value in dict(locals()).items():
            if name != "self":
                setattr(self, name, value)

    def fit(self, X: gpd.GeoDataFrame, y: Any, sample_weight: Any = None) -> Self:  # noqa: N803
        """Find the regimes and fit their models.

        Parameters
        ----------
        X : geopandas.GeoDataFrame
            The geometry and the regressors. It is left as it is.
        y : array-like
            The response, in the order of the rows.
        sample_weight : array-like, optional
            The rows' weights, if the option of that name gives no column.

        Returns
        -------
        self
        """
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None.")
        options, mapped = self.get_params(deep=False), _as_map(X)
        named = [options[option] for option in _NAMING_COLUMNS]
        named += [*listed("yend", options["yend"]), *listed("q", options["q"])]
        x = [n for n, c in mapped.items() if n not in named and not _holds_shapes(c)]
        frame, name = mapped.copy(), getattr(y, "name", None)
        name = _add_column(frame, "y" if name is None else name, y, "y")
        if sample_weight is not None:
            if options["sample_weight"] is not None:
                raise InputError(
                    Option("sample_weight"),
                    " is given both as a column and to fit(). Leave one of them out.",
                )
            options["sample_weight"] = _add_column(
                frame, "sample_weight", sample_weight, "sample_weight"
            )
        if options["dependence"] == "error":
            options["dependence"] = Default("error")
        w = options.pop("w")
        w = w(mapped) if callable(w) else w
        self.model_ = SpatialRegimes(frame, w, name, x, **options).solve()
        self.labels_, self.n_clusters_ = self.model_.labels_, self.model_.n_clusters_
        self.n_iter_, self.n_features_in_ = self.model_.n_iter_, X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in X.columns):
            self.feature_names_in_ = np.array(X.columns, object)
        return self

    def predict(self, X: gpd.GeoDataFrame) -> np.ndarray:  # noqa: N803
        """Predict ``y``, as :meth:`SpatialRegimes.predict` does.

        Parameters
        ----------
        X : geopandas.GeoDataFrame
            The places. Columns are found by name.

        Returns
        -------
        numpy.ndarray
            NaN where a row lacks a value or a geometry.
        """
        check_is_fitted(self)
        return self.model_.predict(_as_map(X)).to_numpy(copy=True)

    def predict_interval(
        self,
        X: gpd.GeoDataFrame,  # noqa: N803
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Give bounds, as :meth:`SpatialRegimes.predict_interval` does.

        Parameters
        ----------
        X : geopandas.GeoDataFrame
            The places. Columns are found by name.
        level : float, default 0.95
            The share of observations that the bounds should hold.

        Returns
        -------
        pandas.DataFrame
            ``lower`` and ``upper``, on the index of ``X``.
        """
        check_is_fitted(self)
        return self.model_.predict_interval(_as_map(X), level)
