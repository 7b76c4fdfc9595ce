"""Reading a Shapefile, loose or zipped."""

import shutil
import struct
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

import pyarrow as pa
import pyogrio

from ..table import Table
from .decoding import WINDOWS_WESTERN, note_assumed_code_page
from .layers import read_layer
from .source import Source, choose_layer, list_archive, reading_as

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_ZIPPED = "a zipped Shapefile"
_FILE_CODE = (9994).to_bytes(4, "big")


def read_shapefile(source: Source) -> Table:
    return _read(source, source.path.absolute())


def read_zipped_shapefile(source: Source) -> Table:
    members = list_archive(_ZIPPED, source.path)
    # macOS adds a "._" twin of each file.
    paths = [
        path
        for path in map(PurePosixPath, members)
        if path.suffix.lower() == ".shp" and not path.name.startswith("._")
    ]
    if not paths:
        raise ValueError(f"{source.path} holds no .shp file; unzip it and name a file")
    layers = {path.stem: path for path in paths}
    if len(layers) < len(paths):
        layers = {str(path.with_suffix("")): path for path in paths}

    with tempfile.TemporaryDirectory() as scratch:

        def unpack(layer: str) -> Path:
            return _unpack(
                source.path, layers[layer], Path(tempfile.mkdtemp(dir=scratch))
            )

        def columns_of(layer: str) -> list[str]:
            with reading_as(_ZIPPED, source.path):
                return list(pyogrio.read_info(unpack(layer))["fields"])

        return _read(source, unpack(choose_layer(source, list(layers), columns_of)))


def _unpack(archive_path: Path, shp: PurePosixPath, folder: Path) -> Path:
    """Copy one Shapefile's parts, under names of our own, into ``folder``."""
    with reading_as(_ZIPPED, archive_path), zipfile.ZipFile(archive_path) as archive:
        for member in archive.namelist():
            path = PurePosixPath(member)
            suffix = path.suffix.lower()
            if suffix in _PARTS and path.with_suffix(shp.suffix) == shp:
                target = folder / f"layer{suffix}"
                with archive.open(member) as packed, target.open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
    return folder / "layer.shp"


def _require_part(source: Source, shp: Path, suffix: str) -> Path:
    for part in map(shp.with_suffix, (suffix, suffix.upper())):
        if part.exists():
            return part
    raise ValueError(
        f"{source.path} lacks its {suffix} file; keep a Shapefile's parts together"
    )


def _read(source: Source, shp: Path) -> Table:
    _require_part(source, shp, ".shx")
    dbf = _require_part(source, shp, ".dbf")
    with reading_as("a Shapefile", source.path):
        _check_whole(shp, dbf)
        if source.encoding:
            return read_layer(shp, encoding=source.encoding)
        with suppress(pa.ArrowInvalid, UnicodeDecodeError):
            return read_layer(shp)
        table = read_layer(shp, encoding=WINDOWS_WESTERN)
    texts = [*table.frame.columns, *map(str, table.frame.to_numpy().flat)]
    note_assumed_code_page(source.path, " ".join(texts))
    return table


def _check_whole(shp: Path, dbf: Path) -> None:
    """Refuse cut-off files, whose last rows GDAL would lose without a word."""
    with shp.open("rb") as file:
        header = file.read(28)
    declared_bytes = 2 * int.from_bytes(header[24:], "big")
    if not header.startswith(_FILE_CODE) or shp.stat().st_size < declared_bytes:
        raise ValueError("the .shp file is damaged or cut short")
    with dbf.open("rb") as file:
        n_rows, header_bytes, row_bytes = struct.unpack("<4xIHH", file.read(12))
    if dbf.stat().st_size < header_bytes + n_rows * row_bytes:
        raise ValueError("the .dbf file is cut short")
