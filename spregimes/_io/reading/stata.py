"""Reading Stata's .dta files."""

import pandas as pd

from ..notes import warn
from ..table import Table
from .source import Layer, Source, reading_as


def open_stata(source: Source) -> Layer:
    with reading_as("a Stata file", source), source.path.open("rb") as file:
        columns = list(pd.read_stata(file, iterator=True).variable_labels())
    return Layer(columns, lambda: _read(source))


def _read(source: Source) -> Table:
    """Read a variable as categories if every value has a label, else as numbers."""
    path = source.path.absolute()
    with reading_as("a Stata file", source):
        frame = pd.read_stata(path, convert_categoricals=False)
    try:
        labelled = pd.read_stata(path, order_categoricals=False)
    except ValueError:
        warn(f"{source} gives one label to several values, so its labels were ignored")
        return Table(frame)
    categories = {
        name: column
        for name, column in labelled.select_dtypes("category").items()
        if all(isinstance(label, str) for label in column.cat.categories)
    }
    codes = {name: frame[name] for name in categories}
    return Table(frame.assign(**categories), codes=codes)
