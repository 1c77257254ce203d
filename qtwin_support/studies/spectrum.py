"""The noise of a running device against frequency and against averaging time."""

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.errors import InputError
from qtwin_support.noise.allan import round_times
from qtwin_support.noise.cache import noise_cache
from qtwin_support.noise.stream import Stream, ladder
from qtwin_support.results.spectrum import NoiseSpectrum
from qtwin_support.sensors.channels.noisy import analysis_frequency
from qtwin_support.sensors.declarations import Caution
from qtwin_support.sensors.loading.build import DeviceSource, load
from qtwin_support.sensors.metrics import sensitivity
from qtwin_support.studies.estimates import Estimates, described
from qtwin_support.units import format_quantity
from qtwin_support.units.points import MAX_FREQUENCIES, MAX_TIMES, Points, positive_points, time_text

_POINTS_PER_DECADE = 30


def spectrum(
    device: DeviceSource, *, frequencies: Points | None = None, times: Points | None = None
) -> NoiseSpectrum:
    r"""The noise density of a device's estimates, source by source, its response and its Allan deviation.

    For shots of period :math:`T`, each shared noise :math:`x` is folded down from every harmonic:

    .. math:: S(f) = 2\eta_\text{photons}^2 + \sum_x \sum_k S_x(|f + k/T|)\,|G_x(f + k/T)|^2 .

    `density` is :math:`\sqrt S`, one-sided, so it is √2 times the sensitivity. Mains lines are listed
    apart from it, and are included in the Allan deviation. A `drift` has no time scale, and is in neither.

    Args:
        device: a device, a preset's name or a file.
        frequencies: in Hz, as a list or as 'START:STOP:N:log'. By default, up to half of the shot rate.
        times: the averaging times, in s. By default, from one shot to 1000 s, or as far as the
            spectra reach.

    >>> data = spectrum("nv-paper", frequencies=[10.0], times=[1.0]).data
    >>> (data.density.values / data.allan_deviation.values).round(3)
    array([1.414])
    """
    asked = (
        None if frequencies is None else positive_points("frequencies", frequencies, "Hz", MAX_FREQUENCIES)
    )
    spans = None if times is None else positive_points("times", times, "s", MAX_TIMES)
    with noise_cache():
        estimates = Estimates(load(device))
        period, unit, (start, stop) = estimates.period, estimates.unit, estimates.passband
        top = 0.5 / period if period else min(10 * stop, 0.5 / estimates.floor.period)
        frequency = _round_frequencies(top) if asked is None else asked
        lowest = estimates.known_down_to()
        if spans is None:
            shortest, longest = period or 0.5 / top, max(1e3, 1e3 * period)
            longest = max(0.1 / lowest, 10 * shortest) if lowest * longest > 0.1 else longest
            spans = round_times(shortest, longest, per_decade=10)
        if spans[-1] < period * (1 - 1e-6):
            raise InputError(
                f"times: all are shorter than one shot, which takes {time_text(period)}. Raise them."
            )

        power, at = estimates.densities(frequency), float(analysis_frequency(estimates.device))
        stream = estimates.stream(spans[0], spans[-1])
        allan = estimates.allan_variance(stream, estimates.lines, spans)
        best_time, least = _best(stream, max(spans[0], period), spans[-1])
        signals = _around(start, stop if np.isfinite(stop) else start + 1e3 * top)
        per_root, lines = f"{unit}/sqrt(Hz)", estimates.lines
        eta = np.ravel(sensitivity(estimates.floor.device))[0]
        variables = {
            "density": described("frequency", np.sqrt(power.sum(axis=0)), per_root, "noise density"),
            "source_density": described(
                "source frequency", np.sqrt(power), per_root, "density of each source"
            ),
            "response": described("frequency", estimates.floor.response(frequency), "1", "response"),
            "allan_deviation": described(
                "averaging_time", np.sqrt(allan.sum(axis=0)), unit, "Allan deviation"
            ),
            "source_allan_deviation": described(
                "source averaging_time", np.sqrt(allan), unit, "that of each source"
            ),
            "line_frequency": described(
                "line", [x.frequency for x in lines], "Hz", "frequency in the estimates"
            ),
            "line_rms": described("line", [x.rms for x in lines], unit, "rms in the estimates"),
            "signal_response": described(
                "signal_frequency", estimates.floor.response(signals), "1", "response"
            ),
            "sensitivity": described("", eta, per_root, "sensitivity"),
            "analysis_frequency": described("", at, "Hz", "frequency of the sensitivity"),
            "bandwidth": described("", stop - start, "Hz", "width of the band of half power"),
            "passband_start": described("", start, "Hz", "start of that band"),
            "period": described("", period, "s", "time between shots, or 0 if continuous"),
            "best_averaging_time": described("", best_time, "s", "best averaging time"),
            "best_allan_deviation": described("", least, unit, "least Allan deviation, without lines"),
        }
        coords = {
            "frequency": described("frequency", frequency, "Hz", "frequency"),
            "averaging_time": described("averaging_time", spans, "s", "averaging time"),
            "signal_frequency": described("signal_frequency", signals, "Hz", "frequency of the signal"),
            "line_source": Variable(("line",), np.array([x.source for x in lines], dtype=str), {}),
            **estimates.source_coords(),
        }
        # Short times that are asked for depend on frequencies that may not be.
        fastest = frequency[-1] if times is None else max(frequency[-1], min(0.5 / spans[0], top))
        cautions = [
            *estimates.cautions(np.append(frequency, [at, fastest])),
            Caution(
                lowest * spans[-1] > 0.25,
                f"a noise is given only down to {format_quantity(lowest, 'Hz')}, so the Allan deviation is "
                f"too low beyond about {time_text(0.1 / (lowest or 1))}. "
                "Lower its `low`, or extend its table",
            ),
            Caution(
                2 * frequency[-1] * period > 1 + 1e-9,
                f"the estimates hold no frequency above {format_quantity(top, 'Hz')}, half of the shot rate. "
                "The density given there is that of its alias",
            ),
            Caution(
                np.isnan(allan).any(),
                f"a shot takes {time_text(period)}, so shorter times have no Allan deviation",
            ),
        ]
        whole = Sweep(estimates.device)
        return NoiseSpectrum(variables, coords, whole, announce(cautions, whole))


def _round_frequencies(top: float) -> np.ndarray:
    """At least four decades below `top`, through every power of ten."""
    first = min(-2, np.floor(np.log10(top)) - 4)
    steps = np.arange(first * _POINTS_PER_DECADE, np.log10(top) * _POINTS_PER_DECADE - 0.3)
    return np.append(10 ** (steps / _POINTS_PER_DECADE), top)


def _around(start: float, stop: float) -> np.ndarray:
    """Frequencies that show a passband and its edges."""
    width = stop - start
    near = np.linspace(max(start - 6 * width, stop / 50), stop + 6 * width, 300)
    return np.unique(np.append(ladder((start or stop) / 100, 10 * stop, 40), near))


def _best(stream: Stream, shortest: float, longest: float) -> tuple[float, float]:
    """The time of the least Allan deviation, and that deviation. They are NaN if it is still falling.

    Lines are left out, since each vanishes at every multiple of its period.
    """
    times = ladder(shortest, max(longest, shortest), 50)
    if stream.period:
        times = np.unique(np.rint(times / stream.period)) * stream.period
    variance = stream.allan_variance(times).sum(axis=0)
    if variance[-1] <= 1.002 * variance.min():
        return np.nan, np.nan
    return times[variance.argmin()], np.sqrt(variance.min())
