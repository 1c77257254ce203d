"""Which of the four orientations a bias field lets the microwaves drive, and what they then sense."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qtwin_support.sensors.nv.triplet import AXES

Vector = tuple[float, float, float]
# Axial fields that differ by less than this part of the largest count as equal.
ALIKE = 1e-4


class Alignment(NamedTuple):
    """A bias against the crystal. The axes nearest to it are driven, and all sizes are per unit of bias."""

    direction: np.ndarray
    along: float
    """The bias along a driven axis."""
    driven: int
    """How many orientations share that line."""
    projection: float
    """What a driven axis feels of a field along the mean of those axes."""
    gap: float
    """How much less the next orientation feels; inf if all four are driven."""


@lru_cache(maxsize=64)
def alignment(bias: Vector | None) -> Alignment:
    """With no vector, the bias lies along the first axis.

    >>> found = alignment((1e-3, 0.0, 0.0))
    >>> found.driven, round(found.projection**2, 6)
    (4, 0.333333)
    """
    direction = np.array(bias) / np.linalg.norm(bias) if bias and any(bias) else AXES[0]
    axial = AXES @ direction
    along = float(np.abs(axial).max())
    driven = np.abs(axial) >= along * (1 - ALIKE)
    mean_axis = (np.sign(axial)[:, None] * AXES)[driven].mean(axis=0)
    gap = along - np.abs(axial[~driven]).max(initial=-np.inf)
    return Alignment(direction, along, int(driven.sum()), float(np.linalg.norm(mean_axis)), float(gap))
