"""The NV-diamond ensemble as a sensor."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from qtwin_support import palette
from qtwin_support.engine.jet import Batched, tangent, variable, without_inner
from qtwin_support.engine.solve import expect
from qtwin_support.errors import InputError
from qtwin_support.sensors.device import Caution, Mechanism, Reading
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.coefficients import detuning
from qtwin_support.sensors.nv.fields import NVFields
from qtwin_support.sensors.nv.operators import ten_level_model
from qtwin_support.sensors.nv.optics import BRIGHT, ensemble_size, optical_contrast
from qtwin_support.sensors.nv.ramsey import ramsey_segments


class NVDevice(NVFields):
    """An ensemble of NV centres, read by a Ramsey sequence and counted photons."""

    sensor: ClassVar[str] = "nv"
    known_mechanisms: ClassVar[tuple[Mechanism, ...]] = (
        Mechanism("dephasing", "Dephasing", palette.BLUE, {"t2_star": math.inf}, ("t2_star",)),
        Mechanism("leakage", "Optical leakage", palette.ORANGE, {"leakage": 0.0}, ("leakage",)),
        Mechanism("relaxation", "Relaxation", palette.GREY, {"t1": math.inf}, ("t1",)),
        Mechanism(
            "thermal", "Thermal shift", palette.VERMILLION, {"thermal_tracking": 1.0}, ("temperature_offset",)
        ),
        Mechanism("stress", "Stress shift", palette.PURPLE, {"stress": 0.0}, ("stress",), optional=True),
    )

    def read(self) -> Reading:
        """The signal is the bright-state probability, as the photon count estimates it."""
        probe = self.with_values({"field": variable(self.field, "field")})
        (bright,) = expect(ten_level_model(self.excited_state), BRIGHT, ramsey_segments(probe), [BRIGHT])
        signal, contrast = without_inner(bright), self.effective_contrast()
        detected = 0.5 + contrast * (signal - 0.5)
        per_photon = detected if self.statistics == "poisson" else detected * (1 - detected)
        variance = np.divide(per_photon, self.photons * contrast * contrast)
        return Reading(signal, tangent(bright, "field"), variance, self.tau + self.dead_time)

    def effective_contrast(self) -> Batched:
        """The optical contrast, diluted by the centres that are not NV-."""
        optical: Batched = optical_contrast(self) if isinstance(self.contrast, str) else self.contrast
        return optical * self.nv_minus_fraction

    def at_calibration(self) -> Self:
        # A calibration is in units of spin probability, so its contrast need not be computed.
        return self.with_values({"temperature_offset": 0.0, "contrast": 1.0})

    def error_scale(self) -> Batched:
        return self.reference_field

    def check(self) -> None:
        if np.any(self.temperature + self.temperature_offset < 0.01):
            raise InputError("temperature_offset: takes the diamond below 10 mK. Make it less negative.")

    def relative_cost(self) -> float:
        if self.excited_state == "secular":
            return 1.0
        return 16.0 * (math.prod(ensemble_size(self)) if isinstance(self.contrast, str) else 1)

    def cautions(self) -> Iterator[Caution]:
        yield from self.optical_cautions()
        drift = self.drift.get("temperature_offset")
        shifted = (self.temperature_offset != 0) | (drift is not None and drift.size != 0)
        yield Caution(
            shifted
            & (np.minimum(self.temperature, self.temperature + self.temperature_offset) < c.CUBIC_VALID_FROM),
            f"the thermal shift is extrapolated: its fit holds from {c.CUBIC_VALID_FROM:g} K up",
        )
        without_thermal = self.with_values({"thermal_tracking": 1.0})
        turns = np.maximum(np.abs(detuning(self)), np.abs(detuning(without_thermal))) * self.tau
        yield Caution(
            turns >= 0.25 * (1 - 1e-6),
            "the phase is at or past the top of the fringe (a quarter turn), where the slope vanishes and "
            "the field is ambiguous. Shorten tau, or retune the carrier",
        )

    def optical_cautions(self) -> Iterator[Caution]:
        """Reasons to doubt the optical cycle."""
        cold = self.temperature + self.temperature_offset < c.SECULAR_VALID_FROM
        yield Caution(
            cold & (self.excited_state == "secular"),
            f"the secular model holds from {c.SECULAR_VALID_FROM:g} K up. Set excited_state: full",
        )
