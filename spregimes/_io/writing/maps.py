"""Saving the map of a solved model."""

import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from ..._report.drawing import PALETTE, colour_of
from ..._report.explore import import_folium
from ..._report.jumps import MOST_BORDERS
from ..raster import Raster
from .staging import check_destination, check_not_input
from .verifying import flush_to_disk

IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
PAGE_SUFFIXES = (".html", ".htm")


def is_page(path: Path) -> bool:
    return path.suffix.lower() in PAGE_SUFFIXES


def check_map_path(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    if is_page(path):
        import_folium()
    elif path.suffix.lower() not in IMAGE_SUFFIXES:
        suffixes = ", ".join((*IMAGE_SUFFIXES, *PAGE_SUFFIXES))
        raise ValueError(f"cannot save a map as {path}; end its name in {suffixes}")
    check_not_input(path, inputs)
    check_destination(path, overwrite)


def _in_place_of(ax: Any, count: int) -> list[Any]:
    figure, n_columns = ax.figure, math.ceil(math.sqrt(count))
    n_rows = math.ceil(count / n_columns)
    ax.remove()
    figure.set_size_inches(5 * n_columns, 4 * n_rows)
    return [figure.add_subplot(n_rows, n_columns, 1 + k) for k in range(count)]


def draw_panels(model: Any, ax: Any) -> None:
    """Draw each coefficient's own regimes, on panels that take the place of ``ax``."""
    model.plot(_in_place_of(ax, model.coefficients_.shape[1]))


def draw_periods(model: Any, ax: Any) -> None:
    """Likewise draw the regimes of each period."""
    count = model.gdf[model.period][model.labels_ >= 0].nunique()
    model.plot_periods(_in_place_of(ax, count))


def draw_jumps(model: Any, level: float, ax: Any) -> None:
    """Likewise draw the jump at each border."""
    if not (count := min(len(model.borders(level)), MOST_BORDERS)):
        ax.text(0.5, 0.5, "There is one regime, and no border.", ha="center")
        ax.set_axis_off()
        return
    ax.figure.set_layout_engine("constrained")
    model.plot_jumps(_in_place_of(ax, count), level=level)


def draw_cells(raster: Raster, labels: np.ndarray, crs: Any, ax: Any) -> None:
    """Draw a raster's regimes from their outlines, and not a point for each cell."""
    from matplotlib.patches import Patch

    sizes = np.bincount(labels[labels >= 0])
    colours = [colour_of(regime) for regime in range(len(sizes))]
    outlines = gpd.GeoSeries(raster.outlines(labels), crs=crs)
    outlines.plot(ax=ax, color=colours, edgecolor="black", linewidth=0.3)
    keys = [
        Patch(facecolor=colours[regime], label=f"{regime} ({size:,})")
        for regime, size in enumerate(sizes[: len(PALETTE)])
    ]
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    ax.legend(handles=keys, title="Regime (cells)", frameon=False, **beside)
    ax.set_axis_off()
    # Without a geotransform, y is the row, which counts downwards.
    ax.yaxis.set_inverted(raster.transform.is_identity)


def save_page(page: Any, path: Path) -> None:
    path.write_text(page.get_root().render(), encoding="utf-8")
    flush_to_disk(path)


def save_image(draw: Callable[..., Any], path: Path) -> None:
    # A bare Figure needs no display, unlike one from pyplot.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 8))
    draw(ax=figure.subplots())
    # Python reports a full disk, which an image library might not.
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:], dpi=150, bbox_inches="tight")
    path.write_bytes(image.getvalue())
    flush_to_disk(path)
