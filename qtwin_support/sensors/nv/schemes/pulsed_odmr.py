"""Pulsed ODMR: one pi pulse in the dark, on either flank of the line in turn."""

from collections.abc import Iterator

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value
from qtwin_support.sensors.declarations import Caution, Mechanism, Reading
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.coefficients import detuned, largest_detuning
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.program import Program, probes
from qtwin_support.sensors.nv.schemes.pulsed import OF_ECHO, Pulsed, length_of
from qtwin_support.sensors.nv.schemes.readout import FringeReadout
from qtwin_support.sensors.nv.schemes.scheme import with_drive_kept
from qtwin_support.sensors.nv.sequences import Sequence, Step

# Detunings among which the steepest is sought, as parts of the line's rough half width.
_TRIALS = np.linspace(0.2, 1.4, 13)
_PI_PULSE = (Step("microwave", np.pi),)


class PulsedODMR(Pulsed):
    """The signal is half the difference of the two flanks, about one half. The pulse lasts 1/(2 rabi)."""

    abscissa = "detuning_error"
    uses = Pulsed.uses - {"tau", "signal_phase", "stretch", "t2_star_double", *OF_ECHO} | {"modulation_depth"}
    locks_to_line = True
    senses_static_field = True
    is_paired = True

    def pulses(self) -> Sequence:
        return _PI_PULSE

    def cycle(self, with_slope: bool = True) -> list[Program]:
        depth = self.device.number("modulation_depth")
        return [self._shot(depth, with_slope), self._shot(-depth, with_slope)]

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """With the carrier held still, so that a sweep of detuning_error draws the line."""
        ((bright, *spin),) = self._measure([self._shot()], probes(self.device))
        return self.read(), {"coherence": length_of(spin), "population": bright}

    def curve(self, x: Batched) -> Batched:
        scheme = type(self)(self.device.with_values({self.abscissa: x}))
        return scheme.fluorescence(scheme._measure([scheme._shot()])[0][0])

    def _shot(self, offset: Batched = 0.0, with_slope: bool = False) -> Program:
        return Program(detuned(self.readout.members.device, offset), with_slope=with_slope)

    def steepest(self) -> Batched:
        """Of the whole device's line. Like the pulse's length, it is a setting that follows no drift."""
        device = self.device.baseline.with_values({"signal_frequency": 0.0})
        scale = self._half_width(device)
        trials = _TRIALS.reshape(-1, *[1] * self.device.batch_ndim)
        shot = Program(detuned(device, terms.detuning(device) + trials * scale))
        (bright,) = FringeReadout(device).measure(shot.segments({}), [])
        slopes = np.abs(tangent(bright, "field"))
        best = np.clip(value(slopes).argmax(axis=0), 1, len(_TRIALS) - 2)
        low, middle, high = (np.sum(slopes * (trials == _TRIALS[best + k]), axis=0) for k in (-1, 0, 1))
        curvature = 2 * middle - low - high
        vertex = (high - low) / (2 * np.where(curvature > 0, curvature, np.inf))
        return (_TRIALS[best] + np.minimum(np.maximum(vertex, -1), 1) * (_TRIALS[1] - _TRIALS[0])) * scale

    @staticmethod
    def _half_width(device: NVParts) -> Batched:
        return np.hypot(device.rabi, device.dephasing_rate() / (2 * np.pi))

    def mechanisms(self, of_parts: list[Mechanism]) -> list[Mechanism]:
        return with_drive_kept(self.device, of_parts)

    def relative_cost(self) -> float:
        return max(2 * super().relative_cost(), len(_TRIALS))

    def check_responds(self) -> None:
        """It has no wait, and senses a static field."""

    def faults(self) -> Iterator[Caution]:
        yield Caution(
            np.isinf(self.device.rabi),
            "rabi: pulsed-odmr needs a finite Rabi frequency. Set one, such as 1/(2 t2_star)",
        )
        yield Caution(
            self.device.signal_frequency != 0,
            "signal_frequency: pulsed-odmr senses a static field. Set it to 0 Hz",
        )
        yield from super().faults()

    def bias_cautions(self) -> Iterator[Caution]:
        yield from super().bias_cautions()
        yield Caution(
            largest_detuning(self.device) > self._half_width(self.device) / 2,
            "the transition has moved off the carrier, to where the signal is no longer linear. Retune the "
            "carrier, or raise rabi",
        )
