"""The least that a regime must hold, and what it can therefore give away."""

from typing import NamedTuple

import numpy as np

from .compiling import inlined


class Slack(NamedTuple):
    """What each unit brings, and what each regime can spare: rows, then amounts."""

    extensive: np.ndarray
    spare: np.ndarray


@inlined
def can_spare(slack: Slack, unit: int, regime: int) -> bool:
    """Tell whether a regime still holds enough without one of its units."""
    extensive, spare = slack
    return (
        extensive[unit, 0] <= spare[regime, 0]
        and extensive[unit, 1] <= spare[regime, 1]
    )


@inlined
def hand_over(slack: Slack, unit: int, source: int, target: int) -> None:
    """Note that a unit has changed regime."""
    for kind in range(2):
        extensive = slack.extensive[unit, kind]
        slack.spare[source, kind] -= extensive
        slack.spare[target, kind] += extensive
