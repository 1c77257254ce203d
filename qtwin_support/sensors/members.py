"""The members of an ensemble: centres or atoms that differ, and whose counts add."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, linear
from qtwin_support.sensors.declarations import Spread
from qtwin_support.sensors.device import hooks


class Members(NamedTuple):
    r"""A device with a leading axis for each way in which its members differ, and the weight of each member.

    Whatever is counted is :math:`\sum_m w_m x_m`, for each nominal centre. Take ratios after that sum.
    Being axes, the members share all the work that does not tell them apart.

    >>> from qtwin_support import load
    >>> nuclei = members(load("nv-lab", hyperfine="14N"))
    >>> megahertz = nuclei.device.nuclear_shift() / 1e6
    >>> megahertz.shape, round(float(nuclei.total(megahertz**2)), 2)
    ((3,), 3.11)
    """

    device: Any
    weights: tuple[Batched, ...] = ()
    """One factor for each of those axes, of shape (*members, *batch). It does not vary along later ones."""
    batch_ndim: int = 0

    def total(self, x: Batched, trailing: int = 0) -> Batched:
        """The weighted sum of `x`, of shape (..., *members, *batch) and then `trailing` more axes."""
        last = -1 - self.batch_ndim - trailing
        for done, weights in enumerate(reversed(self.weights)):
            weights = linear(lambda part: part.reshape(*part.shape, *[1] * trailing), weights)
            x = np.sum(x * weights, axis=last - done, keepdims=True)
        return np.sum(x, axis=tuple(range(last + 1 - len(self.weights), last + 1))) if self.weights else x

    def mean(self, x: Batched, emphasis: Batched) -> Batched:
        """The mean of `x`, in which each member counts by its weight times its `emphasis`."""
        return self.total(x * emphasis) / self.total(emphasis) if self.weights else x


def spreads(device: Any, without: Collection[str] = ()) -> list[Spread]:
    """The ways in which this device's members differ."""
    found = (spread for part in hooks(device).parts if part.spreads for spread in part.spreads(device))
    return [spread for spread in (*found, *device.scheme.spreads()) if spread.name not in without]


def member_count(device: Any, without: Collection[str] = ()) -> int:
    return math.prod(spread.size for spread in spreads(device, without))


def members(device: Any, without: Collection[str] = ()) -> Members:
    """The whole ensemble. A spread that is named in `without` is left at its nominal value."""
    if not (found := spreads(device, without)):
        return Members(device)
    # Realisations of noise take the last axis, also where nothing is swept.
    ndim = max(device.batch_ndim, int(bool(device.sample_count())))
    weights = []
    for k, spread in enumerate(found):
        indices = np.arange(spread.size).reshape(-1, *[1] * (len(found) - 1 - k + ndim))
        values, weight = spread.at(device, indices)
        device = device.with_values(values)
        weights.append(weight)
    return Members(device, tuple(weights), ndim)
