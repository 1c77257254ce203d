"""Swept ODMR: the carrier runs evenly across the line, and a fit finds its centre."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value, variable, without_inner
from qtwin_support.noise.folding import HARMONICS
from qtwin_support.noise.profile import box
from qtwin_support.sensors.channels.noisy import AMBIENT
from qtwin_support.sensors.channels.transfer import Responses, Shots, noise_variance, per_slope
from qtwin_support.sensors.declarations import Caution, Reading
from qtwin_support.sensors.nv.coefficients import detuning, largest_detuning, with_field_tangent
from qtwin_support.sensors.nv.constants import HYPERFINE
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.continuous import SteadyLight
from qtwin_support.sensors.nv.schemes.line import fluorescence, repolarising_rate, rough_half_width
from qtwin_support.sensors.nv.schemes.scheme import held_tangents, hertz_per_unit

# The frequencies that stand for the part of the sweep around each hyperfine line.
_POINTS = 24
_WITHIN_SPAN = 0.1
_MAX_HARMONICS = 20_000


class _Scan(NamedTuple):
    """One sweep. The first axis of each array runs over its points, in the order of time."""

    offsets: np.ndarray
    """Of the carrier (Hz), from the middle of the sweep."""
    shares: Batched
    """The part of the sweep's time that each point stands for."""
    light: Batched
    """The fluorescence, as a part of the bright level."""
    slopes: Batched
    """Its derivative in the frequency of the line."""

    def information(self) -> Batched:
        """On the line's frequency, for each photon of the bright level."""
        return np.sum(self.shares * self.slopes * self.slopes / self.light, axis=0)


class Swept(SteadyLight):
    r"""The signal is the fitted distance (Hz) of the line below the middle of the sweep.

    The fit reaches the Cramér-Rao bound. With the relative fluorescence F, the bright level I and the span S,

    .. math:: \frac{1}{\sigma^2} = \frac{I\,t_\mathrm{sweep}}{S} \int \frac{F'(f)^2}{F(f)}\,df .

    For one shallow Lorentzian of full width w, that is :math:`\sqrt{27 S/(8\pi w)}` times as noisy as
    reading its steepest points.
    """

    uses = SteadyLight.uses | {"sweep_span", "sweep_time", "sweep_pause"}
    key_parameters = ("sweep_span", "sweep_time", *SteadyLight.key_parameters)

    def read(self) -> Reading:
        device = self.device
        signal = -detuning(with_field_tangent(device))
        photons = device.bright_rate() * device.sweep_time / device.reference_cost
        variance = np.divide(1.0, photons * self._scan().information())
        duration = device.sweep_time + device.sweep_pause
        return Reading(without_inner(signal), tangent(signal, "field"), variance, duration)

    def mean_signal(self) -> Batched:
        return -detuning(self.device)

    def _scan(self) -> _Scan:
        """Gauss-Legendre nodes in the arctangent of the distance from each line, halfway to the next."""
        device, span = self.device, self.device.number("sweep_span")
        lines = [0.0] if device.has_measured_line else np.unique(-device.hyperfine_offsets())
        centres = [value(detuning(device) + x * device.hyperfine_scale) for x in lines]
        between = [(a + b) / 2 for a, b in pairwise(centres)]
        edges = [-span / 2, *(np.minimum(np.maximum(x, -span / 2), span / 2) for x in between), span / 2]
        width, ones = value(rough_half_width(device)), [1] * device.batch_ndim
        nodes, weights = (x.reshape(-1, *ones) for x in np.polynomial.legendre.leggauss(_POINTS))
        panel = np.arange(len(lines)).repeat(_POINTS).reshape(-1, *ones)
        nodes, weights = (np.concatenate([x] * len(lines)) for x in (nodes, weights))
        centre, low, high = (
            sum(x * (panel == k) for k, x in enumerate(row)) for row in (centres, edges[:-1], edges[1:])
        )
        first, last = (np.arctan((x - centre) / width) for x in (low, high))
        angle = (first + last + (last - first) * nodes) / 2
        offsets = centre + width * np.sin(angle) / np.cos(angle)
        shares = weights * (last - first) / 2 * width / (np.cos(angle) ** 2 * span)
        light = fluorescence(device, offsets - variable(0.0, "line"))
        return _Scan(value(offsets), shares, without_inner(light), tangent(light, "line"))

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        """The fit weights a change of the light at each moment by the line's slope there."""
        device = self.device.as_baseline()
        scan = Swept(device)._scan()
        per_light = per_slope(-scan.shares * scan.slopes / scan.light, scan.information() * reading.slope)
        gains = {name: per_light * x for name, x in _changes(device, scan, reading, names).items()}
        ends = np.cumsum(np.broadcast_arrays(scan.shares, per_light)[0], axis=0) * device.sweep_time
        lengths = scan.shares * device.sweep_time
        profiles = {n: list(map(box, ends - lengths, lengths, x)) for n, x in gains.items()}
        if "phase" in names:
            # A phase is the integral of a frequency, so it is weighted by the steps of that weighting.
            per_hertz = per_slope(gains["phase"], 2 * np.pi * lengths)
            middles = ends - lengths / 2
            profiles["phase"] = list(
                map(box, middles[:-1], np.diff(middles, axis=0), np.diff(per_hertz, axis=0))
            )
        passage = device.sweep_time * rough_half_width(device) / device.number("sweep_span")
        harmonics = int(np.clip(2 * np.max(reading.duration / passage), HARMONICS, _MAX_HARMONICS))
        transfers = {name: Shots(x, reading.duration, harmonics=harmonics) for name, x in profiles.items()}
        return Responses(reading.duration, transfers)

    def noise_cautions(self) -> Iterator[Caution]:
        device = self.device
        yield from super().noise_cautions()
        for name, hertz in hertz_per_unit(device).items():
            moved = [box(0.0, device.sweep_time, hertz / device.number("sweep_span"))]
            yield Caution(
                noise_variance(moved, device.noise[name]) > _WITHIN_SPAN**2,
                f"{name} noise moves the line by over a tenth of sweep_span, and at times to its end, so the "
                "sensitivity is only a guide. Widen the sweep, or lower the noise",
            )

    def relative_cost(self) -> float:
        return super().relative_cost() * _POINTS * len(self.device.hyperfine_offsets())

    def unused(self) -> Mapping[str, str]:
        counted = self.device.derives("photons")
        return {**super().unused(), **({"readout_window": "where sweep_time replaces it"} if counted else {})}

    def faults(self) -> Iterator[Caution]:
        yield Caution(
            self.device.derives("sweep_span"),
            "sweep_span: swept-odmr needs the range that it sweeps. Give a few line widths, such as 4 MHz",
        )
        yield from super().faults()

    def cautions(self) -> Iterator[Caution]:
        device, width = self.device, rough_half_width(self.device)
        yield Caution(
            largest_detuning(device) + 1.5 * width > device.number("sweep_span") / 2,
            "the sweep does not cover both flanks of the line, so a fit could not also find its width and "
            "its depth. Widen sweep_span, or retune the carrier",
        )
        spacing = abs(HYPERFINE[device.hyperfine][0]) * device.hyperfine_scale
        yield Caution(
            (device.has_measured_line or device.tones > 1)
            & (spacing > 2 * width)
            & (spacing < device.number("sweep_span") / 2),
            "the sweep also crosses hyperfine lines that a measured line, or several tones, leave out of the "
            "fit, so the result is too gloomy. Narrow sweep_span, or give rabi with one tone",
        )
        following = width if device.has_measured_line else repolarising_rate(device)
        yield Caution(
            following * device.sweep_time * width < device.number("sweep_span"),
            "the sweep crosses the line faster than the spin can follow, but each point is taken to reach "
            "its steady state. Lengthen sweep_time",
        )


def _changes(device: NVParts, scan: _Scan, reading: Reading, names: Sequence[str]) -> dict[str, Any]:
    """What one unit of each noise adds to the relative fluorescence, at each point of the sweep."""
    rate = device.bright_rate()

    def light(changed: NVParts) -> Batched:
        return changed.bright_rate() / rate * fluorescence(changed, scan.offsets)

    power = "intensity" if device.uses_intensity else "laser_power"
    stand_ins = {"amplitude": "amplitude_error", "laser": power}
    wanted = [stand_ins.get(name, name) for name in names if name not in (AMBIENT, "phase", "detector")]
    found = held_tangents(device, list(dict.fromkeys(wanted)), light)
    found |= {AMBIENT: -scan.slopes * reading.slope, "phase": scan.slopes}
    if "amplitude" in names:
        found["amplitude"] = found["amplitude_error"] * (1 + device.amplitude_error)
    if "detector" in names:
        found["detector"] = device.counts_per(device.noise["detector"].unit) / rate
    if power in found:
        # A level that was given as a number does not say so, but it follows the light too.
        of_level = 0.0 if device.level_follows_light else scan.light / device.number(power)
        left = 1 / np.sqrt(device.rejection) if device.reference != "none" else 1.0
        found[power] = left * (found[power] + of_level)
        found["laser"] = found[power] * device.number(power)
    return {name: found[name] for name in names}
