"""Local coefficients from mgwr, with windows wide enough to estimate them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mgwr.diagnostics import get_AICc
from mgwr.gwr import GWR
from mgwr.kernels import Kernel, local_cdist
from mgwr.sel_bw import Sel_BW
from scipy.optimize import minimize_scalar

from .._data.formulas.rank import find_basis
from .._kernels.moments import DEPENDENT
from .._messages import Advice, Column, InputError, Option
from .._parallel import Stop

KERNELS = ("bisquare", "gaussian", "exponential")
_WIDENING = 1.1
# A unit is remote if it needs a window this many times as wide as nine in ten do.
_REMOTE = 4
_DISTANCES_TRIED = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalRegression:
    """GWR at fixed places. ``data`` is always the z-scored ``[1, x, y]``."""

    points: np.ndarray
    spherical: bool
    kernel: str
    fixed: bool
    bandwidth: float | None
    names: list[Hashable]
    precision: np.ndarray
    n_jobs: int | None

    @property
    def _options(self) -> dict[str, Any]:
        return {
            "kernel": self.kernel,
            "fixed": self.fixed,
            "spherical": self.spherical,
            "n_jobs": self.n_jobs,
        }

    def _distances(self, point: np.ndarray) -> np.ndarray:
        return local_cdist(point, self.points, self.spherical)

    def _least_radii(self) -> np.ndarray:
        """Give each unit's distance to as many other places as it has coefficients."""
        rank = len(self.names) + 1
        ordered = (np.unique(self._distances(point)) for point in self.points)
        return np.array([distances[: rank + 1][-1] for distances in ordered])

    def _is_remote(self) -> np.ndarray:
        """Mark the units that would force a wide fixed window on all the others."""
        if not self.fixed:
            return np.zeros(len(self.points), bool)
        radii = self._least_radii()
        return radii > _REMOTE * np.quantile(radii, 0.9)

    def _search_range(self) -> tuple[float, float]:
        """Give the narrowest and the widest bandwidth worth trying."""
        n, n_coefficients = len(self.points), len(self.names) + 1
        if self.fixed:
            radius = self._distances(self.points[0]).max()
            return float(np.median(self._least_radii())) / 4, 4 * radius
        usual = 40 + 2 * n_coefficients  # where mgwr starts, even on a smaller map
        return usual if usual < n else max(n // 2, n_coefficients + 1), n

    def _weak_regressor(
        self, data: np.ndarray, unit: int, bandwidth: float
    ) -> int | None:
        """Find a regressor that a unit's window cannot estimate, if there is one."""
        with np.errstate(divide="ignore", invalid="ignore"):  # coincident points
            window = Kernel(
                unit,
                self.points,
                bandwidth,
                self.fixed,
                self.kernel,
                spherical=self.spherical,
            ).kernel
        # mgwr leaves a trace of weight on the rim, too little to estimate from.
        inside = window > DEPENDENT
        if not inside.any():
            return 0
        kept = find_basis(data[inside, 1:-1], self.precision, window[inside]).columns
        return min(set(range(len(self.names))) - set(kept), default=None)

    def _widen(
        self, data: np.ndarray, bandwidth: float, widest: float, stop: Stop
    ) -> tuple[float, Hashable]:
        """Widen until no window is singular; also name the regressor that needed it."""
        name = None
        for unit in range(len(data)):
            stop.check()
            while (weak := self._weak_regressor(data, unit, bandwidth)) is not None:
                name = self.names[weak]
                if bandwidth >= widest:
                    raise InputError(
                        "GWR cannot estimate ",
                        Column(name),
                        " everywhere: it is constant or collinear in some windows, "
                        "however wide. Remove it from ",
                        Option("x"),
                        ", or use ",
                        Advice("gaussian_kernel", 'kernel="gaussian" or '),
                        Advice("another_solver", "another solver"),
                        ".",
                    )
                wider = bandwidth * _WIDENING
                bandwidth = min(wider if self.fixed else math.ceil(wider), widest)
        return bandwidth, name

    def _fit(self, data: np.ndarray, bandwidth: float) -> Any:
        y, x = data[:, -1:], data[:, 1:-1]
        return GWR(self.points, y, x, bandwidth, **self._options).fit(lite=True)

    def _best_distance(
        self, data: np.ndarray, narrowest: float, widest: float, stop: Stop
    ) -> float:
        """Minimise AICc over ratios of distances, which have no unit to round in."""

        def aicc(log_ratio: float) -> float:
            stop.check()
            fit = self._fit(data, narrowest * math.exp(log_ratio))
            # Past this many parameters the formula turns negative.
            is_defined = np.sum(fit.tr_S) < len(data) - 2
            return float(np.squeeze(get_AICc(fit))) if is_defined else 1e300

        tried = np.linspace(0, math.log(widest / narrowest), _DISTANCES_TRIED)
        best = int(np.argmin([aicc(log_ratio) for log_ratio in tried]))
        around = tried[max(best - 1, 0)], tried[: best + 2][-1]
        with np.errstate(over="ignore", invalid="ignore"):
            found = minimize_scalar(aicc, bounds=around, options={"xatol": 1e-4})
        return narrowest * math.exp(found.x)

    def _choose_bandwidth(self, data: np.ndarray, stop: Stop) -> float:
        """Check the given bandwidth, or find the usable one with the lowest AICc."""
        narrowest, widest = self._search_range()
        usable, name = self._widen(data, self.bandwidth or narrowest, widest, stop)
        if self.bandwidth is None and self.fixed:
            return self._best_distance(data, usable, widest, stop)
        if self.bandwidth is None:
            selector = Sel_BW(self.points, data[:, -1:], data[:, 1:-1], **self._options)
            return selector.search(bw_min=usable, bw_max=widest)
        if usable > self.bandwidth:
            raise InputError(
                Option("bandwidth"),
                f"={self.bandwidth:g} is too narrow: ",
                Column(name),
                " is constant or collinear in some of GWR's windows. Raise it to "
                f"{usable:g} or more, or leave it out to have it chosen.",
            )
        return self.bandwidth

    def coefficients(self, data: np.ndarray, stop: Stop) -> tuple[np.ndarray, float]:
        """Give each unit's intercept and slopes, and the bandwidth.

        Remote units have no say in the bandwidth. If a window is then too empty, they
        take the coefficients of the nearest other unit.
        """
        is_remote = self._is_remote()
        core = replace(self, points=self.points[~is_remote])
        bandwidth = core._choose_bandwidth(data[~is_remote], stop)
        remote = np.flatnonzero(is_remote).tolist()
        if all(self._weak_regressor(data, unit, bandwidth) is None for unit in remote):
            return self._fit(data, bandwidth).params, bandwidth
        source = np.cumsum(~is_remote) - 1
        source[is_remote] = [
            core._distances(p).argmin() for p in self.points[is_remote]
        ]
        return core._fit(data[~is_remote], bandwidth).params[source], bandwidth
