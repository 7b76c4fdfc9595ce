"""What to read, and the checks that all formats share."""

import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..messages import note, quote, quote_all
from ..table import count_found, fold

MOST_UNPACKED_BYTES = 4 * 10**9


@dataclass(frozen=True)
class Source:
    """An input file, and what the user has said about it."""

    path: Path
    #: The columns that the user named. They show which row or layer is the right one.
    wanted: Sequence[str] = ()
    layer: str | None = None
    encoding: str | None = None


def require_file(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it")
    if not path.is_file():
        raise ValueError(f"there is no file {path}; check its name and folder")
    with path.open("rb") as file:
        if not file.read(1):
            raise ValueError(f"{path} is empty; export it again")


@contextmanager
def reading_as(kind: str, path: Path) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one message."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        # GDAL's advice on naming drivers does not apply here.
        cause = str(error).split("; It might help")[0].rstrip(". ")
        raise ValueError(
            f"cannot read {path} as {kind} ({cause}); export it again"
        ) from error


def list_archive(kind: str, path: Path) -> list[str]:
    """List a zip file's members, if it unpacks to a size that can be read."""
    with reading_as(kind, path), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    if sum(member.file_size for member in members) > MOST_UNPACKED_BYTES:
        raise ValueError(
            f"{path} unpacks to more than {MOST_UNPACKED_BYTES / 1e9:g} GB; "
            "save it as a GeoPackage"
        )
    return [member.filename for member in members]


def choose_layer(
    source: Source, names: Sequence[str], columns_of: Callable[[str], Iterable[object]]
) -> str:
    """Pick the layer that the user named, or the only one with their columns."""
    if source.layer is not None:
        alike = [name for name in names if fold(name) == fold(source.layer)]
        if not alike:
            raise ValueError(
                f"{source.path} has no layer {quote(source.layer)}; "
                f"--layer can be {quote_all(names)}"
            )
        return source.layer if source.layer in alike else alike[0]
    if not names:
        raise ValueError(f"{source.path} holds no layer of data")
    if len(names) == 1:
        return names[0]
    found = {name: count_found(source.wanted, columns_of(name)) for name in names}
    best = [name for name in names if found[name] == max(found.values())]
    if len(best) > 1:
        raise ValueError(
            f"{source.path} has several layers; choose with --layer: {quote_all(best)}"
        )
    note(f"layer {quote(best[0])} was read, as it has the columns that you named")
    return best[0]
