"""Borders as frames, with their lines."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from .._fitted.fit import Fit
from .._inference.borders import Borders, LinkEnds
from .._inference.posterior import Posterior
from .._messages import one_at_a_time
from .lines import link_lines


def lines_of(fit: Fit, links: LinkEnds) -> gpd.GeoSeries:
    """Give the line between the units of each link; None where there is no geometry."""
    if fit.problem.sites.geometry is None or not len(links.ones):
        crs = getattr(fit.problem.sites.geometry, "crs", None)
        return gpd.GeoSeries([None] * len(links.ones), crs=crs)
    lines = link_lines(
        fit.problem.unit_geometry("A border's line"), np.column_stack(links)
    )
    return lines.reset_index(drop=True)


@one_at_a_time()
def link_frame(fit: Fit, posterior: Posterior, least: float = 0.0) -> gpd.GeoDataFrame:
    """Make a row for each link whose probability is ``least`` or more."""
    links = LinkEnds.of(fit)
    probabilities = posterior.link_probabilities(*links)
    is_kept = probabilities >= least
    links, kept = LinkEnds(links.ones[is_kept], links.others[is_kept]), fit.problem.kept
    table = {"focal": kept[links.ones], "neighbor": kept[links.others]}
    table["probability"] = probabilities[is_kept]
    return gpd.GeoDataFrame(pd.DataFrame(table), geometry=lines_of(fit, links))


def _joined(lines: np.ndarray) -> shapely.Geometry | None:
    parts = shapely.get_parts(lines)
    return shapely.line_merge(shapely.multilinestrings(parts)) if len(parts) else None


@one_at_a_time()
def border_frame(borders: Borders, level: float, by_period: bool) -> gpd.GeoDataFrame:
    """Make a row for each pair of regimes that touch, or for each in each period."""
    lines, count = lines_of(borders.fit, borders.links), len(borders.pairs)
    shapes = lines.to_numpy()
    joined = [_joined(shapes[borders.which == number]) for number in range(count)]
    table = borders.table(level, by_period)
    repeated = [line for line in joined for _ in range(len(table) // count)]
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(repeated, crs=lines.crs))
