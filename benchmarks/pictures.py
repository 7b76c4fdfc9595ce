"""Draw the manual's pictures into docs/_static."""

import argparse

import cases
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from report import DOCS
from scoring import default_fit

from spregimes import SpatialRegimes
from spregimes.datasets import make_regimes

_ZONE_COLOURS = np.array(["#8fbfe0", "#f0b24f", "#62c2a0", "#d98fbd"])
_TITLES = {
    "germany_linke": "Germany: Die Linke",
    "britain_leave": "Britain: Leave",
    "medicaid": "Six US states: the uninsured",
    "switzerland": "Switzerland: immigration",
    "britain_conservative": "Britain: Conservatives",
    "rhine_births": "Around the Rhine: births",
    "belgium_families": "Belgium: lone parents",
    "kreise_wages": "Germany: wages",
    "belgium_income": "Belgium: income",
    "italy_turnout": "Italy: turnout",
    "rainfall": "North America: rainfall",
    "argo_pacific": "South Pacific: temperature",
}
# A less likely border would not show.
_VISIBLE = 0.05


def border_and_drift() -> Figure:
    """Map the README's example under the truth."""
    gdf, w = make_regimes(
        "voronoi",
        n_regimes=1,
        gap=0,
        sigma=0.5,
        errors="autoregressive",
        min_obs=200,
        separate={"x1": (2, 1.0)},
        drift={"x2": "hill"},
        random_state=0,
    )
    model = default_fit((gdf, w, "y", cases.X), 0)
    figure, axes = plt.subplots(2, 3, figsize=(10, 5.4), layout="constrained")
    panels = {
        "y": "The data: y",
        "beta1": "True slope of x1",
        "beta2": "True slope of x2",
    }
    for ax, (column, title) in zip(axes[0], panels.items(), strict=True):
        end = gdf[column].abs().max()
        scale = {"cmap": "coolwarm", "vmin": -end, "vmax": end}
        gdf.plot(column, ax=ax, legend=True, legend_kwds={"shrink": 0.7}, **scale)
        ax.set_title(title)
        ax.set_axis_off()
    model.plot_borders(axes[1, 0]).set_title("Found: a border")
    jumping, drifting = model.plot_coefficients(axes[1, 1:], columns=cases.X)
    jumping.set_title("Found: x1 jumps")
    drifting.set_title("Found: x2 drifts")
    return figure


def _draw_beside_zones(model: SpatialRegimes, ax: Axes) -> None:
    """Colour the points by their known zone, under the borders that were found."""
    table = model.gdf
    size = np.clip(6000 / len(table), 3, 18)
    if "zone" in table:
        zones = table["zone"].value_counts().index
        for zone, colour in zip(zones, _ZONE_COLOURS, strict=False):
            label = zone.replace("_", " ")
            own = table[table["zone"] == zone]
            own.plot(ax=ax, color=colour, markersize=size, linewidth=0, label=label)
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.02), "ncols": 2}
        ax.legend(frameon=False, markerscale=np.sqrt(40 / size), **below)
    else:
        table.plot(ax=ax, color="0.7", markersize=size, linewidth=0)
    links = model.border_probabilities().query(f"probability >= {_VISIBLE}")
    if len(links := links[links.geometry.notna() & ~links.is_empty]):
        strength = links["probability"].to_numpy()
        colours = plt.get_cmap("Greys")(0.3 + 0.7 * strength)
        links.plot(ax=ax, color=colours, linewidth=0.4 + 1.6 * strength)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()


def real_borders() -> Figure:
    """Map the default's borders over zones of which it was not told."""
    folders = {name: f for f in ("borders", "known") for name in cases.real_models(f)}
    if not set(_TITLES) <= set(folders):
        raise SystemExit("SPREGIMES_DATA must name a folder with borders/ and known/.")
    figure, axes = plt.subplots(3, 4, figsize=(13, 11.5), layout="constrained")
    for ax, (name, title) in zip(axes.flat, _TITLES.items(), strict=True):
        model = default_fit(cases.real_model(name, folders[name]), 0)
        _draw_beside_zones(model, ax)
        count = model.n_clusters_
        ax.set_title(f"{title}\n{count} regime{'s' * (count > 1)}")
    return figure


if __name__ == "__main__":
    pictures = {draw.__name__: draw for draw in (border_and_drift, real_borders)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"of {', '.join(pictures)}; default all"
    )
    names = parser.parse_args().names or pictures
    if unknown := set(names) - set(pictures):
        parser.error(f"no such picture: {', '.join(unknown)}")
    for name in names:
        pictures[name]().savefig(DOCS / "_static" / f"{name}.png", dpi=100)
