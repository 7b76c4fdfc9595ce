"""How finely a column was stored, whatever type it has now."""

import numpy as np

DOUBLE = float(np.finfo(np.float64).eps)
_SAMPLED = 50


def _was_stored_as(kind: type[np.floating], sample: np.ndarray) -> bool:
    """Tell whether values fill a narrow type, as it holds them or as it prints them."""
    info = np.finfo(kind)
    if np.abs(sample).max() > float(info.max):
        return False
    values = sample.tolist()
    fits = all(v == float(kind(v)) or v == float(str(kind(v))) for v in values)
    # Whole numbers and short decimals fit too, but are exact.
    whole = 2.0 ** (info.nmant + 1)
    return fits and any(
        v != float(f"{v:.7g}") and (v % 1 or abs(v) > whole) for v in values
    )


def precision_of(values: np.ndarray) -> float:
    """Give the relative spacing of the type in which a column was rounded."""
    sample = values[:: 1 + len(values) // 5000]
    sample = sample[sample != 0]
    sample = sample[:: 1 + len(sample) // _SAMPLED]
    for kind in (np.float16, np.float32):
        if len(sample) and _was_stored_as(kind, sample):
            return float(np.finfo(kind).eps)
    return DOUBLE
