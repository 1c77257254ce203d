"""The alkali vapour cell as a sensor."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

import numpy as np

from qtwin_support.chunks import cut_out, split_grid
from qtwin_support.engine.jet import Batched, is_fixed_at, tangent, value, without_inner
from qtwin_support.sensors.declarations import Caution, Hooks, Mechanism, Output, Reading
from qtwin_support.sensors.vapour.decay import Decay, solve_decay
from qtwin_support.sensors.vapour.parts import beam, buffer, cell, probe, pump, surroundings
from qtwin_support.sensors.vapour.shared import SHARED, bending_cautions

# Plain Ramsey readings that take the memory of the solve for one caution.
_CAUTION_READINGS = 2**18
_WITHOUT_EFFECT_ON_NOISE = ("time", "reference_field")
_KEY_PARAMETERS = (
    "atom", "cell_temperature", "cell_volume", "cell_length", "buffer_pressure", "polarisation",
    "spin_destruction", "readout_noise", "probe_power", "probe_detuning", "window", "field", "heading",
)  # fmt: skip
_DECAY_OUTPUTS = {
    "envelope": Output("", "envelope"),
    "envelope_slope": Output("1/T", "envelope of the slope"),
    "best_time": Output("s", "best reading time"),
}
_PROBE_OUTPUTS = {
    "rotation": Output("rad", "amplitude of the probe's rotation"),
    "transmission": Output("", "transmission of the probe"),
}


class CaesiumDevice(probe.Probe):
    """A scalar magnetometer that reads the field from the frequency of a free-induction decay.

    It is named after its default `atom`, and serves rubidium and potassium too.

    >>> from qtwin_support import load
    >>> cell = load("cs-paper")
    >>> [mechanism.name for mechanism in cell.mechanisms()]
    ['light_shift', 'nonlinear_zeeman', 'spin_destruction', 'spin_exchange']
    """

    sensor: ClassVar[str] = "caesium"
    _hooks: ClassVar[Hooks] = Hooks(
        parts=(surroundings.PART, cell.PART, buffer.PART, pump.PART, beam.PART, probe.PART),
        keywords={**cell.KEYWORDS, **buffer.KEYWORDS, **beam.KEYWORDS, **probe.KEYWORDS},
        shared=SHARED,
        key_parameters=lambda _: _KEY_PARAMETERS,
    )
    known_mechanisms: ClassVar[tuple[Mechanism, ...]] = _hooks.mechanisms

    @property
    def signal_outputs(self) -> Mapping[str, Output]:  # type: ignore[override]
        return _DECAY_OUTPUTS | (_PROBE_OUTPUTS if self.derives("readout_noise") else {})

    def read(self) -> Reading:
        """The precession frequency (Hz) and its slope (Hz/T), from a decay that is read for the best time.

        >>> from qtwin_support import load
        >>> cell = load("cs-paper")
        >>> f"{cell.read().slope:.4g}"
        '3.499e+09'
        """
        return self._observe(solve_decay(self, self.window))[0]

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """The reading, with |<F_x + i F_y>| and its slope (1/T) at `time`, and the best time (s).

        >>> from qtwin_support import load
        >>> cell = load("cs-paper")
        >>> round(float(cell.signal()[1]["envelope"]), 3)
        1.054
        """
        decay, time = solve_decay(self, self.window), self.number("time")
        reading, best = self._observe(decay)
        if np.any(time > self.window):
            # Times along an axis on which the decay does not vary share one solve.
            batch = np.shape(decay.spin.coefficients)[2:]
            shared = tuple(-k for k in range(1, np.ndim(time) + 1) if k > len(batch) or batch[-k] == 1)
            decay = solve_decay(self, np.maximum(np.max(time, axis=shared, keepdims=True), self.window))
        spin = decay.spin.at(time)
        envelopes = {"envelope": np.abs(value(spin)), "envelope_slope": np.abs(tangent(spin, "field"))}
        if self.derives("readout_noise"):
            envelopes["rotation"] = envelopes["envelope"] * np.abs(self.rotation_per_spin())
            envelopes["transmission"] = np.exp(-self.optical_depth())
        return reading, {**envelopes, "best_time": best}

    def _observe(self, decay: Decay) -> tuple[Reading, Batched]:
        time = decay.best_time()
        frequency = decay.frequency(time)
        slope = tangent(frequency, "field")
        variance = slope * slope * decay.variance(time)
        return Reading(without_inner(frequency), slope, variance, time + self.dead_time), time

    def runs_on_gpu(self) -> bool:
        """No: spin exchange makes the master equation nonlinear."""
        return False

    def at_calibration(self) -> Self:
        """The cell at a heading of 90 deg, where it has no heading error."""
        # The mean of the lines does not depend on the decay, so the shortest one will do.
        window = {"window": 1e-9} if self.centroid == "lines" else {}
        return self.with_values({"heading": math.pi / 2, **window})

    def error_scale(self) -> Batched:
        """The field (T) by which the RMSE is divided."""
        return self.reference_field

    def cautions(self) -> Iterator[Caution]:
        """The parts' cautions, and those that take a solve."""
        yield from super().cautions()
        time, below_floor = self._doubts()
        yield from bending_cautions(self, time)
        yield Caution(
            time == self.window,
            "the best reading time is at the edge of the window, so a longer window would be more sensitive",
        )
        yield Caution(
            below_floor,
            "the sensitivity is below the projection noise of the atoms, which it leaves out. Set "
            "`projection_noise: 1`, or describe the light with `readout_noise: probe`",
        )

    def _doubts(self) -> tuple[np.ndarray, np.ndarray]:
        """The best reading time, and where projection noise is beaten. A large batch is split."""
        names = [name for name in self.quantities() if name not in _WITHOUT_EFFECT_ON_NOISE]
        swept = {name: x for name in names if np.ndim(x := self.get(name))}
        shape = np.broadcast_shapes(*map(np.shape, swept.values()))
        best, below_floor = np.empty(shape), np.empty(shape, dtype=bool)
        for chunk in split_grid(shape, int(_CAUTION_READINGS / self.relative_cost())):
            piece = self.with_values({name: cut_out(x, chunk) for name, x in swept.items()})
            with np.errstate(all="ignore"):
                decay = solve_decay(piece, piece.window)
                best[chunk] = time = decay.best_time()
                below_floor[chunk] = decay.variance(time) < decay.projection_variance(time)
        return best, below_floor

    def relative_cost(self) -> float:
        """The memory of one reading in plain Ramsey shots. It grows with the steps of the decay."""
        turns = np.max(self.fastest_rate() * np.maximum(self.window, self.number("time")))
        return float(700 + 20 * turns) * (1 if is_fixed_at(self.signal_frequency, 0) else 2)
