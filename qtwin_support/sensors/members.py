"""The members of an ensemble: centres or atoms that differ, and whose counts add."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, linear
from qtwin_support.sensors.declarations import Spread
from qtwin_support.sensors.device import hooks


class Members(NamedTuple):
    r"""A device with a leading axis for each way in which its members differ, and the share of each member.

    Whatever is counted is :math:`\sum_m w_m x_m`, with :math:`\sum_m w_m = 1`. Take ratios after that sum.
    Being axes, the members share all the work that does not tell them apart.

    >>> from qtwin_support import load
    >>> nuclei = members(load("nv-lab", hyperfine="14N"))
    >>> nuclei.weights.shape, round(float(nuclei.total(nuclei.device.get("member.hyperfine") ** 2)) / 1e12, 2)
    ((3,), 3.11)
    """

    device: Any
    weights: Batched = 1.0
    """Of shape (*members, *batch)."""
    axes: int = 0

    def total(self, x: Batched, trailing: int = 0) -> Batched:
        """The weighted sum of `x`, of shape (..., *members, *batch) and then `trailing` more axes."""
        if not self.axes:
            return x
        weights = linear(lambda part: part.reshape(*part.shape, *[1] * trailing), self.weights)
        first = -np.ndim(weights)
        return np.sum(x * weights, axis=tuple(range(first, first + self.axes)))


def spreads(device: Any, without: Collection[str] = ()) -> list[Spread]:
    """The ways in which the parts make this device's members differ."""
    found = (spread for part in hooks(device).parts if part.spreads for spread in part.spreads(device))
    return [spread for spread in found if spread.name not in without]


def member_count(device: Any, without: Collection[str] = ()) -> int:
    return math.prod(spread.size for spread in spreads(device, without))


def members(device: Any, without: Collection[str] = ()) -> Members:
    """The whole ensemble. A spread that is named in `without` is left at its nominal value."""
    if not (found := spreads(device, without)):
        return Members(device)
    # Realisations of noise take the last axis, also where nothing is swept.
    ndim = max(device.batch_ndim, int(bool(device.sample_count())))
    values: dict[str, Batched] = {}
    weights: Batched = 1.0
    for k, spread in enumerate(found):
        own, shares = spread.at(np.arange(spread.size).reshape(-1, *[1] * (len(found) - 1 - k + ndim)))
        values, weights = values | own, weights * shares
    return Members(device.with_values(values), weights, len(found))
