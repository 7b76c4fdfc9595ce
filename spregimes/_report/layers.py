"""Layers of an interactive map that colour its units by some value."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.colors import to_hex

from .colours import colour_scale

if TYPE_CHECKING:
    import folium

# The layer takes its shapes from the units' own, so that the page holds them once. The
# pointer goes through it to their tooltip.
_TEMPLATE = """{% macro script(this, kwargs) %}
var {{ this.get_name() }} = (function (palette, codes) {
    return L.geoJson({{ this.units.get_name() }}.toGeoJSON(15), {
        interactive: false,
        pointToLayer: (feature, point) =>
            L.circleMarker(point, {radius: {{ this.radius }}, interactive: false}),
        style: function (feature) {
            var colour = palette[codes[feature.id]];
            var weight = feature.geometry.type.includes("Line") ? 3 : 0.4;
            return {color: colour, fillColor: colour, fillOpacity: 1, weight: weight};
        },
    });
})({{ this.palette | tojson }}, {{ this.codes }});
{% endmacro %}"""
_RAMP = (
    '{} <span style="display:inline-block;width:60px;height:10px;'
    'background:linear-gradient(to right,{})"></span> {}'
)


class Surface(NamedTuple):
    """A value for each row in use, and whether its scale is best centred on zero."""

    title: str
    values: np.ndarray
    is_signed: bool = True


def value_layer(
    surface: Surface, units: "folium.GeoJson", radius: float, show: bool
) -> "folium.map.Layer":
    """Colour the shapes of ``units``, for which the surface has a value each.

    Its title must be safe as HTML. The layer's name has the title and the key.
    """
    from folium.map import Layer
    from jinja2 import Template

    scale = colour_scale(surface.values, True, None if surface.is_signed else "viridis")
    low, high = scale.get_clim()
    ramp = ",".join(map(to_hex, scale.to_rgba(np.linspace(low, high, 7))))
    key = _RAMP.format(f"{low:.3g}", ramp, f"{high:.3g}")
    colours, codes = np.unique(
        scale.to_rgba(surface.values), axis=0, return_inverse=True
    )
    layer = Layer(f"{surface.title}: {key}", overlay=True, show=show)
    vars(layer).update(
        _template=Template(_TEMPLATE),
        units=units,
        radius=radius,
        palette=list(map(to_hex, colours)),
        codes=codes.ravel().tolist(),
    )
    return layer
