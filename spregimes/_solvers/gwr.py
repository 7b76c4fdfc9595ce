"""Local coefficients from mgwr, with windows wide enough to estimate them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mgwr.gwr import GWR
from mgwr.kernels import Kernel, local_cdist
from mgwr.sel_bw import Sel_BW

from .._parallel import Stop

KERNELS = ("bisquare", "gaussian", "exponential")
# A window is singular when its smallest eigenvalue is under this share of the largest.
_SINGULAR = 1e-10
_WIDENING = 1.1


@dataclass(frozen=True, kw_only=True, eq=False)
class LocalRegression:
    """GWR at fixed places. ``data`` is always the z-scored ``[1, x, y]``."""

    points: np.ndarray
    spherical: bool
    kernel: str
    fixed: bool
    bandwidth: float | None
    names: list[Hashable]
    n_jobs: int | None

    @property
    def _options(self) -> dict[str, Any]:
        return {
            "kernel": self.kernel,
            "fixed": self.fixed,
            "spherical": self.spherical,
            "n_jobs": self.n_jobs,
        }

    def _search_range(self, n_coefficients: int) -> tuple[float, float]:
        """Give the narrowest and the widest bandwidth worth trying."""
        n = len(self.points)
        if self.fixed:
            radius = local_cdist(self.points[0], self.points, self.spherical).max()
            return radius / n, 4 * radius
        usual = 40 + 2 * n_coefficients  # where mgwr starts, even on a smaller map
        return usual if usual < n else max(n // 2, n_coefficients + 1), n

    def _weak_regressor(self, x: np.ndarray, unit: int, bandwidth: float) -> int | None:
        """Find a regressor that a unit's window cannot estimate, if there is one."""
        with np.errstate(divide="ignore", invalid="ignore"):  # coincident points
            window = Kernel(
                unit,
                self.points,
                bandwidth,
                self.fixed,
                self.kernel,
                spherical=self.spherical,
            )
        inside = window.kernel > 0
        values, vectors = np.linalg.eigh(
            (x[inside].T * window.kernel[inside]) @ x[inside]
        )
        if values[0] > _SINGULAR * values[-1]:
            return None
        return int(np.abs(vectors[1:, 0]).argmax())

    def _widen(
        self, x: np.ndarray, bandwidth: float, widest: float, stop: Stop
    ) -> tuple[float, Hashable]:
        """Widen until no window is singular; also name the regressor that needed it."""
        name = None
        for unit in range(len(x)):
            stop.check()
            while (weak := self._weak_regressor(x, unit, bandwidth)) is not None:
                name = self.names[weak]
                if bandwidth >= widest:
                    raise ValueError(
                        f"GWR cannot estimate {name!r} everywhere: it is constant or "
                        "collinear in some windows, however wide. Remove it from x, "
                        'or use kernel="gaussian" or another solver.'
                    )
                wider = bandwidth * _WIDENING
                bandwidth = min(wider if self.fixed else math.ceil(wider), widest)
        return bandwidth, name

    def choose_bandwidth(self, data: np.ndarray, stop: Stop) -> float:
        """Check the given bandwidth, or find the usable one with the lowest AICc."""
        x = data[:, :-1]
        narrowest, widest = self._search_range(x.shape[1])
        usable, name = self._widen(x, self.bandwidth or narrowest, widest, stop)
        if self.bandwidth is None:
            selector = Sel_BW(self.points, data[:, -1:], x[:, 1:], **self._options)
            # mgwr rounds its answer, which could take a short distance to zero.
            return max(selector.search(bw_min=usable, bw_max=widest), usable)
        if usable > self.bandwidth:
            raise ValueError(
                f"bandwidth={self.bandwidth:g} is too narrow: {name!r} is constant or "
                f"collinear in some of GWR's windows. Raise it to {usable:g} "
                "or more, or leave it out to have it chosen."
            )
        return self.bandwidth

    def coefficients(self, data: np.ndarray, bandwidth: float) -> np.ndarray:
        """Give each unit's intercept and slopes."""
        model = GWR(
            self.points, data[:, -1:], data[:, 1:-1], bandwidth, **self._options
        )
        return model.fit(lite=True).params
