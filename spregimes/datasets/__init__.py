"""Four real data sets, and a simulator."""

from ._baltimore import load_baltimore
from ._georgia import load_georgia
from ._king_county import KING_COUNTY_REGRESSORS, load_king_county
from ._simulate import make_regimes
from ._us_income import load_us_income

__all__ = [
    "KING_COUNTY_REGRESSORS",
    "load_baltimore",
    "load_georgia",
    "load_king_county",
    "load_us_income",
    "make_regimes",
]
