"""What makes an NV device impossible, and what makes its results doubtful."""

from collections.abc import Iterator

import numpy as np

from qtwin_support.engine.jet import is_fixed_at
from qtwin_support.sensors.device import Caution
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.coefficients import detuning
from qtwin_support.sensors.nv.fields import NVFields
from qtwin_support.sensors.nv.sequences import steps_of
from qtwin_support.sensors.nv.shot import SAMPLED_BY_PULSES
from qtwin_support.sensors.nv.timeline import pulse_length, response, signal_frequency, timeline


def faults(device: NVFields) -> Iterator[Caution]:
    yield from device.table_faults()
    too_cold = device.temperature + device.temperature_offset < 0.01
    yield Caution(too_cold, "temperature_offset: takes the diamond below 10 mK. Make it less negative")
    steps = steps_of(device.sequence)
    if any(step.kind == "microwave" and step.angle is None for step in steps):
        yield Caution(
            np.isinf(device.rabi), "rabi: a drive of a given length needs a finite Rabi frequency. Set one"
        )
    if count := sum(step.pi_pulses for step in steps):
        yield Caution(
            count * pulse_length(device, np.pi) > device.tau * (1 + 1e-12),
            f"tau: is too short to hold {count:g} pi pulses. Lengthen it, or raise rabi",
        )


def optical_cautions(device: NVFields) -> Iterator[Caution]:
    yield Caution(
        not isinstance(device.intensity, str)
        and ("laser_power" in device.drift or np.ndim(device.laser_power) > 0),
        "intensity replaces laser_power, whose drift or sweep therefore does nothing. Vary intensity instead",
    )
    cold = device.temperature + device.temperature_offset < c.SECULAR_VALID_FROM
    yield Caution(
        cold & (device.excited_state == "secular"),
        f"the secular model holds from {c.SECULAR_VALID_FROM:g} K up. Set excited_state: full",
    )


def shot_cautions(device: NVFields) -> Iterator[Caution]:
    drift = device.drift.get("temperature_offset")
    shifted = (device.temperature_offset != 0) | (drift is not None and drift.size != 0)
    coldest = device.temperature + np.minimum(device.temperature_offset, 0)
    yield Caution(
        shifted & (coldest < c.CUBIC_VALID_FROM),
        f"the thermal shift is extrapolated: its fit holds from {c.CUBIC_VALID_FROM:g} K up",
    )
    yield Caution(
        _largest_phase(device) >= 0.25 * (1 - 1e-6),
        "the phase is at or past the top of the fringe (a quarter turn), where the slope vanishes and "
        "the field is ambiguous. Shorten tau, or retune the carrier",
    )
    for name, channel in device.active_noise().items():
        for part in channel.parts:
            if name in SAMPLED_BY_PULSES:
                yield Caution(
                    np.isinf(part._bandwidth()) & np.isinf(device.rabi),
                    f"instantaneous pulses feel {name} noise of every frequency, so the result depends on "
                    "time_step. Give the noise a cutoff, or set a finite rabi",
                )
            if not isinstance(device.time_step, str):
                yield Caution(
                    device.time_step > part._longest_step(),
                    f"time_step is too long to follow the jumps of the {name} noise. Shorten it",
                )


def _largest_phase(device: NVFields) -> np.ndarray:
    """In turns, over the coalitions with and without the thermal shift."""
    intervals = timeline(device)
    static, signal = device, 0.0
    if not is_fixed_at(device.signal_frequency, 0):
        static = device.with_values({"field": 0.0})
        signal = c.GYROMAGNETIC_RATIO * np.abs(device.field * response(intervals, signal_frequency(device)))
    offsets = np.maximum(
        np.abs(detuning(static)), np.abs(detuning(static.with_values({"thermal_tracking": 1.0})))
    )
    return offsets * np.abs(response(intervals, 0.0)) + signal
