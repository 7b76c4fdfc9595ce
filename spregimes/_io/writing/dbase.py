"""Keeping very small and very large numbers in a Shapefile's table."""

import struct
from pathlib import Path

import numpy as np
import pandas as pd

# GDAL writes 15 decimals in 24 places. Outside this range, too few digits survive.
_SMALLEST, _LARGEST = 1e-4, 1e15
_DESCRIPTOR_BYTES = 32
_WIDTH_AT = 16


def write_exponents(dbf: Path, attributes: pd.DataFrame) -> None:
    """Write such numbers again as 2e-17, which is how ArcGIS writes its own."""
    with dbf.open("r+b") as file:
        header_bytes, row_bytes = struct.unpack("<8xHH20x", file.read(32))
        descriptors = file.read(_DESCRIPTOR_BYTES * attributes.shape[1])
        widths = descriptors[_WIDTH_AT::_DESCRIPTOR_BYTES]
        # Each row starts with a byte that tells whether it was deleted.
        start = header_bytes + 1
        for (_, column), width in zip(attributes.items(), widths, strict=True):
            if pd.api.types.is_float_dtype(column):
                values = column.to_numpy(float, na_value=np.nan)
                for row in np.flatnonzero(_would_change(values)):
                    file.seek(start + int(row) * row_bytes)
                    # The signs, the point and the exponent take eight places.
                    file.write(f"{values[row]:{width}.{width - 8}e}".encode())
            start += width


def _would_change(values: np.ndarray) -> np.ndarray:
    sizes = np.abs(values)
    return (
        np.isfinite(values) & (sizes > 0) & ((sizes < _SMALLEST) | (sizes > _LARGEST))
    )
