"""Warnings that point at the user's own line."""

import inspect
import warnings


def warn(message: str) -> None:
    """Issue a UserWarning from the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
