"""How a user's sensor answers to shared noise: by the weighting that its shot states, or else by its mean."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from qtwin_support.engine.jet import value
from qtwin_support.errors import InputError, naming, unknown_name
from qtwin_support.noise.profile import Profile, area, box, ramp, scaled
from qtwin_support.noise.spectra import Line
from qtwin_support.sensors.channels.floor import LINEAR_PHASE
from qtwin_support.sensors.channels.noisy import AMBIENT, shared_noise
from qtwin_support.sensors.channels.transfer import Responses, Shots, static_gains
from qtwin_support.sensors.custom.shot import WithShot, cell, shoot
from qtwin_support.sensors.declarations import Caution, Reading
from qtwin_support.sensors.scheme import OwnReading

MAX_POINTS = 1000
# The part of a weighting's size below which its area is rounding.
_CANCELLED = 1e-9
# The moves, as parts of a noise's rms, at which the slope is tried. One alone could fall on the next fringe.
_MOVES = np.outer([1, -1], 0.25 ** np.arange(8))


def _weightings(sensor: WithShot) -> dict[str, Any]:
    """What the shot states. `ambient` and the sensed parameter are two names for one weighting."""
    stated, known = dict(shoot(sensor).weighting), sensor.quantities()
    for name in stated.keys() - {AMBIENT, *known}:
        raise unknown_name("parameter", name, [AMBIENT, *known])
    if AMBIENT not in known and (names := stated.keys() & {AMBIENT, sensor.sensed}):
        return dict.fromkeys((AMBIENT, sensor.sensed), stated[min(names)]) | stated
    return stated


def _shape(weighting: Any, period: Any) -> Profile:
    """Straight lines between the points, with an area of 1."""
    try:
        times, weights = ([np.asarray(value(x), dtype=float) for x in row] for row in weighting)
    except (TypeError, ValueError):
        raise InputError("needs times in seconds and weights, as in ([0, self.tau], [1, 1]).") from None
    if not 2 <= len(times) == len(weights) <= MAX_POINTS:
        raise InputError(f"needs 2 to {MAX_POINTS:,} times, and as many weights.")
    if not all(np.isfinite(x).all() for x in (*times, *weights)):
        raise InputError("its times and weights must be finite.")
    if any(np.any(b < a) for a, b in pairwise(times)):
        raise InputError("its times must not fall. For a jump, give a time twice.")
    if np.any(times[-1] - times[0] > period * (1 + 1e-9)):
        raise InputError("lasts longer than the shot's duration. Give its times in seconds.")
    steps = zip(pairwise(times), pairwise(weights), strict=True)
    pieces = [ramp(a, b - a, *ends) for (a, b), ends in steps if np.any(b > a)]
    total = area(pieces)
    if np.any(np.abs(total) <= _CANCELLED * sum(np.abs(x.moments).sum(axis=(-1, -2)) for x in pieces)):
        raise InputError("has no area, so the slope cannot give it a size. Check its signs and its times.")
    return scaled(pieces, 1 / total)


def _responses(sensor: WithShot, reading: Reading, names: Sequence[str]) -> Responses:
    period, transfers = reading.duration, {}
    with naming(f"{sensor.sensor}.shot: weighting"):
        stated: Mapping[str, Any] = _weightings(sensor) if names else {}
        shapes = {}
        for name in stated.keys() & set(names):
            with naming(name):
                shapes[name] = _shape(stated[name], period)
    for name, gain in static_gains(sensor, reading, names).items():
        transfers[name] = Shots(scaled(shapes.get(name, [box(0.0, period, 1.0)]), gain), period)
    return Responses(period, transfers)


def _leaves_linear_range(sensor: WithShot, name: str) -> bool:
    """Whether one rms of noise in what is sensed changes the slope as `LINEAR_PHASE` does a fringe's."""
    noise, reading, allowed = shared_noise(sensor)[name], sensor.read(), sensor.quantity(sensor.sensed)
    with np.errstate(all="ignore"):
        variance = _responses(sensor, reading, [name]).transfers[name].variance(noise.parts)
        moved = sensor.get(sensor.sensed) + np.max(noise.scale * np.sqrt(variance)) * _MOVES
        try:
            slopes = (
                sensor.with_values({sensor.sensed: np.clip(moved, allowed.low, allowed.high)}).read().slope
            )
        except InputError:
            return True
        change = np.broadcast_to(slopes / reading.slope, moved.shape).mean(axis=0) - 1
    return bool(np.any(np.abs(change) > 1 - np.cos(LINEAR_PHASE)))


def _cautions(sensor: WithShot) -> Iterator[Caution]:
    first = cell(sensor, 0.0)
    with naming(f"{sensor.sensor}.shot: weighting"):
        stated, rate = _weightings(first), 1 / shoot(first).duration
    for name, noise in shared_noise(sensor).items():
        if name not in (AMBIENT, sensor.sensed):
            continue
        # The two ends of a sweep stand for all of it.
        ends = [first, cell(sensor, 1.0)] if sensor.batch_ndim else [first]
        yield Caution(
            any(_leaves_linear_range(x, name) for x in ends),
            f"{name} noise moves a shot out of its linear range, so the sensitivity is only a guide. Shorten "
            "the shot, or lower the noise",
        )
        if name not in stated:
            # A spectrum that has hardly fallen at the rate of the shots would fold down.
            fast = (
                part.frequency > rate / 10 if isinstance(part, Line) else part._bandwidth() > rate
                for part in noise.parts
            )
            yield Caution(
                any(map(np.any, fast)),
                f"the shot states no weighting, so it is taken to feel {name} noise evenly over its whole "
                "duration, and the dead time folds none down. Give the Shot a `weighting`",
            )


class WeightedShot(OwnReading):
    """The scheme of a user's sensor."""

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        return _responses(self.device, reading, names)

    def noise_cautions(self) -> Iterator[Caution]:
        return _cautions(self.device)
