"""Numbers that stand for a missing value, such as -9999."""

import re
from collections.abc import Hashable

import numpy as np

from ..._messages import Advice, Column, warn

# Runs of nines, the US census's runs of other digits, and the ends of integer types.
_CODE = re.compile(
    r"-99(\.9+)?|-?9{3,}[789]?(\.9+)?|-([1-8])\3{3,}"
    r"|-3276[78]|32767|65535|-214748364[78]|2147483647|4294967295"
)
# Rasters and NetCDF fill with 1e20, 9.97e36 or 3.4e38.
_FILL = 1e18
# A code lies this many times the range of the other values away from them.
_FAR = 3


def _spell(value: float) -> str:
    """Write a value without the digits that single precision added to it."""
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < _FILL else f"{value:.7g}"


def _is_code(value: float) -> bool:
    return abs(value) >= _FILL or bool(_CODE.fullmatch(_spell(value)))


def warn_of_codes(name: Hashable, values: np.ndarray) -> None:
    """Name the usual codes that lie far from all other values of a complete column."""
    rest = values
    suspects: list[float] = []
    # The census uses several codes in one column, so they are peeled off in turn.
    for _ in range(8):
        ends = {float(end) for end in (rest.min(), rest.max()) if _is_code(end)}
        if not ends:
            break
        suspects += ends
        rest = rest[~np.isin(rest, list(ends))]
        if not len(rest):
            return
    else:
        return
    if not suspects:
        return
    low, high = rest.min(), rest.max()
    codes = [
        code
        for code in sorted(suspects)
        if max(low - code, code - high) > _FAR * (high - low) or code < 0 <= low
    ]
    if codes:
        warn(
            "Column ",
            Column(name),
            f" holds {' and '.join(map(_spell, codes))} in "
            f"{np.isin(values, codes).sum():,} row(s), far from its other values "
            f"({low:g} to {high:g}), and that is fitted as a number. If it is a code "
            "for missing data, ",
            Advice("mark_missing", 'replace it with NaN and pass missing="drop"'),
            ".",
        )
