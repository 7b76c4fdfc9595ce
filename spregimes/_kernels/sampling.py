"""Random draws, all made from ``Generator.random``, which compiles quickly."""

import numpy as np

from .compiling import inlined


@inlined
def draw_below(limit: int, rng: np.random.Generator) -> int:
    """Draw an integer from 0 to ``limit - 1``."""
    return int(rng.random() * limit)
