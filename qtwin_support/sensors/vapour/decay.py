"""The free-induction decay in the secular approximation, and what a fit of it tells of the field."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from qtwin_support.engine.jet import (
    VALUE,
    Batched,
    Jet,
    from_parts,
    is_fixed_at,
    parts_of,
    tangent,
    value,
    variable,
    without_inner,
)
from qtwin_support.engine.mean_field.curves import PiecewisePolynomial
from qtwin_support.engine.mean_field.follow import Feedback, Tone, follow
from qtwin_support.sensors.vapour.operators import rotating_model, spins_of
from qtwin_support.sensors.vapour.parts import VapourParts

_TIME = "reading time"
_PHASES = {"cosine": 0.0, "sine": -np.pi / 2}
_TRIALS_PER_STEP, _HALVINGS = 4, 44
# The imaginary part of f(t + i h) is h f'(t), with no difference taken and so no digits lost.
_NUDGE = 1e-20j

Sums = Mapping[str, Batched]
"""The value of each of a decay's `integrals` at one time."""


class Scatter(NamedTuple):
    """The strengths of the two noises, and whether the fit must find the starting phase too."""

    samples: Batched
    """The variance of a sample x its duration, over the part of |dc/dB|^2 that is seen. In s."""
    spins: Batched
    """The variance of the atoms' mean transverse spin, over (2 pi gamma)^2. In (T s)^2."""
    fitted: bool

    @classmethod
    def of(cls, device: VapourParts) -> Self:
        # Over a turn of the spin, one quadrature sees half of the squared slope.
        seen = 0.5 if device.quadratures == "one" else 1.0
        samples = device.number("readout_noise") ** 2 * device.sample_interval / seen
        counted, turning = device.number("projection_noise"), 2 * np.pi * device.species.gyromagnetic_ratio
        spins = 0.0 if is_fixed_at(counted, 0) else counted * device.spin_variance() / turning**2
        return cls(samples, spins, device.starting_phase == "fitted")

    def origin(self, sums: Sums) -> Batched:
        """The moment (s) about which the fit turns the phase."""
        return sums["I1"] / sums["I0"] if self.fitted else 0.0

    def variance(self, sums: Sums) -> Batched:
        """Of the field, in T^2."""
        return self.of_samples(sums) + (0.0 if is_fixed_at(self.spins, 0) else self.of_spins(sums))

    def of_samples(self, sums: Sums) -> Batched:
        """The Cramér-Rao bound. What a change of the starting phase could mimic tells nothing."""
        mimicked = sum(x * x / sums["I0"] for name, x in sums.items() if name.startswith("overlap"))
        return self.samples / (sums["slope"] - mimicked)

    def of_spins(self, sums: Sums) -> Batched:
        """v M3 / M2^2, where M_k integrates (t - origin)^k |c|^2.

        The spin noise keeps its variance v and forgets as the signal does: its covariance at t > s is
        v |c(t) / c(s)|. A least-squares fit weights it by (t - origin) |c(t)|.
        """
        origin = self.origin(sums)
        second = sums["I2"] - origin * sums["I1"]
        third = sums["I3"] - 3 * origin * sums["I2"] + 2 * origin * origin * sums["I1"]
        # Rounding, or a revival of the envelope, can take it below zero.
        return self.spins * np.where(np.real(third) > 0, third, 0.0) / (second * second)


@dataclass(frozen=True, eq=False)
class Decay:
    """One solve. Its curves carry tangents in the field."""

    device: VapourParts
    levels: list[Batched]
    amplitudes: list[Batched]
    """Of the lines between those levels, at the start."""
    frame: Batched
    """The frequency at which the frame turns. It stays put when the field is varied."""
    spin: PiecewisePolynomial
    """c = <F_x + i F_y> of the upper manifold, in that frame."""

    @cached_property
    def moments(self) -> dict[str, PiecewisePolynomial]:
        """`I0` to `I3`, the integrals of t^k |c|^2 from time 0."""
        weighted, clock = [self.spin.map(without_inner).squared_size()], _clock(self.spin)
        for _ in range(3):
            weighted.append(clock * weighted[-1])
        return {f"I{k}": curve.integral() for k, curve in enumerate(weighted)}

    @cached_property
    def integrals(self) -> dict[str, PiecewisePolynomial]:
        """What a fit gathers from time 0, as far as this device needs it.

        `slope` integrates |dc/dB|^2. The others are the `moments`, and the overlaps of the slopes with i c,
        which is how the signal answers to its starting phase.
        """
        device, fitted = self.device, self.device.starting_phase == "fitted"
        names = ["field"] if is_fixed_at(device.signal_frequency, 0) else _PHASES
        slopes = {name: self.spin.map(partial(tangent, name=name)) for name in names}
        first, *others = (slope.squared_size() for slope in slopes.values())
        found = {"slope": sum(others, first)}
        if fitted:
            spin = self.spin.map(without_inner)
            x, minus_y = spin.map(np.real), spin.map(lambda c: -np.imag(c))
            for name, slope in slopes.items():
                found[f"overlap {name}"] = x * slope.map(np.imag) + minus_y * slope.map(np.real)
        moments = self.moments if fitted or not is_fixed_at(device.number("projection_noise"), 0) else {}
        return {name: curve.integral() for name, curve in found.items()} | moments

    @cached_property
    def _scatter(self) -> Scatter:
        return Scatter.of(self.device)

    def sums(self, time: Batched) -> Sums:
        return {name: curve.at(time) for name, curve in self.integrals.items()}

    def origin(self, time: Batched) -> Batched:
        """The moment (s) about which a fit up to `time` turns the phase: 0, or I1/I0 if that is fitted."""
        return self._scatter.origin(self.sums(time))

    def variance(self, time: Batched) -> Batched:
        """The variance of the field, in T^2, from one decay that is read up to `time` (s)."""
        return self._scatter.variance(self.sums(time))

    def best_time(self) -> Batched:
        """The time, up to the window, that gives the best sensitivity."""
        device = self.device
        plain = device.with_values({name: value(device.get(name)) for name in device.quantities()})
        noise, names = Scatter.of(plain), list(self.integrals)

        def cost(time: np.ndarray, *sums: np.ndarray) -> np.ndarray:
            return (time + plain.dead_time) * noise.variance(dict(zip(names, sums, strict=True)))

        curves = [curve.map(value) for curve in self.integrals.values()]
        time = cheapest_time(cost, curves, np.asarray(plain.window))
        return np.where(time == plain.window, device.window, self._with_tangents(time, plain.window))

    def _with_tangents(self, time: np.ndarray, window: Batched) -> Batched:
        """The cost C stays stationary, so dt/dp = -(d2C/dt dp) / (d2C/dt2) for each parameter p."""
        device = self.device
        if np.all(time == window) or not any(isinstance(x, Jet) for x in vars(device).values()):
            return time
        moving = variable(variable(time, _TIME), _TIME, outer=True)
        falling = tangent((moving + device.dead_time) * self.variance(moving), _TIME)
        curvature = tangent(falling, _TIME, outer=True)
        slopes = {key: x for key, x in parts_of(falling).items() if key[1] not in ("", _TIME)}
        return from_parts({VALUE: time} | {key: -x / curvature for key, x in slopes.items()})

    def projection_variance(self, time: Batched) -> Batched:
        """What the noise of the spins gives to `variance`, or would give if it were counted."""
        moments = {name: curve.at(time) for name, curve in self.moments.items()}
        return Scatter.of(self.device.with_values({"projection_noise": 1.0})).of_spins(moments)

    def frequency(self, time: Batched) -> Batched:
        """The precession frequency (Hz) that a decay read up to `time` (s) reports."""
        if self.device.centroid == "lines":
            lines = zip(self.amplitudes, self.levels, self.levels[1:], strict=False)
            return sum(size * (above - below) for size, above, below in lines) / sum(self.amplitudes)
        # Parseval's theorem gives the centroid without the leakage of a transform.
        turning = (self.spin.map(np.conjugate) * self.spin.derivative()).map(np.imag).integral()
        return self.frame + turning.at(time) / (2 * np.pi * self.spin.squared_size().integral().at(time))


def _clock(like: PiecewisePolynomial) -> PiecewisePolynomial:
    """The curve f(t) = t, on the steps of another."""
    ramp = np.array([np.arange(like.steps), np.ones(like.steps)]) / like.steps
    batch = np.ndim(like.coefficients) - 2
    return PiecewisePolynomial(ramp.reshape(*ramp.shape, *[1] * batch) * like.duration, like.duration)


def _without_idle_exchange(device: VapourParts) -> VapourParts:
    """Exchange does nothing to a fully polarised vapour that nothing else disturbs.

    That state is unstable, so a solve would amplify its own rounding until the spin collapsed or diverged.
    """
    if is_fixed_at(exchange := device.number("spin_exchange"), 0):
        return device
    others = device.with_values({"spin_exchange": 0.0}).terms().values()
    disturbances = [1 - device.polarisation, device.nonlinear_zeeman, *others]
    if any(isinstance(x, Jet) for x in disturbances) or not np.any(idle := sum(disturbances) == 0):
        return device
    return device.with_values({"spin_exchange": np.where(idle, 0.0, exchange)})


def solve_decay(device: VapourParts, duration: Batched, with_slope: bool = True) -> Decay:
    """Follow the spin for `duration` (s), in the frame that turns with the upper manifold's mean line.

    The parts give the constant rates. Spin exchange pumps each axis in proportion to the mean spin along it.

    >>> from qtwin_support import load
    >>> decay = solve_decay(load("cs-paper"), 7e-3)
    >>> round(float(abs(value(decay.spin.at(1e-3)))), 3), float(decay.best_time())
    (3.462, 0.007)
    """
    colliding = _without_idle_exchange(device)
    atom, spins, rates = device.species, spins_of(device.species), colliding.terms()
    field = variable(device.effective_field(), "field") if with_slope else device.effective_field()
    levels = atom.upper_levels(field, device.nonlinear_zeeman)
    frame = without_inner(levels[0] - levels[-1]) / (2 * atom.upper)
    exchange = colliding.number("spin_exchange")
    coefficients = {f"level{k}": level - (atom.upper - k) * frame for k, level in enumerate(levels)}
    feedback = [
        Feedback(spin, {f"pump+{axis}": exchange, f"pump-{axis}": -exchange})
        for axis, spin in zip("xyz", spins.electron, strict=True)
    ]
    tones = []
    if with_slope and not is_fixed_at(device.signal_frequency, 0):
        for name, phase in _PHASES.items():
            terms = {f"level{k}": tangent(x, "field") * variable(0.0, name) for k, x in enumerate(levels)}
            tones.append(Tone(device.signal_frequency, phase, terms))
    start = spins.pumped_state(device.polarisation, device.heading)
    x, y = follow(
        rotating_model(atom, "walls" in rates),
        start,
        value(duration),
        coefficients | rates,
        list(spins.total[:2]),
        feedback=feedback,
        tones=tones,
        keep=spins.secular,
    )
    return Decay(device, levels, spins.line_amplitudes(start), frame, x + y.map(lambda part: 1j * part))


def cheapest_time(
    cost: Callable[..., np.ndarray], curves: Sequence[PiecewisePolynomial], end: np.ndarray
) -> np.ndarray:
    """Where `cost(time, *values of the curves)` is least, up to `end`. It must accept complex numbers.

    The curves share their steps, and last until `end`. A scan finds the lowest valley, and halving its floor.

    >>> ramp = PiecewisePolynomial(np.array([[0.0], [2.0]]), np.array(2.0))
    >>> round(float(cheapest_time(lambda t, x: x + 2 / t, [ramp], np.array(2.0))), 9)
    1.414213562
    """
    steps = curves[0].steps
    count = _TRIALS_PER_STEP * steps
    with np.errstate(all="ignore"):
        ndim = np.ndim(cost(end, *(curve.coefficients[0, 0] for curve in curves)))
        trials = np.arange(1, count + 1).reshape(-1, *[1] * ndim) / count * end
        scans = (curve.scanned(_TRIALS_PER_STEP) for curve in curves)
        costs = cost(trials, *(np.expand_dims(x, tuple(range(1, ndim + 2 - x.ndim))) for x in scans))
        best = np.argmin(np.where(costs >= 0, costs, np.inf), axis=0) + 1

        def falling_within(interval: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            """Whether the cost falls at a time, counted in trials, in the interval that starts at a trial."""
            step = interval // _TRIALS_PER_STEP
            polynomials = _of_step(curves, step)

            def falling(position: np.ndarray) -> np.ndarray:
                nudged = position + _NUDGE
                values = _evaluated(polynomials, nudged / _TRIALS_PER_STEP - step)
                return cost(nudged / count * end, *values).imag < 0

            return falling

        later = falling_within(best - 1)(best)
        at_end = later & (best == count)
        low = np.minimum(best - 1 + later, count - 1)
        falling = falling_within(low)
        for halving in range(1, 0 if at_end.all() else _HALVINGS):
            low = low + falling(low + 0.5**halving) * 0.5**halving
    return np.where(at_end, end, (low + 0.5**_HALVINGS) / count * end)


def _of_step(curves: Sequence[PiecewisePolynomial], step: np.ndarray) -> np.ndarray:
    """The polynomials of one step for each cell of a batch, as (*batch, curves, powers)."""
    polynomials = np.zeros((*step.shape, len(curves), max(len(curve.coefficients) for curve in curves)))
    for k, curve in enumerate(curves):
        terms, steps, *batch = curve.coefficients.shape
        cells = np.arange(np.prod(batch, dtype=int)).reshape(batch)
        polynomials[..., k, :terms] = curve.coefficients.reshape(terms, steps, -1).T[cells, step]
    return polynomials


def _evaluated(polynomials: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The values at one complex point for each cell, as (curves, *batch)."""
    powers = np.vander(np.ravel(at), polynomials.shape[-1], increasing=True)
    # As pairs of real numbers, so that the polynomials are not copied into complex ones.
    pairs = powers.view(float).reshape(*np.shape(at), -1, 2)
    return np.moveaxis((polynomials @ pairs).view(complex)[..., 0], -1, 0)
