"""Simulated regimes: those of section 4.1 of the paper, and harder ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from libpysal.weights import WSP, W, lat2W
from scipy.sparse import csr_array
from scipy.special import expit

from .._data.options import check_amount, check_choice, check_count
from .._data.problem import z_scores
from .._kernels.compiling import announce_compilation
from .._messages import InputError
from .._parallel import RandomState, root_seed
from .._sample import Sample
from . import _maps
from ._changes import BETAS, SmoothChange, check_separate
from ._noise import KINDS, Noise
from ._surfaces import on_unit_map

_SHARED_SLOPE = 0.5
_X_DEPENDENCE = 0.8
_MEAN_CASES = 5


def _layout(
    size: Any, n_points: int | None, sparse: bool, rng: np.random.Generator
) -> tuple[gpd.GeoDataFrame, Sample, Any]:
    """Give the units' frame, a sample of their coordinates, and their weights."""
    if n_points is None:
        sides = (
            size if isinstance(size, tuple | list) and len(size) == 2 else [size] * 2
        )
        n_rows, n_columns = (check_count("size", side) for side in sides)
        row, col = np.divmod(np.arange(n_rows * n_columns), n_columns)
        points, links = np.column_stack([row, col]), _maps.rook_links(n_rows, n_columns)
        squares = shapely.box(col, n_rows - row - 1, col + 1, n_rows - row)
        frame = gpd.GeoDataFrame({"row": row, "col": col}, geometry=squares)
        w = links if sparse else lat2W(n_rows, n_columns)
    else:
        points = 100 * rng.random((check_count("n_points", n_points, 4), 2))
        links = _maps.delaunay_links(points)
        frame = gpd.GeoDataFrame(geometry=shapely.points(points[:, ::-1]))
        w = links if sparse else WSP(links).to_W()
    return frame, Sample.from_arrays(points, links.indptr, links.indices), w


def _levels(count: int, gap: float) -> np.ndarray:
    return gap * (np.arange(count) - (count - 1) / 2)


def _slopes(
    region: np.ndarray, gap: float | None, curved: bool, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Give each row's coefficients, by name."""
    count = region.max() + 1
    values, names = np.linspace(-2, 2, count), ["beta1", "beta2"]
    if gap is not None:
        values, names = _levels(count, gap), ["beta0", *names]
    if curved:
        line = dict.fromkeys(["beta1", "beta2"], np.full(len(region), _SHARED_SLOPE))
        return {**line, "curve": rng.permutation(values)[region]}
    return {name: rng.permutation(values)[region] for name in names}


def _with_own_maps(
    region: np.ndarray,
    maps: dict[str, np.ndarray],
    separate: dict[str, tuple[int, float]],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Give the truth that changes where some coefficients have maps of their own."""
    truth = {
        BETAS[name]: rng.permutation(_levels(*separate[name]))[own]
        for name, own in maps.items()
    }
    regions = {f"region_{name}": maps.get(name, region) for name in BETAS}
    overlay = np.unique(list(regions.values()), axis=1, return_inverse=True)[1]
    return {"region": overlay.ravel(), **truth, **regions}


def _response(
    family: str, link: np.ndarray, population: np.ndarray, n_trials: int, rng: Any
) -> dict[str, np.ndarray]:
    if family == "poisson":
        expected = _MEAN_CASES * population / population.mean()
        return {"y": rng.poisson(expected * np.exp(link)), "expected": expected}
    if family == "binomial":
        trials = np.full(len(link), n_trials)
        return {"y": rng.binomial(trials, expit(link)), "trials": trials}
    return {"y": link}


def make_regimes(
    shape: str = "rectangular",
    size: int | tuple[int, int] = 25,
    n_regimes: int = 5,
    sigma: float = 0.1,
    *,
    min_obs: int = 10,
    sparse: bool = False,
    random_state: RandomState = None,
    n_points: int | None = None,
    gap: float | None = None,
    errors: str = "independent",
    dependence: float = 0.5,
    family: str = "gaussian",
    n_trials: int = 1,
    n_shared: int = 0,
    n_periods: int = 1,
    lasting: float = 0.7,
    curved: bool = False,
    population: bool = False,
    drift: Mapping[str, str] | None = None,
    drift_range: float = 1.5,
    curves: Mapping[str, str] | None = None,
    curve_scale: float = 0.5,
    clustered: str | Sequence[str] | None = None,
    omitted: float = 0.0,
    separate: Mapping[str, tuple[int, float]] | None = None,
) -> tuple[gpd.GeoDataFrame, W | csr_array]:
    """Simulate a map on which ``y = beta1 * x1 + beta2 * x2 + noise`` by regime.

    By default it is the paper's design: the regressors are uniform on [0, 1), and each
    coefficient takes evenly spaced values from -2 to 2, shuffled over the regimes.

    Parameters
    ----------
    shape : {"rectangular", "voronoi", "arbitrary"}, default "rectangular"
        Bands of whole rows, the units nearest to random seeds, or regions grown at
        random from such seeds.
    size : int or tuple of int, default 25
        The side of a square grid, or its rows and columns.
    n_regimes : int, default 5
        The number of regimes.
    sigma : float, default 0.1
        The scale of the noise. For counts it is extra risk, on the scale of the link.
    min_obs : int, default 10
        The fewest units in a regime.
    sparse : bool, default False
        Return the weights as a sparse matrix, which suits large maps.
    random_state : int or numpy.random.Generator, optional
        The seed.
    n_points : int, optional
        Scatter this many points, with Delaunay links, instead of the grid.
    gap : float, optional
        Space the regimes' intercepts (``beta0``) and slopes this far apart, around
        zero. The regressors are then standard normal, and ``x2`` is autocorrelated.
    errors : str, default "independent"
        The kind of noise: ``"independent"``; ``"autoregressive"``; ``"field"``, a
        smooth Gaussian field with 40% of independent noise; ``"heavy"``, Student's t
        with 3 degrees of freedom; ``"outliers"``, 2% of them 12 scales off;
        ``"noisy_area"``, three times as large in a quarter of the map;
        ``"autoregressive_heavy"``; ``"population"``, of a variance inverse to that
        column; or ``"lag"``, an autoregression of the response.
    dependence : float, default 0.5
        The parameter of an autoregression, from 0 to 0.999.
    family : {"gaussian", "poisson", "binomial"}, default "gaussian"
        Poisson counts come with a column ``expected``, of about five cases, and
        binomial ones with ``trials``.
    n_trials : int, default 1
        The trials of each binomial row.
    n_shared : int, default 0
        Add regressors ``z1``, ``z2``, ... whose coefficient is 0.5 everywhere.
    n_periods : int, default 1
        Make a panel in long form, with ``place`` and ``period``. The places' lasting
        effects are then of the kind ``errors``, and the rows' noise is independent.
    lasting : float, default 0.7
        The scale of those effects.
    curved : bool, default False
        Let the regimes share their best line, and differ in ``curve``, the coefficient
        of the square of z-scored ``x1``.
    population : bool, default False
        Add a lognormal ``population``, as Poisson counts and that kind of noise do.
    drift : dict, optional
        Add a surface to some of the coefficients ``"CONSTANT"``, ``"x1"`` and ``"x2"``,
        as in ``{"x1": "hill"}``. The kinds are ``"ramp"``, a plane; ``"hill"``, one
        bell; ``"broad"`` and ``"fine"``, Gaussian fields whose correlation falls to
        0.6 over a quarter and a tenth of the map; and ``"rough"``, a field of
        exponential correlation with a range of 0.3 of the map.
    drift_range : float, default 1.5
        Each surface's highest value less its lowest. Its mean is zero.
    curves : dict, optional
        Add a curved effect of ``"x1"`` or ``"x2"``, the same all over the map, as in
        ``{"x2": "square"}``. Of the regressor's z-score, ``"square"`` is z²,
        ``"plateau"`` tanh(2z) and ``"wave"`` sin(2z), each less its best line.
    curve_scale : float, default 0.5
        The standard deviation of each curved effect.
    clustered : str or list of str, optional
        Which of ``"x1"`` and ``"x2"`` are a broad field with 10% of independent noise.
    omitted : float, default 0
        The standard deviation of a broad field that is added to the response.
    separate : dict, optional
        Give some coefficients a map of regimes of their own, by its count and gap, as
        in ``{"CONSTANT": (2, 1.0), "x1": (3, 0.7)}``. The rest share ``n_regimes``.

    Returns
    -------
    gdf : geopandas.GeoDataFrame
        A row a unit and period, with ``x1``, ``x2``, ``y`` and the truth: ``region``,
        and the local coefficients ``beta1`` and ``beta2``. Where they apply, it also
        has ``beta0``, the effects ``curve_<name>`` and ``omitted``, and each
        coefficient's ``region_<name>``, of which ``region`` is then the overlay. A
        grid runs row by row, and has ``row`` and ``col``.
    w : libpysal.weights.W or scipy.sparse.csr_array
        Rook or Delaunay weights, over the units.

    Examples
    --------
    >>> from spregimes.datasets import make_regimes
    >>> gdf, w = make_regimes("voronoi", size=20, n_regimes=3, random_state=0)
    >>> len(gdf), w.n, gdf["region"].nunique()
    (400, 400, 3)
    >>> gdf, w = make_regimes(n_points=100, n_periods=4, gap=0.5, random_state=0)
    >>> len(gdf), w.n
    (400, 100)
    >>> gdf, w = make_regimes(n_regimes=1, gap=0, drift={"x1": "hill"}, random_state=0)
    >>> print(round(gdf["beta1"].max() - gdf["beta1"].min(), 2), gdf["beta2"].nunique())
    1.5 1
    """
    check_choice("shape", shape, ("rectangular", "voronoi", "arbitrary"))
    check_choice("errors", errors, tuple(KINDS))
    check_choice("family", family, ("gaussian", "poisson", "binomial"))
    n_regimes, sigma = check_count("n_regimes", n_regimes), check_amount("sigma", sigma)
    min_obs = check_count("min_obs", min_obs)
    n_trials = check_count("n_trials", n_trials)
    n_periods = check_count("n_periods", n_periods)
    lasting = check_amount("lasting", lasting)
    gap = None if gap is None else check_amount("gap", gap)
    if check_amount("dependence", dependence) > 0.999:
        raise InputError(f"dependence must be from 0 to 0.999, not {dependence!r}.")
    if errors == "lag" and (n_periods > 1 or family != "gaussian"):
        raise InputError('errors="lag" needs one period and a Gaussian response.')
    smooth = SmoothChange.of(
        drift, drift_range, curves, curve_scale, clustered, omitted
    )
    separate = check_separate(separate)
    rng = np.random.default_rng(root_seed(random_state))
    # With streams of their own, these options leave the rest of a seed's map as it is.
    for_maps, for_drift, for_regressors, for_effects = rng.spawn(4)

    frame, places, w = _layout(size, n_points, sparse, rng)
    has_population = population or errors == "population" or family == "poisson"
    people = np.ceil(rng.lognormal(8, 1, places.n)) if has_population else np.ones(1)
    noise = Noise(places, float(dependence), people, rng)
    unit, period = np.divmod(np.arange(places.n * n_periods), n_periods)
    with announce_compilation(True):
        region = _maps.valid_regions(shape, places, n_regimes, min_obs, rng)
        region = region.astype(int)[unit]
        truth = {"region": region, **_slopes(region, gap, curved, rng)}
        if separate:
            maps = {
                name: _maps.valid_regions(shape, places, count, min_obs, for_maps)[unit]
                for name, (count, _) in separate.items()
            }
            truth |= _with_own_maps(region, maps, separate, for_maps)
        points = on_unit_map(places.data)[unit]
        truth |= smooth.drifted(truth, points, for_drift)
        if gap is None:
            x1, x2 = rng.random((2, len(unit)))
        else:
            fields = [
                noise.spread(noise.independent(), _X_DEPENDENCE)
                for _ in range(n_periods)
            ]
            x1, x2 = rng.normal(size=len(unit)), z_scores(np.ravel(fields, order="F"))
        columns = {"x1": x1, "x2": x2}
        columns |= smooth.regressors(points, gap is None, for_regressors)
        x1, x2 = columns["x1"], columns["x2"]
        link = truth.get("beta0", 0) + truth["beta1"] * x1 + truth["beta2"] * x2
        effects = smooth.effects(columns, points, for_effects)
        link += sum(effects.values())
        if curved:
            link += truth["curve"] * (z_scores(x1) ** 2 - 1)
        for number in range(1, check_count("n_shared", n_shared, 0) + 1):
            columns[f"z{number}"] = rng.normal(size=len(unit))
            link += _SHARED_SLOPE * columns[f"z{number}"]
        if n_periods == 1:
            link += sigma * KINDS[errors](noise)
        else:
            link += rng.normal(lasting * KINDS[errors](noise)[unit], sigma)
            columns = {"place": unit, "period": period, **columns}
            frame = frame.iloc[unit].reset_index(drop=True)
        link = noise.spread(link) if errors == "lag" else link
    if has_population:
        columns["population"] = people = people[unit]
    columns |= _response(family, link, people, n_trials, rng)
    order = [*frame.columns.drop("geometry"), *columns, "geometry"]
    return frame.assign(**columns)[order].assign(**truth, **effects), w
