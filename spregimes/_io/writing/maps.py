"""Saving the map of a solved model."""

import io
from pathlib import Path
from typing import Any

from .staging import check_destination
from .verifying import flush_to_disk

IMAGE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")


def check_map_path(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise ValueError(
            f"cannot save a map as {path}; end its name in {', '.join(IMAGE_SUFFIXES)}"
        )
    check_destination(path, overwrite)


def save_map(model: Any, path: Path) -> None:
    # A bare Figure needs no display, unlike one from pyplot.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 8))
    model.plot(ax=figure.subplots())
    # Python reports a full disk, which an image library might not.
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:], dpi=150, bbox_inches="tight")
    path.write_bytes(image.getvalue())
    flush_to_disk(path)
