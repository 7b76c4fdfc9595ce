"""Files are written beside their destination, and moved there once complete."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

# An old index or projection left beside a new Shapefile would be taken as its own.
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj")
# So would a GeoTIFF's statistics, overviews, mask and table of values.
_GEOTIFF_PARTS = (".aux.xml", ".ovr", ".msk", ".vat.dbf", ".vat.cpg")
GEOTIFF_SUFFIXES = (".tif", ".tiff")


def existing_files(path: Path) -> list[Path]:
    """List the files that writing to ``path`` would replace."""
    parts = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    suffixes = [spelling for part in parts for spelling in (part, part.upper())]
    files = [path, *map(path.with_suffix, suffixes)]
    if path.suffix.lower() in GEOTIFF_SUFFIXES:
        files += [path.with_name(path.name + ending) for ending in _GEOTIFF_PARTS]
    return [file for file in files if os.path.lexists(file)]


def check_not_input(path: Path, inputs: Sequence[Path]) -> None:
    for file, source in product(existing_files(path), inputs):
        if file.exists() and source.exists() and file.samefile(source):
            raise ValueError(
                f"{file} is the input, which is never changed; choose another name"
            )


def check_destination(path: Path, overwrite: bool) -> None:
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}; create it first")
    if not os.access(path.parent, os.W_OK):
        raise ValueError(f"the folder {path.parent} is read-only; choose another")
    for file in existing_files(path):
        if not file.is_file():
            raise ValueError(f"{file} exists and is not a file; choose another name")
        if not overwrite:
            raise ValueError(f"{file} exists; add --overwrite to replace it")
        if not os.access(file, os.W_OK):
            raise ValueError(f"{file} is read-only; choose another name")


@contextmanager
def scratch_file(path: Path) -> Iterator[Path]:
    """Yield a stand-in for ``path``, in a temporary folder on the same disk."""
    folder = path.parent.absolute()
    with tempfile.TemporaryDirectory(prefix=".spregimes-", dir=folder) as scratch:
        yield Path(scratch, path.stem + path.suffix.lower())


@contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a stand-in for ``path``; if all goes well, it and its side files move."""
    # Write through a link to its target, as any other program would.
    path = path.resolve() if path.is_symlink() else path
    with scratch_file(path) as draft:
        yield draft
        # Someone may have made the file during the search.
        check_destination(path, overwrite)
        if path.exists():
            shutil.copymode(path, draft)
        side_files = [file for file in draft.parent.iterdir() if file != draft]
        attic = Path(tempfile.mkdtemp(dir=draft.parent))
        old_side_files = [file for file in existing_files(path) if file != path]
        _move_all(
            [(file, attic / file.name) for file in old_side_files]
            + [(file, _beside(path, draft, file)) for file in side_files]
            + [(draft, path)]
        )


def _beside(path: Path, draft: Path, side_file: Path) -> Path:
    """Name a side file for ``path``, whose extension may be in capitals."""
    return path.with_name(side_file.name.replace(draft.name, path.name, 1))


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made."""
    done = []
    try:
        for origin, target in moves:
            # Where letter case does not count, one old file is listed twice.
            if origin.exists():
                origin.replace(target)
                done.append((origin, target))
    except BaseException:
        for origin, target in reversed(done):
            target.replace(origin)
        raise
