"""Measure a planted border, and predictions, on two large tables of house sales."""

import cases
import geopandas as gpd
import numpy as np
import pandas as pd
import report
from report import Rows
from scoring import default_fit
from sklearn.metrics import adjusted_rand_score

from spregimes import datasets

LATITUDE, STEP = 47.69, 0.5


def _planted(seed: int) -> dict[str, str]:
    homes = datasets.load_king_county().sample(3000, random_state=seed)
    homes = homes.reset_index(drop=True)
    is_north = (homes.to_crs(4326).geometry.y > LATITUDE).to_numpy()
    homes["y"] = np.log(homes["price"]) + STEP * is_north
    x = list(datasets.KING_COUNTY_REGRESSORS)
    model = default_fit((homes, None, "y", x), seed)
    sides = pd.Series(is_north).groupby(model.labels_).transform("mean") > 0.5
    links = model.border_probabilities()
    true = links[is_north[links["focal"]] != is_north[links["neighbor"]]]
    return {
        "Sample": str(seed + 1),
        "Regimes": str(model.n_clusters_),
        "Without the step": str(
            default_fit((homes, None, "log_price", x), seed).n_clusters_
        ),
        "ARI": f"{adjusted_rand_score(is_north, model.labels_):.2f}",
        "ARI of the sides": f"{adjusted_rand_score(is_north, sides):.2f}",
        "True links under 0.01": f"{(true['probability'] < 0.01).mean():.0%}",
    }


def planted_in_king_county(quick: bool) -> Rows:
    """3,000 King County sales, with log prices raised by 0.5 north of 47.69°"""
    return (
        [] if quick else report.each(_planted, [(n,) for n in report.maps(quick, 12)])
    )


def lucas_county(quick: bool) -> Rows:
    """Lucas County: the log prices of 5,357 sales, predicted from the other 20,000"""
    path = cases.data_folder() / "lucas.csv.gz"
    if quick or not path.is_file():
        return []
    table = pd.read_csv(path).sample(frac=1, random_state=0).reset_index(drop=True)
    points = gpd.points_from_xy(table["east"], table["north"])
    sales = gpd.GeoDataFrame(table.assign(y=np.log(table["price"])), geometry=points)
    known, new = sales[:20_000], sales[20_000:]
    model = default_fit((known, None, "y", ["age", "rooms", "beds", "year"]), 0)
    rmse = np.sqrt(np.mean((model.predict(new) - new["y"]) ** 2))
    return [{"Regimes": str(model.n_clusters_), "RMSE": f"{rmse:.3f}"}]


if __name__ == "__main__":
    report.main(__doc__, [planted_in_king_county, lucas_county])
