"""The paper's two real data sets, and its simulator."""

from ._georgia import load_georgia
from ._king_county import KING_COUNTY_REGRESSORS, load_king_county
from ._simulate import make_regimes

__all__ = ["KING_COUNTY_REGRESSORS", "load_georgia", "load_king_county", "make_regimes"]
