"""Contiguity from the geometry, where the weights link nearly everyone."""

import numpy as np
from scipy import sparse

from ..._messages import InputError, Option, Part, warn
from .geometry import are_points, are_polygons, is_located, require_geometry
from .islands import find_pieces, shortest_bridges
from .neighbours import NeighbourRule
from .sites import Sites
from .weights import is_dense, pairs_to_matrix


def _has_geometry(sites: Sites, kept: np.ndarray) -> bool:
    return sites.geometry is not None and bool(is_located(sites.geometry)[kept].all())


def _from_geometry(sites: Sites, kept: np.ndarray) -> tuple[sparse.csr_array, int]:
    """Give the default neighbours in one piece, and the count of links to islands."""
    shapes = require_geometry(sites.frame, "Finding borders").iloc[kept]
    has_default = are_polygons(shapes) or are_points(shapes)
    links = NeighbourRule(None if has_default else "delaunay").build(shapes)
    pieces, is_main = find_pieces(links)
    if is_main.all():
        return links, 0
    pairs = shortest_bridges(shapes, pieces, is_main).pairs
    return links + pairs_to_matrix(pairs, len(kept)), len(pairs)


def contiguity(
    links: sparse.csr_array, sites: Sites, kept: np.ndarray, is_required: bool
) -> sparse.csr_array:
    """Give the graph on which regimes must be connected: as a rule, the links.

    Where these say nothing of borders and there is no geometry either, that is refused
    if contiguity ``is_required``, and else remarked on.
    """
    if not is_dense(links):
        return links
    fact: tuple[Part, ...] = (
        f"The weights link a unit to {links.nnz / len(kept):,.0f} of the "
        f"{len(kept) - 1:,} others on average, so they say nothing of borders. ",
    )
    if _has_geometry(sites, kept):
        links, n_bridges = _from_geometry(sites, kept)
        islands = f", with {n_bridges:,} link(s) to attach islands" * bool(n_bridges)
        warn(
            *fact,
            f"Regimes are kept contiguous by the geometry instead{islands}. Any ",
            Option("dependence"),
            " still uses the weights.",
        )
        return links
    remedy = "Give every unit a geometry, or use weights with fewer neighbours."
    if is_required:
        raise InputError(*fact, remedy)
    warn(*fact, "Regimes may be scattered over the map. ", remedy)
    return links
