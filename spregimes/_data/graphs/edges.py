"""Which polygons share a border, even if it was drawn twice, with other vertices.

Edges that two polygons have in common are matched by their ends. Only the others, which
on a clean map are its outline, are searched for stretches that run side by side.
"""

from typing import NamedTuple, Self

import numpy as np
import shapely
from scipy import sparse

from .. import limits
from .weights import pairs_to_matrix, symmetric

# The widest gap or overlap, as a share of a typical polygon's width. It is narrower
# between polygons that are drawn exactly, where a gap is more likely a strait.
LOOSE, _TIGHT = 1e-2, 1e-3
# A stretch is this many times as long as it is wide. Anything shorter is a corner.
_STRETCH = 10
_EDGES_AT_ONCE = 50_000


def _scramble(bits: np.ndarray) -> np.ndarray:
    """Mix 64 bits so that sums of different values practically never agree."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # those of SplitMix64
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


class _Edges(NamedTuple):
    """Straight edges, with their ends as complex numbers, and the polygon of each."""

    start: np.ndarray
    end: np.ndarray
    owner: np.ndarray

    @classmethod
    def of(cls, shapes: np.ndarray) -> Self:
        is_plain = shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON
        is_plain &= shapely.get_num_interior_rings(shapes) == 0
        parts, part_of = shapely.get_parts(shapes[~is_plain], return_index=True)
        rings, ring_of = shapely.get_rings(parts, return_index=True)
        owners = np.append(
            np.flatnonzero(is_plain), np.flatnonzero(~is_plain)[part_of[ring_of]]
        ).astype(np.int32)
        rings = np.append(shapes[is_plain], rings)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        points = (xy + 0.0).view(complex).ravel()  # the sum turns -0.0 into 0.0
        at = np.flatnonzero((ring[:-1] == ring[1:]) & (points[:-1] != points[1:]))
        return cls(points[at], points[at + 1], owners[ring[at]])

    def take(self, which: np.ndarray) -> "_Edges":
        return _Edges(*(values[which] for values in self))

    def boxes(self, margin: np.ndarray) -> np.ndarray:
        ends = np.array([self.start, self.end])
        x, y = np.sort(ends.real, axis=0), np.sort(ends.imag, axis=0)
        return shapely.box(x[0] - margin, y[0] - margin, x[1] + margin, y[1] + margin)


def _point_keys(points: np.ndarray) -> np.ndarray:
    x, y = points.view(np.uint64).reshape(-1, 2).T
    return _scramble(_scramble(x) + y)


class _Groups(NamedTuple):
    """The positions of keys in sorted order, and where each run of equals starts."""

    order: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> Self:
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order])) + 1
        return cls(order, np.concatenate([[0], starts, [len(keys)]]).astype(np.int32))

    def links(self, owner: np.ndarray, n: int) -> sparse.csr_array:
        """Link the owners of equal keys."""
        # A stack of equal polygons has each link once for every edge.
        n_pairs = np.sum(np.diff(self.bounds).astype(float) ** 2) - len(owner)
        limits.check_links(int(n_pairs * n / len(owner)), n)
        held = (np.ones(len(owner), bool), owner[self.order], self.bounds)
        incidence = sparse.csr_array(held, shape=(len(self.bounds) - 1, n))
        return symmetric(sparse.csr_array(incidence.T @ incidence))

    def differ(self, values: np.ndarray) -> np.ndarray:
        """Tell for each key whether its equals come with different values."""
        values, starts = values[self.order], self.bounds[:-1]
        low, high = (f.reduceat(values, starts) for f in (np.minimum, np.maximum))
        found = np.empty(len(values), bool)
        found[self.order] = (low != high).repeat(np.diff(self.bounds))
        return found


def _side_by_side(
    one: _Edges, other: _Edges, tolerance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give how far two edges run within the tolerance, and their widest gap there."""
    # In these coordinates the first edge runs from zero along the real axis.
    length = np.abs(one.end - one.start)
    turn = np.conj(one.end - one.start) / length
    start, step = (other.start - one.start) * turn, (other.end - other.start) * turn
    with np.errstate(divide="ignore", invalid="ignore"):  # parallel, or at right angles
        along = np.array([-start.real, length - start.real]) / step.real
        across = np.array([-tolerance - start.imag, tolerance - start.imag]) / step.imag
    first = np.maximum(along.min(axis=0), across.min(axis=0)).clip(0, 1)
    last = np.minimum(along.max(axis=0), across.max(axis=0)).clip(0, 1)
    width = np.abs(start.imag + np.array([first, last]) * step.imag).max(axis=0)
    return np.where(last > first, (last - first) * np.abs(step.real), 0), width


def _stretches(edges: _Edges, sizes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """List the pairs of polygons whose edges run side by side.

    A pair's tolerance is the larger of their ``shares`` of the smaller of their sizes.
    """
    boxes, n = edges.boxes((sizes * shares)[edges.owner]), len(sizes)
    tree, ends, scores = shapely.STRtree(boxes), [], []
    for first in range(0, len(boxes), _EDGES_AT_ONCE):
        i, j = tree.query(boxes[first : first + _EDGES_AT_ONCE])
        is_pair = edges.owner[i + first] < edges.owner[j]
        one, other = edges.take(i[is_pair] + first), edges.take(j[is_pair])
        pair = np.array([one.owner, other.owner])
        tolerance = sizes[pair].min(axis=0) * shares[pair].max(axis=0)
        length, width = _side_by_side(one, other, tolerance)
        is_near = length > 0
        length, width = (v[is_near] / tolerance[is_near] for v in (length, width))
        # A score of one makes a link. The narrower the gap, the less length it takes.
        score = np.maximum(length / _STRETCH, length - _STRETCH * width)
        scores.append(np.where(width < 1e-5, length * _STRETCH, score))
        ends.append(pair[:, is_near])
    total = sparse.csr_array((np.hstack(scores), tuple(np.hstack(ends))), shape=(n, n))
    return np.column_stack((total > 1).nonzero())


def _around_the_globe(edges: _Edges, margin: float) -> _Edges:
    """Repeat the eastern rim of a map of the world beside its western one."""
    seam = min(edges.start.real.min(), edges.end.real.min()) + 360 - margin
    rim = edges.take(np.minimum(edges.start.real, edges.end.real) >= seam)
    copy = (rim.start - 360, rim.end - 360, rim.owner)
    return _Edges(*map(np.append, edges, copy))


def typical_width(shapes: np.ndarray) -> float:
    """Give the side of a square with the median area."""
    return float(np.sqrt(np.median(shapely.area(shapes))))


def border_links(
    shapes: np.ndarray, *, corners: bool, in_degrees: bool
) -> sparse.csr_array:
    """Link polygons that share a stretch of border or, with ``corners``, a vertex."""
    n, edges = len(shapes), _Edges.of(shapes)
    if not len(edges.owner):
        return sparse.csr_array((n, n), dtype=bool)
    vertex_keys = _point_keys(edges.start)
    keys = vertex_keys + _point_keys(edges.end)
    groups = _Groups.of(keys)
    links = (_Groups.of(vertex_keys) if corners else groups).links(edges.owner, n)

    # An edge that is shared only with copies of its own polygon is still open.
    outlines = np.zeros(n, np.uint64)
    np.add.at(outlines, edges.owner, keys)
    is_closed = groups.differ(outlines[edges.owner])
    if is_closed.all():
        return links
    shares = np.full(n, LOOSE)
    shares[edges.owner[is_closed]] = _TIGHT
    typical = typical_width(shapes)
    sizes = np.minimum(typical, _STRETCH * np.sqrt(shapely.area(shapes)))
    edges = edges.take(~is_closed)
    if in_degrees:
        edges = _around_the_globe(edges, LOOSE * typical)
    return links + pairs_to_matrix(_stretches(edges, sizes, shares), n)
