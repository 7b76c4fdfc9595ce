"""The plot of curved effects."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._fitted.model_fit import ModelFit
from .._inference.curves import curved_effect
from .._messages import InputError
from .._model.terms.curve import Curve
from .drawing import colour_of

_MOST_TICKS = 500


def plot_curves(fit: ModelFit, ax: Any, level: float) -> np.ndarray:
    """Draw a panel for each curved effect, with its band and the rows' values."""
    names = fit.names_with(Curve)
    if ax is None and names:
        n_columns = min(len(names), 3)
        shape = math.ceil(len(names) / n_columns), n_columns
        figure = plt.figure(
            figsize=(3.8 * shape[1], 3 * shape[0]), layout="constrained"
        )
        ax = [figure.add_subplot(*shape, 1 + panel) for panel in range(len(names))]
    axes = np.ravel([] if ax is None else ax)
    if len(axes) < len(names):
        raise InputError(
            f"There are {len(names)} curves to draw but {len(axes)} axes. Give one for "
            "each of curves_."
        )
    on_link = "" if fit.specification.law.is_additive else ", on the link's scale"
    for panel, name in zip(axes, names, strict=False):
        curve, colour = curved_effect(fit, name, level), colour_of(0)
        panel.fill_between(
            curve.index,
            curve["lower"],
            curve["upper"],
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
        panel.plot(curve.index, curve["effect"], color=colour)
        values = np.sort(fit.problem.x[:, fit.problem.design.names.index(name)])
        values = values[:: math.ceil(len(values) / _MOST_TICKS)]
        ticks = {
            "transform": panel.get_xaxis_transform(),
            "color": "black",
            "linewidth": 0.3,
        }
        panel.vlines(values, 0, 0.03, **ticks)
        panel.set_xlabel(str(name), parse_math=False)
        panel.set_ylabel(f"Effect on {fit.problem.y_name}{on_link}", parse_math=False)
    return axes[: len(names)]
