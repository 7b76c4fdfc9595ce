"""Every way in which the ids of some weights could name the rows of a frame."""

from collections.abc import Collection, Hashable, Iterator

import numpy as np
import pandas as pd

ROW_ORDER = "the order of the rows"
_FIRST_VALUES = 20


def spell_id(value: object) -> str:
    """Spell an id so that 1001, 1001.0 and "01001" are the same."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = str(value).strip()
    return (text.lstrip("0") or "0") if text.isdigit() else text


class _Ids:
    """The ids of weights, to be looked up among the values of a column."""

    def __init__(self, ids: pd.Index) -> None:
        self.ids = ids
        self.keys = ids if ids.dtype.kind in "iu" else ids.map(spell_id)

    def could_start_with(self, values: list) -> bool:
        """Rule most columns out at a glance, by their first few values."""
        first = values[0]
        if not all(
            isinstance(value, str | int | float | np.number) for value in values
        ):
            return False
        if self.ids.dtype.kind in "iu" and not spell_id(first).lstrip("-").isdecimal():
            return False
        return len(set(values)) == len(values)

    def rows_in(self, values: pd.Index) -> np.ndarray | None:
        """Give the row of each id, if the values are the ids in some order."""
        if values.dtype == self.ids.dtype or values.dtype.kind in "iu":
            rows = _locate(self.ids, values)
            if rows is not None or self.ids.dtype.kind in "iu":
                return rows
        first = spell_id(values[0])
        if self.ids.dtype.kind in "iu":
            if not first.isdecimal() or int(first) not in self.ids:
                return None
            return _locate(self.ids.map(str), values.map(spell_id))
        return _locate(self.keys, values.map(spell_id)) if first in self.keys else None


def _locate(ids: pd.Index, values: pd.Index) -> np.ndarray | None:
    if values[0] not in ids or not values.is_unique or not ids.is_unique:
        return None
    rows = values.get_indexer(ids)
    return rows if (rows >= 0).all() else None


def _named_values(
    frame: pd.DataFrame, model_columns: Collection[Hashable], lookup: _Ids
) -> Iterator[tuple[str, pd.Index]]:
    """List the index, its levels and the columns that could hold ids."""
    yield "the index", frame.index.to_flat_index()
    if frame.index.nlevels > 1:
        for level in range(frame.index.nlevels):
            yield f"level {level} of the index", frame.index.get_level_values(level)
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        is_plain = dtype.kind in "iufOU" and dtype.name != "geometry"
        if is_plain and name not in model_columns:
            column = frame.iloc[:, position]
            if lookup.could_start_with(
                np.asarray(column.array[:_FIRST_VALUES]).tolist()
            ):
                values = np.asarray(column, float if dtype.kind == "f" else None)
                yield f"column {name!r}", pd.Index(values, tupleize_cols=False)


def find_readings(
    frame: pd.DataFrame,
    ids: pd.Index,
    model_columns: Collection[Hashable],
    can_verify: bool,
) -> dict[str, np.ndarray]:
    """Give, for each reading of the ids, the frame's row of each id.

    Readings that nothing in the frame suggests are offered only where geometry can
    verify them.
    """
    lookup, n = _Ids(ids), len(ids)
    readings = {}
    for name, values in _named_values(frame, model_columns, lookup):
        rows = lookup.rows_in(values)
        if rows is not None:
            readings[name] = rows

    in_order = np.arange(n)
    for first in (0, 1):
        rows = lookup.rows_in(pd.RangeIndex(first, first + n))
        # Weights that number rows by position list their ids in order.
        if rows is not None and (
            can_verify or not readings or (rows == in_order).all()
        ):
            readings["row numbers"] = rows
    if can_verify:
        readings[ROW_ORDER] = in_order
    return readings
