"""A map to pan, zoom and point at, made with folium."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from .._data.graphs.geometry import are_points, is_located, require_geometry, unwrap
from .._fitted.fit import Fit
from .._fitted.names import regime_keys
from .._inference.borders import LinkEnds
from .._messages import InputError, one_at_a_time
from .._model.terms.drift import Drift
from .borders import lines_of
from .drawing import GREY, PALETTE, colour_of
from .frames import dissolve
from .layers import Surface, value_layer

# A browser draws so many shapes at once without stalling, from a page of some 5 MB.
MOST_SHAPES = 10_000
# Coordinates are kept to this share of the map's width: a pixel after eight zooms.
_RESOLUTION = 4e-6
# Links are drawn together, by their probability in steps of this size.
_PROBABILITY_STEP = 0.02
# A map that is not on the Earth is scaled to the side of Leaflet's first tile.
_TILE = 256
_TILE_OPTIONS = ("attr", "min_zoom", "max_zoom", "detect_retina")
_INK = "#222222"
_NOT_PLAIN = re.compile(r"[^\w ,.:()+-]")
_LEGEND = (
    '<div style="position:absolute;bottom:24px;right:10px;z-index:1000;max-width:220px;'
    'padding:6px 10px;background:#fffffff0;border-radius:4px;font:12px sans-serif">'
    "{}</div>"
)
# OpenStreetMap refuses requests with no Referer, and a page on disk sends none. The
# frame in a notebook's page has that page's address as its base.
_ADD_UNLESS_ON_DISK = """{% macro script(this, kwargs) %}
if (location.protocol !== "file:" && !document.baseURI.startsWith("file:")) {
    {{ this._parent.get_name() }}.addTo({{ this._parent._parent.get_name() }});
}
{% endmacro %}"""


def import_folium() -> Any:
    """Import the optional dependency, or say how to get it."""
    try:
        import folium
    except ImportError:
        raise ImportError(
            "An interactive map needs folium, which is not installed. Install it with "
            "pip install 'spregimes[explore]'"
        ) from None
    return folium


def _text(value: object) -> str:
    """Write as character references all that HTML, JavaScript or Jinja might act on.

    ``html.escape`` would leave the braces and backticks that folium's templates run.
    """
    return _NOT_PLAIN.sub(lambda found: f"&#{ord(found[0])};", str(value))


def _number(value: float) -> str:
    return "not identified" if np.isnan(value) else f"{value:.4g}"


def _shown(fit: Fit, smoothed: pd.DataFrame | None) -> tuple[list[Surface], list[int]]:
    """List the tooltip's values, with safe titles, and which of them get a layer."""
    problem, response = fit.problem, _text(fit.problem.y_name)
    pairs = zip(fit.coefficients, fit.local_coefficients.T, strict=True)
    shown = [Surface(f"coefficient of {_text(name)}", values) for name, values in pairs]
    layered = list(map(fit.coefficients.columns.get_loc, fit.names_with(Drift)))
    shown.append(Surface(f"{response}, observed", problem.y))
    if smoothed is not None:
        law, own = fit.specification.law, smoothed.iloc[problem.rows]
        size = problem.extra_names.get(law.size_option)
        per = "" if law.is_additive or size is None else f" per unit of {_text(size)}"
        layered[:0] = len(shown), len(shown) + 1
        shown += [
            Surface(f"{response}, smoothed{per}", own["estimate"].to_numpy(), False),
            Surface("effect of location", own["location"].to_numpy()),
        ]
    return shown, layered


def _units(fit: Fit, shown: list[Surface]) -> tuple[gpd.GeoSeries, pd.DataFrame, str]:
    """Give shapes; each one's name, regime and mean values; and any remark."""
    problem = fit.problem
    shapes = require_geometry(problem.sites.frame, "A map")
    values = np.full((len(shapes), len(shown)), np.nan)
    labels, located = np.full(len(shapes), -1), is_located(shapes)
    labels[problem.kept] = problem.by_unit(fit.labels)
    by_row = pd.DataFrame(np.transpose([each.values for each in shown]))
    values[problem.kept] = by_row.groupby(problem.by_row(problem.kept)).mean()
    rows, remark = np.flatnonzero(located), ""
    if not len(rows):
        raise InputError("A map needs geometry, and every row's is empty.")
    if len(rows) > MOST_SHAPES and not are_points(shapes.iloc[rows]):
        means = pd.DataFrame(values[rows]).groupby(labels[rows]).mean()
        united = dissolve(shapes.iloc[rows], means.index.searchsorted(labels[rows]))
        table = means.assign(regime=means.index).reset_index(drop=True)
        return united, table, "Units are united; values are regimes' means."
    if len(rows) > MOST_SHAPES:
        remark = f"{MOST_SHAPES:,} of the {len(rows):,} points are shown."
        rows = np.sort(np.random.default_rng(0).choice(rows, MOST_SHAPES, False))
    names = list(map(_text, problem.sites.frame.index[rows]))
    table = pd.DataFrame(values[rows]).assign(regime=labels[rows], unit=names)
    return shapes.iloc[rows], table, remark


def _borders(fit: Fit, links: gpd.GeoDataFrame | None) -> gpd.GeoSeries:
    """Join the links' lines, with their probability as the index."""
    if links is None:
        lines = lines_of(fit, LinkEnds.of(fit).between_regimes(fit)[0])
        steps = np.ones(len(lines))
    else:
        lines = links.geometry
        steps = (links["probability"] / _PROBABILITY_STEP).round() * _PROBABILITY_STEP
    parts, owners = shapely.get_parts(lines.to_numpy(), return_index=True)
    levels, groups = np.unique(np.asarray(steps)[owners], return_inverse=True)
    joined = [shapely.multilinestrings(parts[groups == g]) for g in range(len(levels))]
    return gpd.GeoSeries(joined, levels, crs=lines.crs)


def _in_degrees(shapes: gpd.GeoSeries) -> gpd.GeoSeries | None:
    """Give longitudes and latitudes, or None if the shapes are not on the Earth."""
    if shapes.crs is None:
        return None
    try:
        degrees = shapes.to_crs(4326)
    except pyproj.exceptions.ProjError:
        return None
    bounds = degrees.total_bounds
    if not (np.isfinite(bounds).all() and np.abs(bounds[1::2]).max() <= 90):
        return None
    if bounds[2] - bounds[0] > 360:  # a border's line may run on past the antimeridian
        degrees = degrees.transform(lambda xy: xy - (xy[:, :1] > 180) * [360, 0])
    return unwrap(degrees)


def _for_the_page(shapes: gpd.GeoSeries) -> tuple[np.ndarray, bool]:
    """Give shapes in few digits, and tell whether they are on the Earth."""
    degrees = _in_degrees(shapes)
    placed = (shapes if degrees is None else degrees).to_numpy()
    low, high = shapely.total_bounds(placed).reshape(2, 2)
    width = (high - low).max() or 1
    if degrees is None:
        placed = shapely.transform(placed, lambda xy: (xy - low) / width * _TILE)
        width = _TILE
    digits = int(np.ceil(-np.log10(width * _RESOLUTION)))
    placed = shapely.simplify(placed, width * _RESOLUTION)
    return shapely.transform(placed, lambda xy: xy.round(digits)), degrees is not None


def _features(shapes: np.ndarray, properties: list[dict[str, Any]]) -> dict[str, Any]:
    features = [
        {"type": "Feature", "id": str(number), "properties": own}
        | {"geometry": shape.__geo_interface__}
        for number, (shape, own) in enumerate(zip(shapes, properties, strict=True))
    ]
    return {"type": "FeatureCollection", "features": features}


def _radius(shapes: np.ndarray) -> float:
    return float(np.clip(200 / len(shapes) ** 0.5, 2, 6))


def _unit_layer(
    fit: Fit, values: list[Surface], shapes: np.ndarray, table: pd.DataFrame
) -> Any:
    folium, labels = import_folium(), table["regime"].to_numpy()
    # The fields have names of our own. Users' names are only shown.
    titles = {"unit": "unit"} if "unit" in table else {}
    shown = table[list(titles)].assign(regime=table["regime"].astype(object))
    if fit.problem.regimes:
        shown["regime"] = np.array(list(map(_text, regime_keys(fit))), object)[labels]
    shown.loc[labels < 0, "regime"], titles["regime"] = "left out", "regime"
    for column, surface in enumerate(values):
        titles[f"b{column}"] = surface.title
        shown[f"b{column}"] = table[column].map(_number).where(labels >= 0, "")
    is_line = shapely.get_dimensions(shapes) == 1

    def style(feature: dict[str, Any]) -> dict[str, Any]:
        row = int(feature["id"])
        colour = colour_of(labels[row]) if labels[row] >= 0 else GREY
        if is_line[row]:
            return {"color": colour, "weight": 3}
        return {
            "fillColor": colour,
            "fillOpacity": 0.7,
            "color": "white",
            "weight": 0.4,
        }

    return folium.GeoJson(
        _features(shapes, shown.to_dict("records")),
        name="Regimes",
        style_function=style,
        marker=folium.CircleMarker(radius=_radius(shapes), fill=True),
        tooltip=folium.GeoJsonTooltip(list(titles), list(titles.values())),
    )


def _border_layer(lines: np.ndarray, probabilities: pd.Index, is_sure: bool) -> Any:
    folium = import_folium()

    def style(feature: dict[str, Any]) -> dict[str, Any]:
        strength = feature["properties"]["probability"]
        return {"color": _INK, "weight": 1 + 2 * strength, "opacity": strength}

    tooltip = folium.GeoJsonTooltip(["probability"], ["probability of a border"])
    return folium.GeoJson(
        _features(lines, [{"probability": round(p, 2)} for p in probabilities]),
        name="Borders",
        style_function=style,
        tooltip=None if is_sure else tooltip,
    )


def _legend(fit: Fit, remarks: list[str]) -> str:
    sizes = np.bincount(fit.problem.by_unit(fit.labels))
    names = list(map(_text, regime_keys(fit)))
    keys = [
        f'<span style="color:{colour_of(regime)}">&#9632;</span> '
        f"{names[regime]} ({size:,})"
        for regime, size in enumerate(sizes[: len(PALETTE)])
    ]
    if len(sizes) > len(PALETTE):
        keys.append(f"and {len(sizes) - len(PALETTE)} more, whose colours repeat")
    title = f"<b>Regimes of {_text(fit.problem.y_name)}</b>"
    return _LEGEND.format("<br>".join([title, *keys, *filter(None, remarks)]))


def _background(map_options: dict[str, Any]) -> Any:
    from jinja2 import Template

    folium = import_folium()
    # folium.Map passes these on to the tiles that it makes.
    own = {k: v for k, v in map_options.items() if k in _TILE_OPTIONS}
    tiles = folium.TileLayer("OpenStreetMap", show=False, **own)
    switch = folium.MacroElement()
    switch._template = Template(_ADD_UNLESS_ON_DISK)
    return tiles.add_child(switch)


@one_at_a_time()
def explore(
    fit: Fit,
    links: gpd.GeoDataFrame | None,
    m: Any,
    map_options: dict[str, Any],
    smoothed: pd.DataFrame | None = None,
) -> Any:
    """Draw the regimes and ``links``, or else the borders as found, on a folium map.

    Drifting coefficients, and any ``smoothed`` means, get layers to switch on.
    """
    folium = import_folium()
    shown, layered = _shown(fit, smoothed)
    shapes, table, remark = _units(fit, shown)
    borders = _borders(fit, links)
    both = gpd.GeoSeries([*shapes, *borders], crs=shapes.crs)
    placed, is_on_earth = _for_the_page(both)
    layers = [_unit_layer(fit, shown, placed[: len(shapes)], table)]
    # One regime would be a map of one colour, so the first layer is on.
    layers += [
        value_layer(
            shown[column]._replace(values=table[column].to_numpy()),
            layers[0],
            _radius(placed[: len(shapes)]),
            show=fit.n_regimes == 1 and column == layered[0],
        )
        for column in layered
    ]
    remarks = [remark]
    if len(borders):
        layers.append(
            _border_layer(placed[len(shapes) :], borders.index, links is None)
        )
        remarks.append("" if links is None else "A stronger line is a likelier border.")
    page = m
    if m is None:
        plane = {} if is_on_earth else {"crs": "Simple", "tiles": None}
        usual = {"prefer_canvas": True, "zoom_snap": 0.25, "tiles": None}
        page = folium.Map(**usual | map_options | plane)
        if is_on_earth and "tiles" not in map_options:
            _background(map_options).add_to(page)
        west, south, east, north = shapely.total_bounds(placed[: len(shapes)]).tolist()
        if "location" not in map_options:
            page.fit_bounds([[south, west], [north, east]])
    elif not is_on_earth and m.crs != "Simple":
        raise InputError(
            "The data have no CRS on the Earth, so they cannot go on the map m. Set "
            "theirs with set_crs, or leave m out."
        )
    for layer in layers:
        layer.add_to(page)
    if layered and m is None:
        folium.LayerControl(collapsed=False).add_to(page)
    page.get_root().html.add_child(folium.Element(_legend(fit, remarks)))
    return page
