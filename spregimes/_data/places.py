"""Which of a panel's places the rows of another frame name."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd

from .._messages import Column, warn
from .columns.values import get_column
from .graphs.readings import spell_id
from .options import list_some
from .problem import Problem

_POINT_ZERO = re.compile(r"(?<=\d)\.0*$")
_MIDNIGHT = re.compile(r"[ T]00:00:00$")


def _spell(value: object) -> str:
    """Spell an id so that its type makes no difference."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    elif isinstance(value, np.floating):
        value = float(value)
    elif isinstance(value, Decimal):
        value = f"{value:f}"
    return spell_id(_MIDNIGHT.sub("", _POINT_ZERO.sub("", spell_id(value))))


def _as_objects(ids: pd.Index) -> pd.Index:
    # pandas would compare long integers with floats after rounding them.
    return pd.Index(ids.tolist(), dtype=object, tupleize_cols=False)


def _kind(ids: pd.Index) -> str:
    kind = pd.api.types.infer_dtype(ids)
    is_number = kind in ("integer", "floating", "mixed-integer-float", "decimal")
    return "numbers" if is_number else {"string": "text"}.get(kind, f"{kind} values")


def _by_spelling(fitted: pd.Index, ids: pd.Index) -> np.ndarray:
    """Find each id among the fitted ones; -1 unless just one is spelt like it."""
    spellings = pd.Index(map(_spell, fitted), dtype=object)
    distinct = np.flatnonzero(~spellings.duplicated(keep=False))
    found = spellings[distinct].get_indexer([_spell(value) for value in ids])
    return np.append(distinct, -1)[found]


def known_places(problem: Problem, new: pd.DataFrame) -> np.ndarray:
    """Give the unit of each new row that names one of a panel's places, or else -1.

    An id of another type is matched by its spelling: 1001, 1001.0 and "01001" agree.
    """
    if problem.units is None or problem.place_name not in new.columns:
        return np.full(len(new), -1)
    codes, ids = pd.factorize(get_column(new, problem.place_name))
    fitted, ids = _as_objects(problem.unit_ids), _as_objects(ids)
    units = fitted.get_indexer(ids)
    if len(unknown := np.flatnonzero(units < 0)):
        alike = _by_spelling(fitted, ids[unknown])
        kinds = _kind(ids[unknown]), _kind(fitted)
        if kinds[0] != kinds[1] or kinds[0].startswith("mixed"):
            units[unknown] = alike
            doubtful = unknown[alike < 0]
            why = f"they are {kinds[0]}, and the fitted ids are {kinds[1]}"
        else:
            doubtful = unknown[alike >= 0]
            why = "they differ from fitted ids only by zeros or spaces"
        if len(doubtful):
            warn(
                f"{len(doubtful):,} id(s) in column ",
                Column(problem.place_name),
                f" are taken for new places ({list_some(ids[doubtful])}), but {why}. "
                "If they name fitted places, write them as in the fitted data.",
            )
    return np.append(units, -1)[codes]
