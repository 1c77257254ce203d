"""A family of devices: one NV device, spread out by its own drifts."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.sweep import Sweep
from qtwin_support.engine.jet import Batched
from qtwin_support.errors import InputError, InputWarning
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import drift_correlations, drift_sizes
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.studies.uncertainty import displaced

# Readings solved at once, which bounds the working memory whatever the size of the job.
CHUNK_READINGS = 8192


class Family:
    """A member is a row of *deviates*: one standard normal number for each drifting parameter.

    A parameter that cannot be negative is log-normal, with the nominal value as its median and the
    drift as its relative standard deviation. Any other is normal.
    """

    def __init__(self, source: DeviceSource) -> None:
        self.device = device = _countable(load(source))
        self.sizes = {name: float(size) for name, size in drift_sizes(device).items() if size > 0}
        self.parameters = list(self.sizes)
        for name in sorted(device.drift.keys() - self.sizes.keys()):
            if device.drift[name].size and device.get(name) == 0 and device.quantity(name).low < 0:
                raise InputError(
                    f"drift.{name}: is a percentage of zero. Give its size as a number, with any unit."
                )
        if not self.parameters:
            raise InputError("drift: nothing drifts. Add, for one, `drift: {temperature_offset: 20 mK}`.")
        kept = [list(device.drift).index(name) for name in self.parameters]
        self.correlation = drift_correlations(device)[kept][:, kept]

    def values(self, deviates: Any) -> dict[str, Batched]:
        """The value of each drifting parameter, from one array or jet of deviates for each."""
        pairs = zip(self.sizes.items(), deviates, strict=True)
        return {name: displaced(self.device, name, size, z, keep_mean=False) for (name, size), z in pairs}

    def members(self, deviates: np.ndarray) -> NVDevice:
        """The batch of devices with these deviates, of shape (devices, parameters)."""
        return self.device.with_values(self.values(deviates.T))

    def correlated(self, independent: np.ndarray) -> np.ndarray:
        """Deviates with the family's correlations, from independent ones along the last axis."""
        weights, vectors = np.linalg.eigh(self.correlation)
        deviates = independent @ (vectors * np.sqrt(np.maximum(weights, 0))) @ vectors.T
        for fault in self.members(deviates.reshape(-1, len(self.parameters))).faults():
            if np.any(fault.applies):
                raise InputError(f"drift: is so large that it makes impossible devices ({fault.message}).")
        return deviates

    def announce_cautions(self, deviates: np.ndarray) -> list[str]:
        """Announce the cautions that apply to any of these members."""
        cautions = [c._replace(applies=np.any(c.applies)) for c in self.members(deviates).cautions()]
        return announce(cautions, Sweep(self.device))

    def draw(self, count: int, purpose: str) -> np.ndarray:
        return self.correlated(self.generator(purpose).standard_normal((count, len(self.parameters))))

    def generator(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, fixed by the device's seed."""
        return np.random.default_rng([self.device.seed, *purpose.encode()])


def _countable(device: Any) -> NVDevice:
    """The device, if its readings are Poisson counts whose means have exact tangents."""
    if not isinstance(device, NVDevice):
        raise InputError(f"sensor: adaptation is built for nv, but this device is {device.sensor}.")
    if not device.pulses:
        raise InputError("sequence: adaptation is built for pulsed sensors. Set sequence: ramsey.")
    if device.active_noise() or shared_noise(device):
        raise InputError(
            "noise: adaptation needs readings whose only noise is the count's. Load with noise={}."
        )
    if device.scheme.is_stepped():
        raise InputError(
            "adaptation needs exact tangents in tau. Set pulse_shape: square and signal_frequency: 0."
        )
    if device.statistics != "poisson":
        raise InputError("statistics: the probes count photons. Set statistics: poisson.")
    if device.tau == 0:
        raise InputError("tau: must be greater than zero.")
    if device.calibration != "ideal":
        message = "calibration: the loop recalibrates through the carrier, so it is scored against `ideal`."
        warnings.warn(message, InputWarning, stacklevel=4)
        return device.model_copy(update={"calibration": "ideal"})
    return device


def in_chunks(compute: Callable[..., Any], readings: float, *arrays: np.ndarray) -> list[np.ndarray]:
    """`compute` on a few rows of `arrays` at a time, where a row costs so many `readings`."""
    rows = max(int(CHUNK_READINGS / readings), 1)
    parts = [compute(*(x[k : k + rows] for x in arrays)) for k in range(0, len(arrays[0]), rows)]
    return [np.concatenate(found) for found in zip(*parts, strict=True)]
