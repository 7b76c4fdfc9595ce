"""The maps of CoefficientRegimes: a panel for each coefficient, with its borders."""

from typing import Any

import numpy as np

from .._fitted.separate import SeparateFit
from .badges import draw_badges
from .colours import colour_scale
from .drawing import RegimeMap, draw_lines
from .maps import (
    chosen_coefficients,
    constant_caption,
    fill_constant,
    panels,
    write_caption,
)
from .separate import behaviour


def plot_own_regimes(
    fit: SeparateFit, ax: Any, columns: Any, legend: bool
) -> np.ndarray:
    """Colour each coefficient by its value, and outline and number its regimes."""
    numbers = [fit.names.index(c.name) for c in chosen_coefficients(fit, columns)]
    regime_maps = [RegimeMap.of(fit.with_own_regimes(number)) for number in numbers]
    axes = panels(ax, len(numbers), regime_maps[0])
    for panel, number, regime_map in zip(axes, numbers, regime_maps, strict=True):
        values = fit.problem.by_unit(fit.own_coefficients[:, number])
        if (values == values[0]).all():
            error = fit.regime_estimates(number)[1][0]
            fill_constant(panel, regime_map)
            write_caption(
                panel, constant_caption(fit, fit.names[number], values[0], error)
            )
        else:
            scale = colour_scale(values, drifts=True)
            regime_map.fill(panel, scale.to_rgba(values), by_unit=True)
            if legend:
                panel.figure.colorbar(scale, ax=panel, shrink=0.7)
        draw_lines(panel, regime_map.outlines())
        title = f"{fit.names[number]} {behaviour(fit, number)}"
        panel.set_title(title, parse_math=False, fontsize="medium")
        if regime_map.labels.any():
            draw_badges(panel, regime_map.anchors(), regime_map.areas())
    return axes
