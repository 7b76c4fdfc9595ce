"""The line between two linked units, on which a border would be drawn.

Places on the plane are complex numbers here, and a segment is a row of two.
"""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from .._data.graphs.edges import LOOSE
from .._data.graphs.geometry import (
    are_polygons,
    centroids,
    flatten,
    is_geographic,
    is_located,
    require_geometry,
    unwrap,
)

# Land is empty if it is farther from a point than this many of its neighbours are.
# Among evenly scattered points that is about two spacings, and cuts hardly any cell.
_NEIGHBOURS = 12
# Lengths that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-6
# Outlines that meet at a corner stay close for about twice the tolerance.
_CORNER = 3
# Enough points for a median spacing.
_SAMPLE = 10_000


def _as_complex(xy: np.ndarray) -> np.ndarray:
    return xy[..., 0] + 1j * xy[..., 1]


def _as_xy(places: np.ndarray) -> np.ndarray:
    return np.stack([places.real, places.imag], axis=-1)


def _across(steps: np.ndarray) -> np.ndarray:
    """Give unit vectors at right angles to steps; north where there is no step."""
    return 1j * np.divide(steps, abs(steps), out=np.ones_like(steps), where=steps != 0)


def _ticks(middles: np.ndarray, steps: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Give segments across the steps between units, half as long as a unit is wide."""
    halves = _across(steps) * np.where(widths > 0, widths, 1) / 4
    return np.column_stack([middles - halves, middles + halves])


class _Cells:
    """The Voronoi cells of points, clipped to the map and worked out where needed."""

    def __init__(self, points: np.ndarray) -> None:
        self.sites, self.site_of = np.unique(_as_complex(points), return_inverse=True)
        self.tree = KDTree(_as_xy(self.sites), balanced_tree=False)

    def _distances(self, sites: np.ndarray, rank: int) -> np.ndarray:
        """Give the distance from each site to its neighbour of that rank, or last."""
        sites, repeats = np.unique(sites, return_inverse=True)
        k = [min(rank + 1, len(self.sites))]
        return self.tree.query(self.tree.data[sites], k)[0][repeats, 0]

    def _radii(self, pairs: np.ndarray) -> np.ndarray:
        """Give how far from each pair of points the land is not yet empty."""
        radii = self._distances(self.site_of[pairs].ravel(), _NEIGHBOURS)
        return np.maximum(radii[::2], radii[1::2])

    def _outline(self) -> shapely.Polygon:
        """Widen the convex hull by half a spacing, which on a grid is its cells."""
        some = np.arange(0, len(self.sites), 1 + len(self.sites) // _SAMPLE)
        hull = shapely.linestrings(self.tree.data).convex_hull
        margin = np.median(self._distances(some, 1)) / 2
        outline = hull.buffer(margin, cap_style="square", join_style="mitre")
        shapely.prepare(outline)
        return outline

    def _spans(self, ends: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Find the stretch of each bisector to which no third site is nearer.

        An end that is nearer to a third site moves in to where the three are equally
        far. Cells are convex, so what lies between two good ends is good.
        """
        one, other = self.sites[ends].T
        middle, across = (one + other) / 2, _across(other - one)
        half = abs(other - one) / 2
        longest = np.sqrt(np.maximum(radii, 2 * half) ** 2 - half**2)
        spans = np.outer(np.where(half > 0, longest, 0), [-1.0, 1.0])
        for end, outward in enumerate([-1, 1]):
            at = np.flatnonzero(spans[:, 0] < spans[:, 1])
            while len(at):
                tip = spans[at, end]
                nearest = self.tree.query(_as_xy(middle[at] + tip * across[at]))[1]
                # Seen from the middle, with the bisector as the real axis.
                third = (self.sites[nearest] - middle[at]) / across[at]
                excess = abs(third) ** 2 - half[at] ** 2
                cut = np.full(len(at), -outward * np.inf)
                np.divide(excess / 2, third.real, cut, where=outward * third.real > 0)
                is_nearer = 2 * tip * third.real - excess > _ROUNDING * half[at] ** 2
                is_nearer &= (ends[at] != nearest[:, None]).all(axis=1)
                # With rounding, only a move inwards makes sure that this stops.
                is_nearer &= outward * cut < outward * tip
                at = at[is_nearer]
                spans[at, end] = cut[is_nearer]
                at = at[spans[at, 0] < spans[at, 1]]
        return spans

    def edges(self, pairs: np.ndarray) -> np.ndarray:
        """Give the segment that each pair's cells share, or NaN."""
        one, other = self.sites[self.site_of[pairs]].T
        middle, step, radii = (one + other) / 2, other - one, self._radii(pairs)
        spans = self._spans(self.site_of[pairs], radii)
        spans[~(spans[:, 1] - spans[:, 0] > _ROUNDING * radii)] = np.nan
        edges = middle[:, None] + spans * _across(step)[:, None]
        if np.isnan(edges).all():
            return edges
        outline, shared = self._outline(), np.flatnonzero(~np.isnan(spans[:, 0]))
        is_inside = shapely.intersects_xy(outline, _as_xy(edges[shared]).reshape(-1, 2))
        leaving = shared[~is_inside.reshape(-1, 2).all(axis=1)]
        rest = shapely.intersection(
            shapely.linestrings(_as_xy(edges[leaving])), outline
        )
        is_left = shapely.length(rest) > _ROUNDING * radii[leaving]
        edges[leaving] = np.nan
        for end in (0, -1):
            tips = shapely.get_coordinates(shapely.get_point(rest[is_left], end))
            edges[leaving[is_left], end] = _as_complex(tips)
        return edges

    def segments(self, pairs: np.ndarray) -> np.ndarray:
        """Give each pair's edge, or a short bisector if their cells share none."""
        segments = self.edges(pairs)
        is_apart = np.isnan(segments[:, 0])
        one, other = self.sites[self.site_of[pairs[is_apart]]].T
        widths = self._radii(pairs[is_apart]) / 2
        segments[is_apart] = _ticks((one + other) / 2, other - one, widths)
        return segments


def voronoi_edges(points: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """List the ends of the edges that pairs of points' cells share on the map."""
    edges = _Cells(points).edges(pairs)
    return _as_xy(edges[~np.isnan(edges[:, 0])])


def _outline_edges(shapes: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Give the polygons' distinct straight edges, and which polygon has which."""
    parts, part_of = shapely.get_parts(shapes, return_index=True)
    rings, ring_of = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    vertex, vertices = pd.factorize(_as_complex(xy))
    at = np.flatnonzero((ring[:-1] == ring[1:]) & (vertex[:-1] != vertex[1:]))
    ends = np.sort([vertex[at], vertex[at + 1]], axis=0)
    edge, keys = pd.factorize(ends[0] * len(vertices) + ends[1])
    held = np.ones(len(at), bool), (part_of[ring_of[ring[at]]], edge)
    edges = vertices[np.column_stack(np.divmod(keys, len(vertices)))]
    return edges, sparse.csr_array(held, shape=(len(shapes), len(edges)))


def _joined(lines: np.ndarray, owners: np.ndarray, n: int) -> np.ndarray:
    """Join each owner's lines end to end; None for an owner that has none."""
    order, joined = np.argsort(owners, kind="stable"), np.full(n, None)
    if len(lines):
        shapely.multilinestrings(lines[order], indices=owners[order], out=joined)
    return shapely.line_merge(joined)


def _chosen_edges(edges: np.ndarray, held: sparse.csr_array) -> np.ndarray:
    """Give for each row the line that its edges make."""
    row, edge = held.nonzero()
    return _joined(shapely.linestrings(_as_xy(edges[edge])), row, held.shape[0])


def _side_by_side(
    outlines: np.ndarray, pairs: np.ndarray, tolerances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the stretches of first outlines that are close to second, and their pair."""
    at = np.flatnonzero(shapely.is_geometry(outlines[pairs]).all(axis=1))
    others, other = np.unique(pairs[at, 1], return_inverse=True)
    strips = shapely.buffer(
        outlines[others], tolerances[others], cap_style="flat", join_style="bevel"
    )
    close = shapely.intersection(outlines[pairs[at, 0]], strips[other])
    parts, part_of = shapely.get_parts(shapely.line_merge(close), return_index=True)
    pair = at[part_of]
    is_long = shapely.length(parts) > _CORNER * tolerances[pairs[pair, 1]]
    return parts[is_long], pair[is_long]


def _shared_edges(shapes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Give the border that each pair of polygons shares, or None.

    Edges that both have are matched by their ends. Only those that no other polygon
    has are searched for borders that were drawn twice.
    """
    copy_of = pd.factorize(shapely.to_wkb(shapes))[0]
    shapes, pairs = shapes[np.unique(copy_of, return_index=True)[1]], copy_of[pairs]
    tolerances, bounds = LOOSE * np.sqrt(shapely.area(shapes)), shapely.bounds(shapes)
    # The larger polygon comes second, and sets the tolerance.
    is_swapped = tolerances[pairs[:, 0]] > tolerances[pairs[:, 1]]
    pairs = np.where(is_swapped[:, None], pairs[:, ::-1], pairs)
    tolerances = np.minimum(tolerances, np.median(tolerances))
    one, other = bounds[pairs[:, 0]], bounds[pairs[:, 1]]
    gaps = np.maximum(one[:, :2] - other[:, 2:], other[:, :2] - one[:, 2:]).max(axis=1)
    near = np.flatnonzero((gaps <= tolerances[pairs[:, 1]]) & (np.ptp(pairs, 1) > 0))

    edges, held = _outline_edges(shapes)
    pair, edge = (held[pairs[near, 0]] * held[pairs[near, 1]]).nonzero()
    is_open = held.sum(axis=0) == 1
    outlines = _chosen_edges(edges[is_open], held[:, is_open])
    stretches, stretch_of = _side_by_side(outlines, pairs[near], tolerances)
    lines = np.append(shapely.linestrings(_as_xy(edges[edge])), stretches)
    return _joined(lines, near[np.append(pair, stretch_of)], len(pairs))


def _segments_between(shapes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Give a short segment across the gap or the corner between two polygons."""
    (one, other), centres = pairs.T, shapely.centroid(shapes)
    # The exact shortest line would compare every edge with every other.
    facing = shapely.get_point(shapely.shortest_line(shapes[one], centres[other]), 0)
    gaps = shapely.get_coordinates(shapely.shortest_line(facing, shapes[other]))
    places = _as_complex(shapely.get_coordinates(centres))
    widths = np.sqrt(shapely.area(shapes))[pairs].min(axis=1)
    middles = _as_complex(gaps).reshape(-1, 2).mean(axis=1)
    return _ticks(middles, places[other] - places[one], widths)


def _unprojected(
    segments: np.ndarray, plane: gpd.GeoSeries, units: gpd.GeoSeries, beside: np.ndarray
) -> np.ndarray:
    """Make lines of segments on the plane, each beside a unit, in the units' CRS."""
    lines = shapely.linestrings(_as_xy(segments))
    if not is_geographic(units):
        return lines
    ends = shapely.get_coordinates(
        gpd.GeoSeries(lines, crs=plane.crs).to_crs(units.crs)
    )
    # A line stays on its unit's side of the antimeridian, and so in one piece.
    longitudes = centroids(units.representative_point())[beside, 0].repeat(2)
    ends[:, 0] += 360 * np.round((longitudes - ends[:, 0]) / 360)
    return shapely.linestrings(ends.reshape(-1, 2, 2))


def _between_polygons(units: gpd.GeoSeries, pairs: np.ndarray) -> np.ndarray:
    used, ends = np.unique(pairs.ravel(), return_inverse=True)
    units, pairs = units.iloc[used], ends.reshape(-1, 2)
    # Outlines are straight, and meet, in the coordinates in which they were drawn.
    lines = _shared_edges(unwrap(units).to_numpy(), pairs)
    is_beyond = shapely.bounds(lines)[:, 0] > units.total_bounds[2]
    lines[is_beyond] = shapely.transform(lines[is_beyond], lambda xy: xy - [360, 0])
    is_apart = shapely.is_missing(lines)
    if is_apart.any():
        plane, apart = flatten(units), pairs[is_apart]
        segments = _segments_between(plane.to_numpy(), apart)
        lines[is_apart] = _unprojected(segments, plane, units, apart[:, 0])
    return lines


def _between_points(units: gpd.GeoSeries, pairs: np.ndarray) -> np.ndarray:
    plane = flatten(units)
    segments = _Cells(centroids(plane)).segments(pairs)
    return _unprojected(segments, plane, units, pairs[:, 0])


def link_lines(geometry: gpd.GeoSeries, pairs: np.ndarray) -> gpd.GeoSeries:
    """Give the line between each pair of units.

    For polygons it is their shared border, also across a hairline gap or overlap. For
    points, and the centroids of anything else, it is their Voronoi edge, without what
    lies off the map or far out in empty land. Units that share no such line get a short
    one across their link.

    Parameters
    ----------
    geometry : geopandas.GeoSeries
        All the units.
    pairs : numpy.ndarray
        A row of two positions for each link.

    Returns
    -------
    geopandas.GeoSeries
        A line for each pair, in the units' CRS; None where either has no geometry.
    """
    geometry = require_geometry(gpd.GeoDataFrame(geometry=geometry.array), "A line")
    pairs = np.sort(np.asarray(pairs, dtype=np.intp).reshape(-1, 2), axis=1)
    located, lines = is_located(geometry), np.full(len(pairs), None)
    is_drawn = located[pairs].all(axis=1)
    if is_drawn.any():
        units, positions = geometry[located], np.cumsum(located) - 1
        between = _between_polygons if are_polygons(units) else _between_points
        lines[is_drawn] = between(units, positions[pairs[is_drawn]])
    return gpd.GeoSeries(lines, crs=geometry.crs)
