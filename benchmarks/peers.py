"""The methods that predictions and local coefficients are compared with."""

import contextlib
import io
import os
import shutil
import subprocess
from typing import Any, NamedTuple

import numpy as np
import spreg
from cases import Case
from joblib import Memory
from libpysal.weights import WSP
from mgwr.gwr import GWR, MGWR
from mgwr.sel_bw import Sel_BW
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

MEMORY = Memory(os.environ.get("SPREGIMES_CACHE"), verbose=0)
# It reads the columns east, north, y and the regressors, and writes local coefficients.
_MGCV = """
rows <- read.csv(file("stdin"), header = FALSE)
x <- names(rows)[-(1:3)]
terms <- sprintf("s(V1, V2, k = 100%s)", c("", paste(", by =", x)))
fit <- mgcv::gam(reformulate(terms, "V3"), data = rows, method = "REML")
rows[x] <- 1
local <- predict(fit, rows, type = "terms")
local[, 1] <- local[, 1] + coef(fit)[1]
write.table(local, row.names = FALSE, col.names = FALSE)
"""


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


def arrays(case: Case) -> tuple[Part, np.ndarray]:
    """Give a case of points as the peers take it."""
    gdf, _, y, x = case
    rows = Part(gdf.get_coordinates().to_numpy(), gdf[x].to_numpy(float))
    return rows, gdf[y].to_numpy(float)


def _mgwr_bandwidths(rows: Part, y: np.ndarray) -> Sel_BW:
    selector = Sel_BW(rows.points, y[:, None], rows.x, multi=True, n_jobs=1)
    selector.search()
    return selector


def mgwr(rows: Part, y: np.ndarray) -> np.ndarray:
    """Give MGWR's local coefficients, which its search for bandwidths leaves."""
    return _mgwr_bandwidths(rows, y).params


def fit_mgwr(rows: Part, y: np.ndarray) -> Any:
    """Do all that a user of MGWR waits for: the search, and the fit with its errors."""
    selector = _mgwr_bandwidths(rows, y)
    return MGWR(rows.points, y[:, None], rows.x, selector, n_jobs=1).fit()


def fit_gwr(rows: Part, y: np.ndarray) -> Any:
    """Search for GWR's bandwidth, and fit it."""
    data = rows.points, y[:, None], rows.x
    return GWR(*data, Sel_BW(*data, n_jobs=1).search(), n_jobs=1).fit()


def endogenous_regimes(case: Case) -> Any:
    """Let spreg choose the regimes and their number, on a case with sparse weights."""
    gdf, w, y, x = case
    with contextlib.redirect_stdout(io.StringIO()):
        return spreg.OLS_Endog_Regimes(
            gdf[[y]].to_numpy(), gdf[x].to_numpy(), WSP(w).to_W()
        )


def is_kept(method: Any, *arguments: Any) -> bool:
    """Tell whether the cache holds a result."""
    return bool(MEMORY.location) and MEMORY.cache(method).check_call_in_cache(
        *arguments
    )


def has_r() -> bool:
    """Tell whether R, which ships with mgcv, can be run."""
    return shutil.which("Rscript") is not None


def mgcv(rows: Part, y: np.ndarray) -> np.ndarray:
    """Give thin-plate varying coefficients of rank 100, smoothed by REML."""
    table = io.StringIO()
    np.savetxt(table, np.column_stack([rows.points, y, rows.x]), delimiter=",")
    command = ["Rscript", "-e", "; ".join(_MGCV.strip().splitlines())]
    written = subprocess.check_output(command, input=table.getvalue(), text=True)
    return np.loadtxt(io.StringIO(written))
