"""The regimes' numbers on a map: inside the large ones, and beside the small."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial.distance import cdist

# Lengths are in printer's points. A badge may hide a small share of its regime.
_DIAMETER = 14
_LEAST_AREA = 5 * _DIAMETER**2
_STYLE: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "size": 8,
    "zorder": 4,
    "bbox": {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": "none", "alpha": 0.85},
}
_LEADER = {"arrowstyle": "-", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
_TURNS = np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)


def _free_spot(
    anchor: np.ndarray, radius: float, taken: np.ndarray, frame: np.ndarray
) -> np.ndarray:
    """Find the nearest spot clear of the taken circles, or else the clearest."""
    steps = np.outer(radius + _DIAMETER * np.array([1, 1.7, 2.5]), _TURNS).ravel()
    spots = anchor + np.column_stack([steps.real, steps.imag])
    room = (cdist(spots, taken[:, :2]) - taken[:, 2]).min(axis=1)
    room -= _DIAMETER * ((spots < frame[0]) | (spots > frame[1])).any(axis=1)
    return spots[np.minimum(room, 0.6 * _DIAMETER).argmax()]


def draw_badges(ax: Axes, anchors: dict[int, np.ndarray], areas: np.ndarray) -> None:
    """Number each regime at its anchor or, if that would hide it, on a leader line."""
    ax.apply_aspect()
    to_points = 72 / ax.figure.dpi
    places = ax.transData.transform(list(anchors.values())) * to_points
    frame = ax.bbox.get_points() * to_points
    areas = areas[list(anchors)] * np.prod(np.ptp(frame, axis=0) / ax.viewLim.size)
    is_small = np.abs(areas) < _LEAST_AREA
    radii = np.where(is_small, np.sqrt(np.abs(areas) / np.pi), _DIAMETER / 2)
    taken = np.column_stack([places, radii])
    for number, (regime, (x, y)) in enumerate(anchors.items()):
        if not is_small[number]:
            ax.text(x, y, str(regime), **_STYLE)
            continue
        spot = _free_spot(places[number], radii[number], taken, frame)
        taken = np.vstack([taken, [*spot, _DIAMETER / 2]])
        ax.annotate(
            str(regime),
            (x, y),
            tuple(spot - places[number]),
            textcoords="offset points",
            arrowprops=_LEADER,
            **_STYLE,
        )
