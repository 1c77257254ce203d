"""A synthetic record of a device's estimates."""

import math

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.sweep import Sweep
from qtwin_support.errors import InputError, naming
from qtwin_support.memory import check_fits
from qtwin_support.noise.cache import noise_cache
from qtwin_support.noise.spectra import Telegraph
from qtwin_support.noise.stream import Stream
from qtwin_support.results.simulation import Simulation
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import bias_of, calibration_reading
from qtwin_support.studies.estimates import Estimates, described
from qtwin_support.units import Quantity, format_quantity
from qtwin_support.units.points import time_text

MAX_SAMPLES = 100_000_000
_BYTES_PER_SAMPLE = 80
# A rate within this part of the one asked for moves the density by under 1 %.
_SAME_RATE = 0.02


def simulate(
    device: DeviceSource, duration: float | str, *, rate: float | str | None = None, seed: int | None = None
) -> Simulation:
    """A synthetic record of a device: one estimate for each shot, of what it senses plus its bias and noise.

    The noise is Gaussian, with the density and the lines that `spectrum` gives. It is the linear
    response of the shots, so it does not wrap around a fringe, and photon counts are not whole numbers.

    Args:
        device: a device, a preset's name or a file.
        duration: the length of the record (s).
        rate: the samples in a second (Hz), each the mean of a whole number of shots. A warning says if that
            moves the rate by over 2 %. By default every shot is kept, and continuous operation is sampled
            at ten times its bandwidth or more. A lock-in whose filter is slower than the samples is read
            at instants, and a warning tells of aliasing.
        seed: replaces the device's own. The same seed, duration and rate give the same record.

    >>> record = simulate("nv-paper", "2 s", rate="1 kHz", seed=1).data
    >>> record.estimate.dims, record.estimate.units, round(float(record.time[-1]), 1)
    (('time',), 'T', 2.0)
    """
    with naming("duration"):
        length = Quantity("s", positive=True).parse(duration)
    with naming("rate"):
        hertz = None if rate is None else Quantity("Hz", positive=True).parse(rate)
    with noise_cache():
        estimates = Estimates(load(device) if seed is None else load(device, seed=seed))
        step = _step(estimates, hertz)
        samples = math.floor(length / step + 1e-6)
        if not 2 <= samples <= MAX_SAMPLES:
            remedy = "Lengthen it." if samples < 2 else "Shorten it, or average the shots with --rate."
            raise InputError(
                f"duration: {time_text(length)} holds {samples:,} samples of {time_text(step)}, and a record "
                f"takes 2 to {MAX_SAMPLES:,}. {remedy}"
            )
        check_fits(
            _BYTES_PER_SAMPLE * samples, f"a record of {samples:,} samples", "Shorten it, or lower --rate."
        )

        device, generator = estimates.device, np.random.default_rng(estimates.device.seed)
        stream, lines = estimates.recorded(step, length)
        values, time = stream.record(samples, generator), np.arange(samples) * step
        for _, frequency, rms in lines:
            values += math.sqrt(2) * rms * np.cos(2 * np.pi * (frequency * time + generator.random()))
        truth, bias, unit = float(device.get(device.sensed)), _bias(estimates), estimates.unit
        values += truth + bias

        variables = {
            "estimate": described("time", values, unit, "synthetic estimate"),
            "true_value": described("", truth, unit, "what is sensed"),
            "bias": described("", bias, unit, "bias"),
        }
        jumps = any(
            isinstance(part, Telegraph) for noise in shared_noise(device).values() for part in noise.parts
        )
        cautions = [
            *estimates.record_cautions(step, length),
            *device.bias_cautions(),
            Caution(
                jumps, "telegraph noise is drawn as Gaussian noise of the same density, so it shows no jumps"
            ),
        ]
        if hertz and abs(step * hertz - 1) > _SAME_RATE:
            given, asked = (format_quantity(x, "Hz") for x in (1 / step, hertz))
            message = (
                f"the record has {given}, and not the {asked} that was asked for, since a sample is a whole "
                f"number of shots of {time_text(estimates.period)}"
            )
            cautions.append(Caution(True, message))
        if not estimates.period:
            cautions.append(_aliasing(estimates.stream(step, length), stream, step))
        whole = Sweep(device)
        return Simulation(
            variables, {"time": described("time", time, "s", "time")}, whole, announce(cautions, whole)
        )


def _step(estimates: Estimates, rate: float | None) -> float:
    period = estimates.period
    if not period:
        if rate is not None:
            return 1 / rate
        fastest = min(10 * estimates.passband[1], 1 / estimates.floor.period)
        return float(10.0 ** np.floor(-np.log10(fastest)))
    if rate is not None and rate * period > 1.001:
        raise InputError(
            f"rate: a shot takes {time_text(period)}, so the most is {1 / period:.6g} Hz. Lower it."
        )
    return period if rate is None else round(1 / (rate * period)) * period


def _aliasing(output: Stream, record: Stream, step: float) -> Caution:
    low = np.array([0.01 / step])
    excess = math.sqrt(record.density(low)[0, 0] / output.density(low)[0, 0]) - 1
    return Caution(
        excess > 0.05,
        f"at this rate, aliasing raises the record's floor {100 * excess:.0f} % above the output's. "
        "Raise the rate, or leave it out",
    )


def _bias(estimates: Estimates) -> float:
    device = estimates.floor.device
    with np.errstate(all="ignore"):
        reference = calibration_reading(device, estimates.device.mechanisms())
        bias = float(np.ravel(bias_of(estimates.floor.reading, reference))[0])
    if not math.isfinite(bias):
        raise InputError("the calibration has no slope, so it gives no estimates. Set calibration to device.")
    return bias
