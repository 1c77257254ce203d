"""Which mechanism or drift limits a metric. Each function counts from 1, and gives 0 for none."""

from collections.abc import Mapping

import numpy as np

from qtwin_support.batch.sweep import Variable

ROUNDING = 1e-9
"""A bias under this part of the shot noise is rounding."""
IDLE = 1e-3
"""A mechanism whose removal gains under this part of the sensitivity does not limit it."""
DWARFS = 5
"""A share that is this many times the sensitivity itself means nothing."""


def largest(sizes: np.ndarray) -> np.ndarray:
    """Which is largest; none where none is above zero or the cell is masked."""
    return np.concatenate([np.zeros((1, *sizes.shape[1:])), np.nan_to_num(sizes)]).argmax(axis=0)


def shares_mean_nothing(variables: Mapping[str, Variable]) -> np.ndarray:
    """Where a coalition that has all but lost its signal makes the shares dwarf the sensitivity."""
    return (np.abs(variables["sensitivity_share"].values) > DWARFS * variables["sensitivity"].values).any(0)


def leader(variables: Mapping[str, Variable], metric: str) -> np.ndarray:
    """The contributor with the largest share, among those that do limit the metric."""
    shares = variables[f"{metric}_share"].values
    if metric == "robustness":
        return largest(np.abs(shares))
    if metric == "bias":
        floor = ROUNDING * np.nan_to_num(variables["shot_noise"].values, posinf=0.0)
        return largest(np.where(np.abs(shares) > floor, np.abs(shares), 0.0))
    total, without = variables["sensitivity"].values, variables["sensitivity_without"].values
    harms = (without < total * (1 - IDLE)) | np.isinf(total)
    with np.errstate(invalid="ignore"):
        gains = np.where(harms, total - without, 0.0)
    by_share = largest(np.where(harms, shares, 0.0))
    return np.where(shares_mean_nothing(variables) | (by_share == 0), largest(gains), by_share)
