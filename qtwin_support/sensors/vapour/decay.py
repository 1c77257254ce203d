"""The free-induction decay in the secular approximation, and what a fit of it tells of the field."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qtwin_support.engine.jet import Batched, Jet, is_fixed_at, tangent, value, variable, without_inner
from qtwin_support.engine.mean_field.curves import PiecewisePolynomial
from qtwin_support.engine.mean_field.follow import Feedback, Tone, follow
from qtwin_support.sensors.vapour.operators import rotating_model, spins_of
from qtwin_support.sensors.vapour.parts.probe import Probe
from qtwin_support.sensors.vapour.scatter import Scatter, Sums
from qtwin_support.sensors.vapour.timing import cheapest_time

_PHASES = {"cosine": 0.0, "sine": -np.pi / 2}


@dataclass(frozen=True, eq=False)
class Decay:
    """One solve. Its curves carry tangents in the field."""

    device: Probe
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

    def sums(self, time: Batched) -> Sums:
        return {name: curve.at(time) for name, curve in self.integrals.items()}

    def origin(self, time: Batched) -> Batched:
        """The moment (s) about which a fit up to `time` turns the phase: 0, or I1/I0 if that is fitted."""
        return Scatter.of(self.device).origin(self.sums(time))

    def variance(self, time: Batched) -> Batched:
        """The variance of the field, in T^2, from one decay that is read up to `time` (s)."""
        return Scatter.of(self.device).variance(self.sums(time))

    def best_time(self) -> Batched:
        """The time, up to the window, that gives the best sensitivity.

        Inside the window it needs no tangent, since the sensitivity is stationary there.
        """
        device = self.device
        plain = device.with_values({name: value(device.get(name)) for name in device.quantities()})
        noise, names = Scatter.of(plain), list(self.integrals)

        def cost(time: np.ndarray, *sums: np.ndarray) -> np.ndarray:
            return (time + plain.dead_time) * noise.variance(dict(zip(names, sums, strict=True)))

        curves = [curve.map(value) for curve in self.integrals.values()]
        time = cheapest_time(cost, curves, np.asarray(plain.window))
        return np.where(time == plain.window, device.window, time)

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


def _without_idle_exchange(device: Probe) -> Probe:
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


def solve_decay(device: Probe, duration: Batched) -> Decay:
    """Follow the spin for `duration` (s), in the frame that turns with the upper manifold's mean line.

    The parts give the constant rates. Spin exchange pumps each axis in proportion to the mean spin along it.

    >>> from qtwin_support import load
    >>> decay = solve_decay(load("cs-paper"), 7e-3)
    >>> round(float(abs(value(decay.spin.at(1e-3)))), 3), float(decay.best_time())
    (3.462, 0.007)
    """
    colliding = _without_idle_exchange(device)
    atom, spins, rates = device.species, spins_of(device.species), colliding.terms()
    levels = atom.upper_levels(variable(device.effective_field(), "field"), device.nonlinear_zeeman)
    frame = without_inner(levels[0] - levels[-1]) / (2 * atom.upper)
    exchange = colliding.number("spin_exchange")
    coefficients = {f"level{k}": level - (atom.upper - k) * frame for k, level in enumerate(levels)}
    feedback = [
        Feedback(spin, {f"pump+{axis}": exchange, f"pump-{axis}": -exchange})
        for axis, spin in zip("xyz", spins.electron, strict=True)
    ]
    tones = []
    if not is_fixed_at(device.signal_frequency, 0):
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
