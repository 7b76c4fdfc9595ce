"""What SpatialRegimes gives where there is no border: steps, evidence and risks."""

import warnings
from collections.abc import Callable
from typing import Any

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import report
from libpysal.weights import KNN
from report import Rows
from scipy import linalg
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

from spregimes import SpatialRegimes

N = 400
# Steps are planted in up to so many rows of a real table, to keep the searches quick.
MOST_ROWS = 800
Draw = Callable[[np.random.Generator, gpd.GeoDataFrame], np.ndarray]


def solve(frame: gpd.GeoDataFrame, y: str, x: list, **options: Any) -> SpatialRegimes:
    """Fit the default model."""
    with warnings.catch_warnings(action="ignore"):
        return SpatialRegimes(frame, None, y, x, random_state=0, **options).solve()


def scatter(seed: int) -> tuple[np.random.Generator, gpd.GeoDataFrame]:
    """Give random points on the unit square, with two normal regressors."""
    rng = np.random.default_rng(seed)
    columns = dict(zip(("east", "north"), rng.random((2, N)), strict=True))
    table = pd.DataFrame(columns | {"a": rng.normal(size=N), "b": rng.normal(size=N)})
    return rng, cases.as_points(table)


def matern(frame: pd.DataFrame, reach: float) -> np.ndarray:
    """Give the Matérn 3/2 correlations between the rows."""
    points = frame[["east", "north"]]
    distances = np.sqrt(3) * cdist(points, points) / reach
    return (1 + distances) * np.exp(-distances) + 1e-9 * np.eye(len(frame))


def field(rng: np.random.Generator, frame: pd.DataFrame, reach: float) -> np.ndarray:
    """Draw a field of variance 1."""
    return np.linalg.cholesky(matern(frame, reach)) @ rng.normal(size=len(frame))


def _is_found(frame: gpd.GeoDataFrame, y: str, x: list, size: float, seed: int) -> bool:
    """Plant a step beyond a bent line, which cuts off 30% to 50% of the rows."""
    rng, points = np.random.default_rng(seed), frame.get_coordinates().to_numpy()
    points = (points - points.mean(axis=0)) / points.std(axis=0).max()
    across, along = linalg.qr(rng.normal(size=(2, 2)))[0] @ points.T
    heights = rng.choice([-1, 1]) * across + 0.25 * np.sin(
        2 * along + rng.uniform(0, 7)
    )
    side = heights > np.quantile(heights, rng.uniform(0.5, 0.7))
    step = rng.choice([-1, 1]) * size
    after = solve(frame.assign(**{y: frame[y] + step * side}), y, x)
    return adjusted_rand_score(side, after.labels_) > 0.5


def detectable_steps(quick: bool) -> Rows:
    """Steps planted in real tables, in multiples of detectable_jump_."""
    rows, seeds = [], report.maps(quick, 5)
    for number, name in enumerate(cases.real_models()[: 1 if quick else None]):
        frame, _, y, x = cases.real_model(name)
        frame = frame.sample(min(len(frame), MOST_ROWS), random_state=0)
        model = solve(frame, y, x)
        if model.n_clusters_ > 1:
            continue
        row = {"table": name, "rows": len(frame)}
        row["jump / s.d. of y"] = f"{model.detectable_jump_ / frame[y].std():.2f}"
        for factor in (0.4, 1, 1.5):
            size = factor * model.detectable_jump_
            tasks = ((frame, y, x, size, 100 * number + seed) for seed in seeds)
            found = sum(report.each(_is_found, tasks))
            row[f"found at {factor}"] = f"{found} of {len(seeds)}"
        rows.append(row)
    return rows


def _autoregressive(rng: np.random.Generator, frame: gpd.GeoDataFrame) -> np.ndarray:
    weights = KNN.from_dataframe(frame, k=6, silence_warnings=True).full()[0] / 6
    return np.linalg.solve(np.eye(N) - 0.6 * weights, rng.normal(size=N))


ERRORS: dict[str, Draw] = {
    "Independent": lambda rng, _: rng.normal(size=N),
    "Autoregressive, 0.6": _autoregressive,
    "A short field and noise": lambda rng, frame: (
        field(rng, frame, 0.07) + 0.5 * rng.normal(size=N)
    ),
    "Student's t(3)": lambda rng, _: rng.standard_t(3, N),
    "Uneven over the map": lambda rng, frame: rng.normal(0, np.exp(2 * frame.east - 1)),
    "Uneven in a regressor": lambda rng, frame: rng.normal(0, np.exp(frame.a / 2)),
}


def _null_evidence(errors: str, seed: int) -> pd.DataFrame:
    rng, frame = scatter(seed)
    frame["b"] = 0.8 * field(rng, frame, 0.2) + 0.6 * frame.b
    frame["y"] = 1 + frame.a + frame.b + ERRORS[errors](rng, frame)
    return solve(frame, "y", ["a", "b"], n_init=2).evidence()


def false_evidence(quick: bool) -> Rows:
    """Constant, straight effects that evidence() rejects at 5%."""
    rows = []
    for errors in ERRORS:
        seeds = report.maps(quick, 30)
        tables = pd.concat(report.each(_null_evidence, ((errors, s) for s in seeds)))
        rejected, is_slope = tables < 0.05, tables.index != "CONSTANT"
        rows.append(
            {
                "errors": errors,
                "maps": len(seeds),
                "slopes' drift": f"{rejected.drift_p_value[is_slope].mean():.0%}",
                "curves": f"{rejected.curve_p_value[is_slope].mean():.0%}",
                "intercept's drift": f"{rejected.drift_p_value[~is_slope].mean():.0%}",
            }
        )
    return rows


SURFACES: dict[str, Callable[[pd.Series, pd.Series], pd.Series]] = {
    "A hill of height 1": lambda u, v: np.exp(
        -((u - 0.5) ** 2 + (v - 0.5) ** 2) / 0.08
    ),
    "A plane": lambda u, v: u + v,
    "One wave": lambda u, v: np.sin(2 * np.pi * u) * np.sin(2 * np.pi * v),
    "Two waves": lambda u, v: np.sin(4 * np.pi * u) * np.sin(4 * np.pi * v),
}


def _drift_evidence(surface: str, seed: int) -> pd.Series:
    rng, frame = scatter(seed)
    slope = 1 + SURFACES[surface](frame.east, frame.north)
    frame["y"] = slope * frame.a + frame.b + rng.normal(size=N)
    return solve(frame, "y", ["a", "b"], n_init=2).evidence().loc["a"]


def true_drift(quick: bool) -> Rows:
    """Drift in a slope at 400 points on the unit square, under noise of deviation 1."""
    rows = []
    for surface in SURFACES:
        seeds = report.maps(quick, 20)
        table = pd.DataFrame(
            report.each(_drift_evidence, ((surface, s) for s in seeds))
        )
        rows.append(
            {
                "slope": surface,
                "maps": len(seeds),
                "found at 5%": f"{(table.drift_p_value < 0.05).mean():.0%}",
                "median edf": f"{table.edf.median():.1f}",
                "median scale": f"{table.scale.median():.2f}",
            }
        )
    return rows


def exact_risks(
    y: np.ndarray, expected: np.ndarray, prior: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give the posterior means under a known covariance, by Hamiltonian Monte Carlo."""
    precision, logs = np.linalg.inv(prior), np.zeros(len(y))
    for _ in range(15):  # Newton's method, for the mode and a mass matrix
        information = precision + np.diag(expected * np.exp(logs))
        gradient = y - expected * np.exp(logs) - precision @ logs
        logs = logs + np.linalg.solve(information, gradient).clip(-1, 1)
    root, total = np.linalg.cholesky(np.linalg.inv(information)), np.zeros(len(y))

    def energy(at: np.ndarray, momenta: np.ndarray) -> float:
        normal = (at @ precision @ at + momenta @ momenta) / 2
        return normal + expected @ np.exp(at) - y @ at

    def force(at: np.ndarray) -> np.ndarray:
        return (y - expected * np.exp(at) - precision @ at) @ root

    for _ in range(500):
        tried, first = logs, rng.normal(size=len(y))
        momenta = first + force(tried) / 6
        for step in (1 / 3, 1 / 3, 1 / 3, 1 / 3, 1 / 6):
            tried = tried + root @ momenta / 3
            momenta = momenta + step * force(tried)
        if energy(tried, momenta) - energy(logs, first) < rng.exponential():
            logs = tried
        total += np.exp(logs)
    return total / 500


# The range of a field, its deviation, and that of each area's own effect.
RISKS = {
    "A broad field": (0.3, 0.4, 0.05),
    "A short field": (0.1, 0.4, 0.05),
    "A field, and areas' own effects": (0.2, 0.35, 0.25),
    "A weak field": (0.2, 0.15, 0.05),
}


def _risks(design: str, seed: int) -> pd.DataFrame:
    (rng, frame), (reach, shared, own) = scatter(seed), RISKS[design]
    prior = shared**2 * matern(frame, reach) + own**2 * np.eye(N)
    truth = np.exp(np.linalg.cholesky(prior) @ rng.normal(size=N))
    expected = 4 * rng.lognormal(-0.125, 0.5, N)
    y = rng.poisson(expected * truth)
    counts = frame.assign(y=y, expected=expected)
    model = solve(counts, "y", [], family="poisson", exposure="expected", n_init=2)
    exact = exact_risks(y, expected, prior, rng)
    return model.smoothed(above=1).assign(truth=truth, exact=exact)


def _rmse(table: pd.DataFrame, column: str) -> float:
    return np.sqrt(((table[column] - table.truth) ** 2).mean())


def _accuracy(tables: list[pd.DataFrame]) -> dict[str, Any]:
    table = pd.concat(tables)
    ratio = _rmse(table, "estimate") / _rmse(table, "exact")
    is_covered = table.truth.between(table.lower, table.upper)
    is_above = table.truth[table.exceedance > 0.9] > 1
    return {
        "maps": len(tables),
        "RMSE over the exact one": f"{ratio:.2f}",
        "95% intervals cover": f"{is_covered.mean():.1%}",
        "above, if exceedance > 0.9": f"{is_above.mean():.1%}",
    }


def relative_risks(quick: bool) -> Rows:
    """smoothed() on 400 areas that expect four cases each."""
    seeds = report.maps(quick, 15)
    return [
        {"log risk": design}
        | _accuracy(report.each(_risks, ((design, seed) for seed in seeds)))
        for design in RISKS
    ]


# The range of a field of variance 1, and the deviation of the noise.
MEANS = {
    "Broad, noisy": (0.3, 1.0),
    "Broad, quiet": (0.3, 0.3),
    "Short, noisy": (0.1, 1.0),
    "Short, quiet": (0.1, 0.3),
}


def _means(design: str, seed: int) -> pd.DataFrame:
    (rng, frame), (reach, noise) = scatter(seed), MEANS[design]
    prior, level = matern(frame, reach), field(rng, frame, reach)
    errors = level + rng.normal(0, noise, N)
    exact = frame.a + prior @ np.linalg.solve(prior + noise**2 * np.eye(N), errors)
    model = solve(frame.assign(y=frame.a + errors), "y", ["a"], n_init=2)
    return model.smoothed(above=1).assign(truth=frame.a + level, exact=exact)


def continuous_means(quick: bool) -> Rows:
    """smoothed() on 400 points, with a regressor, a field and normal noise."""
    seeds = report.maps(quick, 10)
    return [
        {"field": design}
        | _accuracy(report.each(_means, ((design, seed) for seed in seeds)))
        for design in MEANS
    ]


if __name__ == "__main__":
    tables = [
        detectable_steps,
        false_evidence,
        true_drift,
        relative_risks,
        continuous_means,
    ]
    report.main(__doc__, tables)
