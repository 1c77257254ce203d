"""One device's decay as a function of time, and the figures that follow from its whole course."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import tangent, value
from qtwin_support.errors import InputError, PhysicsWarning, naming
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.vapour.decay import Decay, solve_decay
from qtwin_support.sensors.vapour.parts import VapourParts
from qtwin_support.sensors.vapour.parts.probe import MAX_TURNS
from qtwin_support.units import Quantity


class Precession(NamedTuple):
    """Both quadratures in the laboratory: `spin` is <F_x + i F_y>, and `slope` its derivative in B (1/T)."""

    time: np.ndarray
    spin: np.ndarray
    slope: np.ndarray


def free_induction(device: Device, times: Any) -> Precession:
    """The decay at `times` (s), from the secular model.

    >>> from qtwin_support import load
    >>> round(float(abs(free_induction(load("cs-paper"), 1e-3).spin)), 5)
    3.46233
    """
    times, decay = _solved(device, times)
    spin = decay.spin.at(times) * np.exp(2j * np.pi * decay.frame * times)
    return Precession(times, value(spin), tangent(spin, "field"))


def sensitivity_curve(device: Device, times: Any) -> np.ndarray:
    """The sensitivity (T/sqrt(Hz)) if each decay is read for exactly `times` (s), whatever the window.

    >>> from qtwin_support import load
    >>> cell = load("cs-paper")
    >>> f"{sensitivity_curve(cell, 7e-3):.3g}"
    '2.98e-15'
    """
    times, decay = _solved(device, times)
    with np.errstate(divide="ignore", invalid="ignore"):
        squared = (times + decay.device.dead_time) * decay.variance(times)
    return np.where(times > 0, np.sqrt(squared), np.inf)


def coherence_time(device: Device) -> float:
    """The time (s) at which the envelope first falls to 1/e of its start. The decay is not exponential.

    >>> from qtwin_support import load
    >>> cell = load("cs-paper")
    >>> f"{coherence_time(cell):.3g}"
    '0.00553'
    """
    from scipy.optimize import brentq

    cell = as_caesium(device).with_values({"signal_frequency": 0.0})
    # Past this many of the fastest time scales, or of seconds, the envelope counts as lasting for ever.
    scale = 1 / max(cell.fastest_rate(), 1.0)
    for turns in (10, 100, MAX_TURNS):
        spin = _solved(cell, turns * scale)[1].spin.map(value)
        times, level = np.linspace(0, turns * scale, 8 * spin.steps + 1), abs(spin.at(0.0)) / math.e
        if first := np.argmax(np.abs(spin.at(times)) < level):
            bracket = times[first - 1 : first + 1]
            return brentq(lambda t, s=spin, y=level: abs(s.at(t)) - y, *bracket, xtol=1e-14 * scale)
    return math.inf


def projection_floor(device: Device, t2: float | str | None = None) -> float:
    r"""The standard quantum limit :math:`1/(2\pi\gamma\sqrt{N T_2})`, in T/sqrt(Hz).

    N is the number of atoms in `cell_volume`. `t2` is by default the device's `coherence_time`.

    >>> from qtwin_support import load
    >>> f"{projection_floor(load('cs-paper'), '6.6 ms'):.2g}"
    '1.1e-15'
    """
    cell = as_caesium(device)
    with naming("t2"):
        lifetime = coherence_time(cell) if t2 is None else Quantity("s", positive=True).parse(t2)
    atoms = cell.density() * cell.cell_volume
    return 1 / (2 * math.pi * cell.species.gyromagnetic_ratio * math.sqrt(atoms * lifetime))


def as_caesium(device: Device) -> VapourParts:
    """The device itself, if it is a vapour cell. Any other is refused."""
    if not isinstance(device, VapourParts):
        raise InputError("this needs a caesium device. Make one with load('cs-paper').")
    return device


def _solved(device: Device, times: Any) -> tuple[np.ndarray, Decay]:
    cell, times = as_caesium(device), np.asarray(times, dtype=float)
    with naming("times"):
        Quantity("s", low=0).check(times)
    # Only the parts' cautions: the times are given, so the edge of the window does not matter.
    for caution in cell.part_cautions():
        if caution.applies:
            warnings.warn(f"{caution.message}.", PhysicsWarning, stacklevel=3)
    return times, solve_decay(cell, times.max(initial=1e-9))
