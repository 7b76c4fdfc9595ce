"""Compare the held-out errors of SpatialRegimes with those of GWR and kriging.

It reads the tables in $SPREGIMES_DATA/real. If SPREGIMES_CACHE names a folder, the
peers' predictions are kept there.
"""

import warnings

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import report
from peers import MEMORY, PEERS, Part
from report import Rows
from scipy.stats import gmean
from sklearn.cluster import KMeans

from spregimes import SpatialRegimes, datasets

OURS = "SpatialRegimes"
FOLDS, BLOCKS, LEVEL = 5, 25, 0.9
# Further tables, each with the model of a table like it.
SISTERS = {"milwaukee": "tampa", "orlando": "tampa", "lasrosas2001": "lasrosas1999"}
Table = tuple[gpd.GeoDataFrame, str, list[str]]


def _table(name: str) -> Table:
    _, _, y, x = cases.real_model(SISTERS.get(name, name))
    return cases.real_table(name), y, x


def _folds(gdf: gpd.GeoDataFrame, is_blocked: bool) -> np.ndarray:
    rng = np.random.default_rng(7)
    if not is_blocked:
        return rng.permutation(len(gdf)) % FOLDS
    blocks = KMeans(BLOCKS, random_state=7).fit_predict(gdf.get_coordinates())
    return rng.permutation(BLOCKS)[blocks] % FOLDS


def _peers(table: Table, is_held_out: np.ndarray, names: list[str]) -> dict:
    gdf, y, x = table
    points, values = gdf.get_coordinates().to_numpy(), gdf[x].to_numpy(float)
    scores = (values - values[~is_held_out].mean(0)) / values[~is_held_out].std(0)
    train, test = (Part(points[r], scores[r]) for r in (~is_held_out, is_held_out))
    known = gdf[y].to_numpy(float)[~is_held_out]
    return {name: MEMORY.cache(PEERS[name])(train, known, test) for name in names}


def _predictions(
    table: Table, is_held_out: np.ndarray, peers: list[str]
) -> pd.DataFrame:
    """Give the errors of each method and of our bounds, in standard deviations."""
    gdf, y, x = table
    test = gdf[is_held_out]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = SpatialRegimes(gdf[~is_held_out], None, y, x, random_state=0).solve()
        found = model.predict_interval(test, LEVEL)
        found = found.assign(**_peers(table, is_held_out, peers))
        found[OURS] = model.predict(test)
    return found.sub(test[y], axis=0) / gdf[y].std(ddof=0)


def _scores(errors: pd.DataFrame) -> pd.Series:
    scores = np.sqrt((errors.drop(columns=["lower", "upper"]) ** 2).mean())
    scores["covered"] = ((errors["lower"] <= 0) & (errors["upper"] >= 0)).mean()
    return scores


def _row(name: str, scores: pd.Series) -> dict[str, str]:
    errors = {
        method: f"{error:.3f}" for method, error in scores.drop("covered").items()
    }
    covered = f"{scores['covered']:.1%}"
    return {"Data": name, **errors, f"In the {LEVEL:.0%} interval": covered}


def _cross_validated(name: str, is_blocked: bool) -> pd.Series:
    table = _table(name)
    folds = _folds(table[0], is_blocked)
    runs = [(table, folds == fold, list(PEERS)) for fold in range(FOLDS)]
    return _scores(pd.concat(report.each(_predictions, runs)))


def _compare(quick: bool, is_blocked: bool) -> Rows:
    if not cases.real_models():
        if quick:
            return []
        raise SystemExit("Name the folder that holds real/ in SPREGIMES_DATA.")
    rows = []
    for names in [["baltimore"]] if quick else [cases.real_models(), list(SISTERS)]:
        table = pd.DataFrame({n: _cross_validated(n, is_blocked) for n in names}).T
        rows += [_row(name, scores) for name, scores in table.iterrows()]
        means = table.apply(gmean)
        means["covered"] = table["covered"].mean()
        rows.append(_row(f"**Mean of these {len(names)}**", means))
    return rows


def random_folds(quick: bool) -> Rows:
    """Held-out RMSE on five random folds"""
    return _compare(quick, is_blocked=False)


def blocked_folds(quick: bool) -> Rows:
    """Held-out RMSE on five folds of spatial blocks"""
    return [] if quick else _compare(quick, is_blocked=True)


def king_county(quick: bool) -> Rows:
    """King County: RMSE of the z-scored log price, with every fifth sale held out"""
    if quick:
        return []
    homes = datasets.load_king_county()
    table = homes, "log_price", list(datasets.KING_COUNTY_REGRESSORS)
    errors = _predictions(table, np.arange(len(homes)) % FOLDS == 0, ["OLS"])
    return [_row("King County", _scores(errors))]


if __name__ == "__main__":
    report.main(__doc__, [random_folds, blocked_folds, king_county])
