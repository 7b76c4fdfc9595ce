"""Reading users' files, as they really save them."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from ..systems import is_undefined
from ..table import Table
from .archives import open_gzip, open_zip
from .formats import open_file
from .source import Layer, Source, require_file

__all__ = ["Layer", "Source", "read_table"]

_ARCHIVES = {".zip": open_zip, ".kmz": open_zip, ".gz": open_gzip}


def read_table(
    source: Source, check: Callable[[Layer], None] = lambda _: None
) -> Table:
    """Read a file. ``check`` may refuse it by its header, and again by its size."""
    require_file(source)
    open_archive = _ARCHIVES.get(source.path.suffix.lower())
    with tempfile.TemporaryDirectory() as scratch:
        if open_archive:
            layer = open_archive(source, Path(scratch))
        else:
            layer = open_file(source)
        if layer.columns:
            check(layer)
        table = layer.read()
    if len(table.frame) == 0:
        raise ValueError(f"{source} has no rows of data")
    check(Layer.of(table))
    if table.geometry is not None and is_undefined(table.geometry.crs):
        table.geometry = table.geometry.set_crs(None, allow_override=True)
    return table
