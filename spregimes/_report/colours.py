"""The colour scales of maps of values."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, Colormap, ListedColormap, Normalize

from .._messages import InputError, Option
from .drawing import GREY

# Its middle is light grey, so that points near zero still show on white.
_DIVERGING = colormaps["coolwarm"]
# So large a share of a surface lies beyond each end of its scale, lest a few extreme
# units leave all the others pale.
_TAIL = 0.01


def check_colours(cmap: str | Colormap | None) -> Colormap | None:
    """Look up the colour map that a user names."""
    if cmap is None or isinstance(cmap, Colormap):
        return cmap
    if not (isinstance(cmap, str) and cmap in colormaps):
        raise InputError(
            Option("cmap"),
            ' must be a matplotlib colour map or its name, such as "viridis", not '
            f"{cmap!r}.",
        )
    return colormaps[cmap]


def colour_scale(
    values: np.ndarray,
    drifts: bool,
    cmap: str | Colormap | None = None,
    least: float = 0.0,
) -> ScalarMappable:
    """Centre on zero, unless that would hide the drift of values of one sign.

    A centred scale reaches at least to ``least``.
    """
    known, colours = values[np.isfinite(values)], check_colours(cmap)
    tail = _TAIL * drifts
    low, high = (
        np.quantile(known, [tail, 1 - tail], method="nearest") if len(known) else (0, 0)
    )
    norm: Normalize = CenteredNorm(halfrange=max(-low, high, least) or 1)
    if drifts and low < high and (low > 0 or high < 0):
        # It stops short of the middle, whose grey stands for zero.
        start, norm = 0.55 * (low > 0), Normalize(low, high)
        half = ListedColormap(_DIVERGING(np.linspace(start, start + 0.45, 128)))
        colours = colours or half
    return ScalarMappable(norm, (colours or _DIVERGING).with_extremes(bad=GREY))
