"""Reading Stata's .dta files."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

from ..notes import quote, warn
from ..table import Table
from .decoding import WINDOWS_WESTERN, note_assumed_code_page, utf8_or_windows
from .source import Layer, Source, reading_as

_KIND = "a Stata file"
# Stata 14 brought format 118, and with it UTF-8.
_UNICODE_FORMAT = re.compile(rb"<stata_dta><header><release>1(1[89]|[2-9]\d)")
_EPOCH = pd.Timestamp("1960-01-01")


def open_stata(source: Source) -> Layer:
    with reading_as(_KIND, source), source.path.open("rb") as file:
        is_unicode = _UNICODE_FORMAT.match(file.read(40))
        file.seek(0)
        names = list(pd.read_stata(file, iterator=True).variable_labels())
    # The encoding of an old file's names may show only in the rest of its text.
    if not is_unicode and not all(map(str.isascii, names)):
        return Layer.of(_read(source, is_unicode=False))
    return Layer(names, lambda: _read(source, bool(is_unicode)))


def _read(source: Source, is_unicode: bool) -> Table:
    """Read the values as Stata holds them, with any labels and dates beside them."""
    with reading_as(_KIND, source), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values = _read_frame(source)
        labels = _labels(source)
    if labels is None:
        warn(f"{source} gives one label to several values, so its labels were ignored")
    labels, dates = labels or {}, _dates(source, values)
    # A new file has old text if nobody ran Stata's `unicode translate` on it.
    if not is_unicode or any(each.category is UnicodeWarning for each in caught):
        decode = _decoder(source, values, labels)
        labels = {decode(n): each.map(decode) for n, each in labels.items()}
        dates = {decode(name): each for name, each in dates.items()}
        values = values.rename(columns=decode)
        for name in values.select_dtypes(exclude="number"):
            values[name] = values[name].map(decode)
    shown = dates | {
        name: each
        for name, each in labels.items()
        if each.count() == values[name].count()
    }
    codes = {name: values[name] for name in (*labels, *dates)}
    return Table(values.assign(**shown), codes=codes, labels=labels)


def _read_frame(source: Source, **conversions: Any) -> pd.DataFrame:
    options = {"convert_dates": False, "convert_categoricals": False} | conversions
    return pd.read_stata(source.path.absolute(), order_categoricals=False, **options)


def _labels(source: Source) -> dict[str, pd.Series] | None:
    """Give each labelled variable's labels, with gaps for the values that have none."""
    try:
        labelled = _read_frame(source, convert_categoricals=True)
    except ValueError:
        return None
    labels = {}
    for name, column in labelled.select_dtypes("category").items():
        if words := [each for each in column.cat.categories if isinstance(each, str)]:
            labels[name] = column.cat.set_categories(words)
    return labels


def _dates(source: Source, values: pd.DataFrame) -> dict[str, pd.Series]:
    """Give the days and clock times. Weeks, months, quarters and years are no instants.

    pandas does not tell a variable's format, so it is known by what its numbers count.
    """
    dates = {}
    # Where a number is beyond the calendar, all are left as numbers.
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        converted = _read_frame(source, convert_dates=True)
        for name, column in converted.select_dtypes("datetime").items():
            seconds = (column - _EPOCH.as_unit("s")).dt.total_seconds()
            for count in (seconds / 86_400, seconds * 1000):
                if (count - values[name]).abs().max() < 1:
                    dates[name] = column
    return dates


def _decoder(
    source: Source, values: pd.DataFrame, labels: dict[str, pd.Series]
) -> Callable[[str], str]:
    """Give the way to the true text from pandas', which takes bytes for Latin-1."""
    columns = [column for _, column in values.select_dtypes(exclude="number").items()]
    texts = [*values.columns]
    texts += [text for each in (*columns, *labels.values()) for text in each.dropna()]
    raw = {}
    for text in dict.fromkeys(text for text in texts if not text.isascii()):
        with suppress(UnicodeEncodeError):
            raw[text] = text.encode("latin-1")
    encoding = source.encoding or utf8_or_windows(b" ".join(raw.values()))
    decoded = {}
    for text, data in raw.items():
        with suppress(UnicodeDecodeError):
            decoded[text] = data.decode(encoding)
    if invalid := [text for text in raw if text not in decoded]:
        warn(
            f"{source}: {len(invalid)} text(s) such as {quote(invalid[0])} are not "
            f"valid {encoding}, and were read as Latin-1; give the right --encoding"
        )
    if not source.encoding and encoding == WINDOWS_WESTERN:
        note_assumed_code_page(source, " ".join(decoded.values()))
    return lambda text: decoded.get(text, text)
