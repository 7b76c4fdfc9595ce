"""What to read, and the checks that all formats share."""

import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ..notes import note, quote, quote_all
from ..table import Table, count_found, fold

MOST_UNPACKED_BYTES = 4 * 10**9
GEODATABASE = ".gdb"


@dataclass(frozen=True)
class Source:
    """An input file, and what the user has said about it."""

    path: Path
    #: The columns that the user named. They show which row or layer is the right one.
    wanted: Sequence[str] = ()
    layer: str | None = None
    encoding: str | None = None
    #: The name that the user knows, if ``path`` was unpacked from an archive.
    alias: str | None = None

    def __str__(self) -> str:
        return self.alias or str(self.path)


@dataclass(frozen=True)
class Layer:
    """What a table's header shows, and how to read the rest."""

    columns: Sequence[str]
    read: Callable[[], Table]
    has_geometry: bool = False
    #: Zero where the header does not say.
    n_rows: int = 0
    is_raster: bool = False

    @classmethod
    def of(cls, table: Table) -> "Layer":
        has_geometry, is_raster = table.geometry is not None, table.raster is not None
        n_rows = len(table.frame)
        return cls(table.titles, lambda: table, has_geometry, n_rows, is_raster)


def require_file(source: Source) -> None:
    path = source.path
    if path.is_dir():
        if path.suffix.lower() == GEODATABASE:
            return
        raise ValueError(f"{source} is a folder; name a file in it")
    if not path.is_file():
        raise ValueError(f"there is no file {source}; check its name and folder")
    with path.open("rb") as file:
        if not file.read(1):
            raise ValueError(f"{source} is empty; export it again")


@contextmanager
def reading_as(kind: str, source: Source) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one message."""
    try:
        yield
    except (MemoryError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        # GDAL's advice on naming drivers does not apply here.
        cause = str(error).split("; It might help")[0].rstrip(". ")
        raise ValueError(
            f"cannot read {source} as {kind} ({cause}); export it again"
        ) from error


def check_unpacked_size(source: Source, size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise ValueError(
            f"{source} unpacks to more than {MOST_UNPACKED_BYTES / 1e9:g} GB; "
            "save it as a GeoPackage"
        )


def list_archive(kind: str, source: Source) -> list[zipfile.ZipInfo]:
    """List a zip file's members, if it unpacks to a size that can be read."""
    with reading_as(kind, source), zipfile.ZipFile(source.path) as archive:
        members = archive.infolist()
    check_unpacked_size(source, sum(member.file_size for member in members))
    return members


def with_slashes(name: str) -> str:
    """Respell a path in a zip file, which Windows' tools write with backslashes."""
    return name.replace("\\", "/")


def choose_layer(
    source: Source, names: Sequence[str], open_layer: Callable[[str], Layer]
) -> Layer:
    """Open the layer that the user named, or the only one with their columns."""
    if source.layer is not None:
        alike = [name for name in names if fold(name) == fold(source.layer)]
        if not alike:
            raise ValueError(
                f"{source} has no layer {quote(source.layer)}; "
                f"--layer can be {quote_all(names)}"
            )
        return open_layer(source.layer if source.layer in alike else alike[0])
    if not names:
        raise ValueError(f"{source} holds no layer of data")
    if len(names) == 1:
        return open_layer(names[0])
    found = dict.fromkeys(names, 0)
    for name in names:
        # What is odd about the other layers is no concern of the user's.
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            found[name] = count_found(source.wanted, open_layer(name).columns)
    best = [name for name in names if found[name] == max(found.values())]
    if len(best) > 1:
        raise ValueError(
            f"{source} has several layers; choose with --layer: {quote_all(best)}"
        )
    note(f"layer {quote(best[0])} was read, as it has the columns that you named")
    return open_layer(best[0])
