"""Pulsed ODMR: one pi pulse in the dark, on either flank of the line in turn."""

from collections.abc import Iterator, Mapping

import numpy as np

from qtwin_support.engine.jet import Batched, tangent, value
from qtwin_support.sensors.channels.floor import without_noise
from qtwin_support.sensors.declarations import Caution, Mechanism, Reading
from qtwin_support.sensors.members import members
from qtwin_support.sensors.nv import coefficients as terms
from qtwin_support.sensors.nv.coefficients import detuned, largest_detuning, with_field_tangent
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.parts.common import BEAM, NUCLEUS, STRAINS
from qtwin_support.sensors.nv.schemes.program import Program, probes
from qtwin_support.sensors.nv.schemes.pulsed import OF_ECHO, Cycle, Pulsed
from qtwin_support.sensors.nv.schemes.readout import FringeReadout
from qtwin_support.sensors.nv.schemes.scheme import unused_without_spread, with_drive_kept
from qtwin_support.sensors.nv.sequences import Sequence, Step

# Detunings among which the steepest is sought, as parts of the line's rough half width.
_TRIALS = np.linspace(0.2, 1.4, 13)
# The detunings that resolve the line and its first side lobes, under a frozen spread.
_DETUNINGS = 65
_PI_PULSE = (Step("microwave", np.pi),)


class PulsedODMR(Pulsed):
    """The signal is half the difference of the two flanks, about one half. The pulse lasts 1/(2 rabi)."""

    abscissa = "detuning_error"
    uses = Pulsed.uses - {"tau", "signal_phase", "t2_star_double", *OF_ECHO} | {
        *("modulation_depth", "broadening", "t2")
    }
    locks_to_line = True
    senses_static_field = True
    is_paired = True

    def pulses(self) -> Sequence:
        return _PI_PULSE

    def spread_grid(self, member: NVParts) -> tuple[int, Batched]:
        return _DETUNINGS, np.hypot(2 * member.number("rabi"), member.homogeneous_rate() / (2 * np.pi))

    def cycle(self, with_slope: bool = True) -> Cycle:
        depth = self.device.number("modulation_depth")
        return self._shots([depth, -depth], with_slope)

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """With the carrier held still, so that a sweep of detuning_error draws the line."""
        return self.read(), self._spin_outputs(self._measure(self._shots([0.0]), probes(self.device)))

    def curve(self, x: Batched) -> Batched:
        scheme = type(self)(self.device.with_values({self.abscissa: x}))
        return scheme.fluorescence(scheme._measure(scheme._shots([0.0]))[0].signal)

    def _shots(self, offsets: list[Batched], with_slope: bool = False) -> Cycle:
        # Under a frozen spread the field acts through the weights, so it is marked before they are made.
        device = with_field_tangent(self.device) if with_slope else self.device
        ensembles = [self.readout.members(detuned(device, offset)) for offset in offsets]
        return ensembles, [Program(ensemble.device, with_slope=False) for ensemble in ensembles]

    def unused(self) -> Mapping[str, str]:
        found = {name: why for name, why in super().unused().items() if name not in ("t2", "stretch")}
        return found | unused_without_spread(self.device)

    def steepest(self) -> Batched:
        """Of one hyperfine line."""
        device = without_noise(self.device)
        scale = self._half_width(device)
        trials = _TRIALS.reshape(-1, *[1] * self.device.batch_ndim)
        tried = with_field_tangent(detuned(device, terms.detuning(device) + trials * scale))
        ensemble = members(tried, without=(BEAM, NUCLEUS, *STRAINS))
        shot = Program(ensemble.device, with_slope=False).segments({})
        slopes = np.abs(tangent(ensemble.total(FringeReadout(device).measure(shot, [])[0]), "field"))
        best = np.clip(value(slopes).argmax(axis=0), 1, len(_TRIALS) - 2)
        low, middle, high = (np.sum(slopes * (trials == _TRIALS[best + k]), axis=0) for k in (-1, 0, 1))
        curvature = 2 * middle - low - high
        vertex = (high - low) / (2 * np.where(curvature > 0, curvature, np.inf))
        return (_TRIALS[best] + np.minimum(np.maximum(vertex, -1), 1) * (_TRIALS[1] - _TRIALS[0])) * scale

    @staticmethod
    def _half_width(device: NVParts) -> Batched:
        return np.hypot(device.number("rabi"), device.dephasing_rate() / (2 * np.pi))

    def mechanisms(self, of_parts: list[Mechanism]) -> list[Mechanism]:
        return with_drive_kept(self.device, of_parts)

    def relative_cost(self) -> float:
        return max(2 * super().relative_cost(), len(_TRIALS) * (_DETUNINGS if self.device.is_static else 1))

    def check_responds(self) -> None:
        """It has no wait, and senses a static field."""

    def faults(self) -> Iterator[Caution]:
        yield Caution(
            np.isinf(self.device.number("rabi")),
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
