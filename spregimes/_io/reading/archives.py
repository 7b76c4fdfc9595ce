"""Unpacking zip and gzip files, under names of our own and within the size limits."""

import gzip
import shutil
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path, PurePosixPath

from ..table import fold
from .decoding import check_text_size
from .formats import FORMATS, format_of, open_file
from .source import (
    GEODATABASE,
    Layer,
    Source,
    check_unpacked_size,
    choose_layer,
    list_archive,
    reading_as,
    with_slashes,
)

_ZIP = "a zip file"
_SIDE_FILES = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".dbf": (".cpg",),
    ".tif": (".tfw", ".tif.aux.xml", ".tif.msk"),
    ".tiff": (".tfw", ".tiff.aux.xml", ".tiff.msk"),
}
_CHUNK_BYTES = 2**20


def open_gzip(source: Source, scratch: Path) -> Layer:
    suffix = Path(source.path.stem).suffix.lower()
    is_text = format_of(source, suffix).is_text
    check_size = check_text_size if is_text else check_unpacked_size
    target = scratch / f"layer{suffix}"
    with gzip.open(source.path) as packed, target.open("wb") as unpacked:

        def read_chunk() -> bytes:
            with reading_as("a gzip file", source):
                return packed.read(_CHUNK_BYTES)

        # The size that a gzip file declares cannot be trusted.
        for chunk in iter(read_chunk, b""):
            check_size(source, unpacked.tell() + len(chunk))
            unpacked.write(chunk)
    return open_file(replace(source, path=target, alias=str(source)))


def open_zip(source: Source, scratch: Path) -> Layer:
    members = list_archive(_ZIP, source)
    datasets = _datasets(members)
    if not datasets:
        raise ValueError(f"{source} holds no file that ends in {', '.join(FORMATS)}")

    @cache
    def unpack(dataset: PurePosixPath) -> Source:
        return _unpack(source, members, dataset, Path(tempfile.mkdtemp(dir=scratch)))

    typed = fold(with_slashes(source.layer or ""))
    for dataset in datasets:
        if typed in map(fold, (dataset, dataset.name)):
            return open_file(replace(unpack(dataset), layer=None))
    # Beside a map there are often notes, and copies of its table.
    for preferred in ((".shp",), (".gpkg", GEODATABASE)):
        maps = [each for each in datasets if each.suffix.lower() in preferred]
        datasets = maps or datasets
    if len(datasets) == 1 and FORMATS[datasets[0].suffix.lower()].has_layers:
        return open_file(unpack(datasets[0]))
    named = _by_shortest_name(datasets)
    return choose_layer(
        source,
        list(named),
        lambda name: open_file(replace(unpack(named[name]), layer=None)),
    )


def _files(
    members: Sequence[zipfile.ZipInfo],
) -> list[tuple[zipfile.ZipInfo, PurePosixPath]]:
    """Pair the members that are not folders with their paths."""
    names = ((member, with_slashes(member.filename)) for member in members)
    return [(each, PurePosixPath(name)) for each, name in names if name[-1:] != "/"]


def _datasets(members: Sequence[zipfile.ZipInfo]) -> list[PurePosixPath]:
    """List the files and geodatabases that can be read."""
    # macOS adds a "._" twin of each file.
    found = [
        path.parent if path.parent.suffix.lower() == GEODATABASE else path
        for _, path in _files(members)
        if not path.name.startswith("._")
    ]
    return [path for path in dict.fromkeys(found) if path.suffix.lower() in FORMATS]


def _by_shortest_name(paths: Sequence[PurePosixPath]) -> dict[str, PurePosixPath]:
    namings = [
        {path.stem: path for path in paths},
        {str(path.with_suffix("")): path for path in paths},
        {str(path): path for path in paths},
    ]
    return next(named for named in namings if len(named) == len(paths))


def _unpack(
    source: Source,
    members: Sequence[zipfile.ZipInfo],
    dataset: PurePosixPath,
    folder: Path,
) -> Source:
    """Copy one dataset's files into ``folder``."""
    suffix = dataset.suffix.lower()
    alias = f"{source}/{dataset}"
    unpacked = replace(source, path=folder / f"layer{suffix}", alias=alias)
    parts = (suffix, *_SIDE_FILES.get(suffix, ()))
    for member, path in _files(members):
        ending = str(path).removeprefix(str(dataset.with_suffix(""))).lower()
        if path.parent == dataset and path.name.replace(".", "").isalnum():
            target = unpacked.path / path.name
        elif ending in parts:
            target = folder / f"layer{ending}"
        else:
            continue
        if FORMATS[suffix].is_text:
            check_text_size(unpacked, member.file_size)
        target.parent.mkdir(exist_ok=True)
        with (
            target.open("wb") as copy,
            reading_as(_ZIP, source),
            zipfile.ZipFile(source.path) as archive,
            archive.open(member) as packed,
        ):
            shutil.copyfileobj(packed, copy)
    return unpacked
