"""The methods that predictions are compared with, on z-scored regressors."""

from typing import NamedTuple

import numpy as np
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist


class Part(NamedTuple):
    """Some rows' coordinates and regressors."""

    points: np.ndarray
    x: np.ndarray

    @property
    def design(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.x)), self.x])


def least_squares(train: Part, y: np.ndarray, test: Part) -> np.ndarray:
    """Fit one regression."""
    return test.design @ np.linalg.lstsq(train.design, y)[0]


def gwr(train: Part, y: np.ndarray, test: Part) -> np.ndarray:
    """Use mgwr's adaptive bisquare kernel, with the bandwidth of least AICc."""
    data = train.points, y[:, None], train.x
    bandwidth = Sel_BW(*data, n_jobs=1).search()
    return GWR(*data, bandwidth, n_jobs=1).predict(*test).predictions.ravel()


def kriging(train: Part, y: np.ndarray, test: Part) -> np.ndarray:
    """Fit a linear mean, an exponential covariance and a nugget by likelihood."""
    distances = cdist(train.points, train.points)
    unit = np.median(distances) / 5

    def correlation(distances: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        reach, share = unit * np.exp(parameters[0]), special.expit(parameters[1])
        return share * np.exp(-distances / reach)

    def fit(parameters: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        matrix = correlation(distances, parameters)
        np.fill_diagonal(matrix, 1)
        factor = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
        solved = linalg.cho_solve(factor, np.column_stack([train.design, y]))
        products = train.design.T @ solved
        betas = np.linalg.solve(products[:, :-1], products[:, -1])
        weights = solved @ np.append(-betas, 1)
        cost = len(y) / 2 * np.log(y @ weights) + np.log(factor[0].diagonal()).sum()
        return cost, betas, weights

    best = optimize.minimize(
        lambda parameters: fit(parameters)[0],
        np.zeros(2),
        method="Nelder-Mead",
        bounds=[(-8, 6), (-8, 10)],
        options={"initial_simplex": np.eye(3, 2), "xatol": 0.1, "fatol": 0.05},
    ).x
    _, betas, weights = fit(best)
    around = correlation(cdist(test.points, train.points), best)
    return test.design @ betas + around @ weights


PEERS = {"OLS": least_squares, "GWR": gwr, "Kriging": kriging}
