"""Reading a Shapefile, or a dBase table by itself."""

import struct
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..table import Table
from .decoding import WINDOWS_WESTERN, note_assumed_code_page
from .layers import open_layer, read_layer, require_signature
from .source import Layer, Source, reading_as

_FILE_CODE = (9994).to_bytes(4, "big")


def open_shapefile(source: Source) -> Layer:
    for suffix in (".shx", ".dbf"):
        if find_part(source.path, suffix) is None:
            raise ValueError(
                f"{source} lacks its {suffix} file; keep a Shapefile's parts together"
            )
    return _open("a Shapefile", source)


def open_dbase(source: Source) -> Layer:
    """Open a table. GDAL adds the shapes, if it is part of a Shapefile."""
    with reading_as("a dBase table", source):
        require_signature(source.path, rb".{12}\0")
    return _open("a dBase table", source)


def find_part(path: Path, suffix: str) -> Path | None:
    if path.suffix.lower() == suffix:
        return path
    spellings = map(path.with_suffix, (suffix, suffix.upper()))
    return next(filter(Path.exists, spellings), None)


def check_whole(path: Path) -> None:
    """Refuse cut-off files, whose last rows GDAL would lose without a word."""
    for part in filter(None, (find_part(path, ".shp"), find_part(path, ".shx"))):
        with part.open("rb") as file:
            header = file.read(28)
        declared_bytes = 2 * int.from_bytes(header[24:], "big")
        if not header.startswith(_FILE_CODE) or part.stat().st_size < declared_bytes:
            raise ValueError(f"the {part.suffix} file is damaged or cut short")
    if dbf := find_part(path, ".dbf"):
        with dbf.open("rb") as file:
            n_rows, header_bytes, row_bytes = struct.unpack("<4xIHH", file.read(12))
        if dbf.stat().st_size < header_bytes + n_rows * row_bytes:
            raise ValueError("the .dbf file is cut short")


def _open(kind: str, source: Source) -> Layer:
    with reading_as(kind, source):
        check_whole(source.path)
    return open_layer(kind, source, partial(_read, source))


def _read(source: Source, dataset: str, **options: Any) -> Table:
    if source.encoding:
        return read_layer(dataset, encoding=source.encoding, **options)
    with suppress(pa.ArrowInvalid, UnicodeDecodeError):
        return read_layer(dataset, **options)
    table = read_layer(dataset, encoding=WINDOWS_WESTERN, **options)
    texts = [*table.frame.columns, *map(str, table.frame.to_numpy().flat)]
    note_assumed_code_page(source, " ".join(texts))
    return table
