"""Free precession: the pump goes off, and the field is read from the frequency of the decaying spin."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qtwin_support.chunks import cut_out, split_grid
from qtwin_support.engine.jet import Batched, Jet, is_fixed_at, tangent, value, without_inner
from qtwin_support.errors import InputError
from qtwin_support.noise.profile import Piece, area, box, nodes, sampled
from qtwin_support.sensors.channels.floor import LINEAR_PHASE
from qtwin_support.sensors.channels.noisy import AMBIENT, shared_noise
from qtwin_support.sensors.channels.transfer import Responses, Shots, noise_variance
from qtwin_support.sensors.declarations import Caution, Output, Reading
from qtwin_support.sensors.scheme import Scheme
from qtwin_support.sensors.vapour.decay import Decay, solve_decay
from qtwin_support.sensors.vapour.parts import VapourParts

_EDGES = (0.0, 0.25, 0.5, 0.75, 1.0)
# Plain Ramsey readings that take the memory of the solve for one caution.
_CAUTION_READINGS = 2**18
_WITHOUT_EFFECT_ON_NOISE = ("time", "reference_field")
# Below this, Lee et al. (2021) find that the lower manifold shifts the frequency.
_HIGH_POLARISATION = 0.7
_DECAY_OUTPUTS = {
    "envelope": Output("", "envelope"),
    "envelope_slope": Output("1/T", "envelope of the slope"),
    "best_time": Output("s", "best reading time"),
}
_PROBE_OUTPUTS = {
    "rotation": Output("rad", "amplitude of the probe's rotation"),
    "transmission": Output("", "transmission of the probe"),
}


class FreeDecay(Scheme):
    """The signal is the precession frequency (Hz), from a decay that is read for the best time.

    >>> from qtwin_support import load
    >>> reading, outputs = FreeDecay(load("cs-paper")).signal()
    >>> f"{reading.slope:.4g}", round(float(outputs["envelope"]), 3)
    ('3.499e+09', 1.054)
    """

    device: VapourParts
    abscissa = "time"
    key_parameters = (
        *("atom", "cell_temperature", "cell_volume", "cell_length", "buffer_pressure", "polarisation"),
        *("spin_destruction", "readout_noise", "probe_power", "probe_detuning", "window", "field", "heading"),
    )
    # Spin exchange makes the master equation nonlinear.
    runs_on_gpu = False

    def read(self) -> Reading:
        return self._observe(self._decay())[0]

    def mean_signal(self) -> Batched:
        if self.device.centroid == "lines":
            # The mean of the lines does not depend on the decay, so the shortest one will do.
            return solve_decay(self.device, 1e-9, with_slope=False).frequency(0.0)
        # The centroid is taken up to the best time, which follows from the slope.
        return self.read().signal

    def outputs(self) -> Mapping[str, Output]:
        return _DECAY_OUTPUTS | (_PROBE_OUTPUTS if self.device.derives("readout_noise") else {})

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """The reading, with |<F_x + i F_y>| and its slope (1/T) at `time`, and the best time (s)."""
        device, decay, time = self.device, self._decay(), self.device.number("time")
        reading, best = self._observe(decay)
        if np.any(time > device.window):
            # Times along an axis on which the decay does not vary share one solve.
            batch = np.shape(decay.spin.coefficients)[2:]
            shared = tuple(-k for k in range(1, np.ndim(time) + 1) if k > len(batch) or batch[-k] == 1)
            longest = np.max(value(time), axis=shared, keepdims=True)
            decay = solve_decay(device, np.maximum(longest, device.window))
        spin = decay.spin.at(time)
        found = {"envelope": np.abs(without_inner(spin)), "envelope_slope": np.abs(tangent(spin, "field"))}
        if device.derives("readout_noise"):
            found["rotation"] = found["envelope"] * np.abs(device.rotation_per_spin())
            found["transmission"] = np.exp(-device.optical_depth())
        return reading, {**found, "best_time": best}

    def curve(self, x: Batched) -> Batched:
        """<F_x> of the upper manifold, in the laboratory, at the times `x` (s)."""
        decay = solve_decay(self.device, max(np.max(value(x)), 1e-9), with_slope=False)
        return np.real(decay.spin.at(x) * np.exp(2j * np.pi * decay.frame * x))

    def _decay(self) -> Decay:
        if isinstance(self.device.signal_frequency, Jet):
            raise InputError("signal_frequency: a decay has no tangent in it. Take a finite difference.")
        return solve_decay(self.device, self.device.window)

    def drift_steps(self) -> Mapping[str, float]:
        return {"signal_frequency": 1e-5}

    def _observe(self, decay: Decay) -> tuple[Reading, Batched]:
        time = decay.best_time()
        frequency = decay.frequency(time)
        slope = tangent(frequency, "field")
        variance = slope * slope * decay.variance(time)
        return Reading(without_inner(frequency), slope, variance, time + self.device.dead_time), time

    def relative_cost(self) -> float:
        """It grows with the steps of the decay."""
        device = self.device
        turns = np.max(device.fastest_rate() * np.maximum(device.window, device.number("time")))
        return float(700 + 20 * turns) * (1 if is_fixed_at(device.signal_frequency, 0) else 2)

    def responses(self, reading: Reading, names: Sequence[str]) -> Responses:
        device = self.device
        if shared_noise(device) and not is_fixed_at(device.signal_frequency, 0):
            raise InputError(
                "signal_frequency: shared noise is solved for a cell that reads one field from each decay. "
                "Set it to 0 Hz, and choose the frequency with analysis_frequency."
            )
        fields = [name for name in names if name in (AMBIENT, device.sensed)]
        slow = super().responses(reading, [name for name in names if name not in fields])
        if not fields:
            return slow
        of_field = Shots([_field_weighting(device, reading.duration - device.dead_time)], reading.duration)
        return slow._replace(transfers={**slow.transfers, **dict.fromkeys(fields, of_field)})

    def cautions(self) -> Iterator[Caution]:
        time, below_floor = self._best_time_and_floor()
        yield from _bending_cautions(self.device, time)
        yield Caution(
            time == self.device.window,
            "the best reading time is at the edge of the window, so a longer window would be more sensitive",
            advisory=True,
        )
        yield Caution(
            below_floor,
            "the sensitivity is below the projection noise of the atoms, which it leaves out. Set "
            "`projection_noise: 1`, or describe the light with `readout_noise: probe`",
        )

    def bias_cautions(self) -> Iterator[Caution]:
        yield Caution(
            self.device.polarisation < _HIGH_POLARISATION,
            "the bias leaves out the lower hyperfine manifold, whose precession shifts a fitted frequency by "
            f"about 1 nT in the Earth's field at a polarisation below {_HIGH_POLARISATION:g}",
        )

    def _best_time_and_floor(self) -> tuple[np.ndarray, np.ndarray]:
        """The best reading time, and where projection noise is beaten. A large batch is split."""
        device = self.device
        names = [name for name in device.quantities() if name not in _WITHOUT_EFFECT_ON_NOISE]
        swept = {name: x for name in names if np.ndim(x := device.get(name))}
        shape = np.broadcast_shapes(*map(np.shape, swept.values()))
        best, below_floor = np.empty(shape), np.empty(shape, dtype=bool)
        for chunk in split_grid(shape, int(_CAUTION_READINGS / self.relative_cost())):
            piece = device.with_values({name: cut_out(x, chunk) for name, x in swept.items()})
            with np.errstate(all="ignore"):
                decay = solve_decay(piece, piece.window)
                best[chunk] = time = decay.best_time()
                below_floor[chunk] = decay.variance(time) < decay.projection_variance(time)
        return best, below_floor


def _field_weighting(device: VapourParts, time: np.ndarray) -> Piece:
    """The sensitivity function, of area 1, of a fit to the decay up to `time` (s).

    The fit weights the phase at s by (s - origin) |c(s)|^2, and the field at t is in every later phase.
    """
    decay = solve_decay(device, device.window)
    power, moment = (decay.moments[name].map(value) for name in ("I0", "I1"))
    ndim = max(np.ndim(time), np.ndim(power.coefficients) - 2)
    times = nodes(_EDGES).reshape(-1, *[1] * ndim) * time
    later = (
        moment.at(time) - moment.at(times) - value(decay.origin(time)) * (power.at(time) - power.at(times))
    )
    piece = sampled(0.0, time, np.moveaxis(later, 0, -1), _EDGES)
    return piece.times(1 / area([piece]))


def _bending_cautions(device: VapourParts, time: np.ndarray) -> Iterator[Caution]:
    """A fit follows any steady field. What it cannot follow is the phase at mid-decay, less its chord."""
    turn = np.pi * device.species.gyromagnetic_ratio * time / 2
    bend = [box(0.0, time / 2, turn), box(time / 2, time / 2, -turn)]
    for name, noise in shared_noise(device).items():
        if name in (AMBIENT, device.sensed):
            yield Caution(
                noise_variance(bend, noise) > LINEAR_PHASE**2,
                f"{name} noise bends the phase within a decay by over {LINEAR_PHASE} rad rms, so no one "
                "frequency fits it, and the sensitivity is only a guide. Shorten window, or lower the noise",
            )
