"""Whether a device's drifts are small enough for the linear index of robustness."""

from collections.abc import Iterator

import numpy as np

from qtwin_support.errors import InputError
from qtwin_support.sensors import metrics
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.scheme import scheme_of

# The mean loss of sensitivity, over one rms either way, from which the curvature is announced.
_CURVED = 0.03


def curvature_cautions(device: Device, ndim: int) -> Iterator[Caution]:
    """A caution for each drift that costs more by the curvature of the sensitivity than by its slope.

    One solve moves every drifting parameter by its rms, up and down. It leaves out a parameter that has
    no room to move so far, and a device that averages over noise, whose sampling error would pass for
    curvature.
    """
    if not device.drift or device.sample_count():
        return
    device, count = device.as_baseline(), len(device.drift)
    steps = np.concatenate([np.zeros((1, count)), np.eye(count), -np.eye(count)])
    moved = {}
    for step, (name, rms) in zip(steps.T, metrics.drift_sizes(device).items(), strict=True):
        nominal, allowed = device.get(name), device.quantity(name)
        fits = (nominal - rms > allowed.low) & (nominal + rms < allowed.high)
        moved[name] = nominal + step.reshape(-1, *[1] * ndim) * np.where(fits, rms, 0.0)
    drifted = device.with_values(moved)
    try:
        with np.errstate(all="ignore"):
            reading = drifted.read()
            curved = _curved(metrics.sensitivity_of(reading), len(steps), ndim)
            # Shared noise is costly to solve. Without a null it can only hide what the photons show.
            if shared_noise(device) and (curved.any() or scheme_of(device).has_nulls()):
                observed = metrics.observe(drifted, reading, scatter=False)
                curved = _curved(metrics.sensitivity_of(observed), len(steps), ndim)
    except InputError:
        return
    for name, applies in zip(device.drift, curved, strict=True):
        yield Caution(
            applies,
            f"the drift of {name} is too large for the linear index of robustness, which misses most of its "
            "cost. Take the robustness from --intervals (sampled_robustness)",
        )


def _curved(sensitivity: np.ndarray, count: int, ndim: int) -> np.ndarray:
    """From the sensitivity at rest, then with each parameter raised, then with each lowered."""
    eta = sensitivity + np.zeros((count, *[1] * ndim))
    up, down = np.split(eta[1:] / eta[0] - 1, 2)
    bend = np.abs(up + down)
    return ((bend > 2 * _CURVED) & (bend > ((up - down) / 2) ** 2)) | np.isinf(bend)
