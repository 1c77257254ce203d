"""The probe's beam: how the spins turn its polarisation, how much of it is absorbed, and what that costs.

The D1 line is one Lorentzian of full width G, and the light lies a detuning d from it.
"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display.palette import AQUA, ROSE
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Coefficients, Mechanism, Part
from qtwin_support.sensors.vapour.atoms import LIGHT_SPEED, PLANCK
from qtwin_support.units import Quantity

_BROADENING_AT = 350.0  # K


class Beam(Assembled):
    """The parameters of the probe's light, in SI. It is linearly polarised, and crosses the cell once."""

    probe_power: Annotated[float, Quantity("W", low=0)] = Field(
        0.0, description="The power of the probe where it enters the vapour."
    )
    probe_detuning: Annotated[float, Quantity("Hz")] = Field(
        0.0, description="How far the probe lies above the D1 line of the upper manifold."
    )
    probe_diameter: Annotated[float | str, Quantity("m", positive=True, keywords=("cell",))] = Field(
        "cell", description="The diameter of an even beam, or `cell` for one that fills the cell's face."
    )
    probe_relaxation: Annotated[float | str, Quantity("1/s", low=0, keywords=("light",))] = Field(
        "light", description="The spin destruction that the probe adds, or `light` to follow probe_power."
    )
    absorption: Annotated[float | str, Quantity(low=0, high=1, keywords=("auto",))] = Field(
        "auto",
        description="The part of the optical depth that dims the detected light. `auto` is all of it.",
    )
    quadratures: Literal["one", "two"] = Field(
        "one", description="Whether F_y alone is sampled (one), or F_x as well, by a second probe (two)."
    )

    def beam_area(self) -> Batched:
        """The area that the probe lights, in m^2. It is no more than the cell's face.

        >>> from qtwin_support import load
        >>> f"{load('cs-paper', probe_diameter='2 mm').beam_area():.3g}"
        '3.14e-06'
        """
        return np.minimum(np.pi / 4 * self.number("probe_diameter") ** 2, self.face())

    def optical_depth(self) -> Batched:
        """n l sigma, with sigma = r_e c f (G/2) / (d^2 + (G/2)^2). The cell transmits exp(-depth).

        >>> from qtwin_support import load
        >>> bool(load("cs-lab").optical_depth() < 0.1)
        True
        """
        return _column(self) * _line(self, _half_width(self))

    def rotation_per_spin(self) -> Batched:
        """The turn of the light (rad) for each unit of <F> along it: n l r_e c f d / (2 F (d^2 + (G/2)^2)).

        >>> from qtwin_support import load
        >>> bool(load("cs-lab", probe_detuning="-60 GHz").rotation_per_spin() < 0)
        True
        """
        return _column(self) * _line(self, self.probe_detuning) / (2 * self.species.upper)


def _half_width(device: Beam) -> Batched:
    # The broadening follows the density of the gas.
    atom, pressure = device.species, device.buffer_pressure * _BROADENING_AT / device.cell_temperature
    return (atom.natural_width + atom.broadening * pressure) / 2


def _line(device: Beam, numerator: Batched) -> Batched:
    return device.species.line_strength * numerator / (device.probe_detuning**2 + _half_width(device) ** 2)


def _column(device: Beam) -> Batched:
    return device.density() * device.number("cell_length")


def _photon_rate(device: Beam) -> Batched:
    return device.probe_power * device.species.wavelength / (PLANCK * LIGHT_SPEED)


def _relaxation(device: Beam) -> Batched:
    """The photons that are absorbed each second, shared among the atoms in the beam."""
    if is_fixed_at(device.probe_power, 0):
        return 0.0
    beams = 1 if device.quadratures == "one" else 2
    absorbed = -beams * _photon_rate(device) * np.expm1(-device.optical_depth())
    return absorbed / (_column(device) * device.beam_area())


def shot_noise(device: Beam, interval: Batched) -> Batched:
    """The deviation of one sample of <F>. With N photons, a polarimeter errs by 1 / (2 sqrt(N)) rad."""
    dimming = np.exp(device.number("absorption") * device.optical_depth() / 2)
    return dimming / (2 * np.sqrt(_photon_rate(device) * interval) * np.abs(device.rotation_per_spin()))


def _terms(device: Beam) -> Coefficients:
    return {"destruction": device.number("probe_relaxation")}


def _unused(device: Beam, _: Mapping[str, str]) -> dict[str, str]:
    return {} if np.any(device.probe_power > 0) else {"probe_detuning": "while probe_power is zero"}


def _cautions(device: Beam) -> Iterator[Caution]:
    atom, lit = device.species, device.probe_power > 0
    yield Caution(
        lit & (np.hypot(device.probe_detuning, _half_width(device)) < 2 * atom.splitting),
        "the probe lies within two hyperfine splittings of the D1 line, whose structure the model leaves "
        "out. Move probe_detuning further away",
    )
    yield Caution(
        lit & (10 * np.abs(device.probe_detuning) > atom.fine_structure),
        "the probe lies so far from the D1 line that the D2 line, which the model leaves out, matters too. "
        "Bring probe_detuning closer",
    )
    if not device.derives("probe_diameter"):
        yield Caution(
            lit & (device.number("probe_diameter") ** 2 > device.face() * (1 + 1e-9)),
            "the probe is wider than the cell, but all its power is taken to pass. Lower probe_diameter",
        )
        with np.errstate(divide="ignore"):
            spread = 2 * np.pi * device.diffusion() * device.get("window")
        yield Caution(
            lit & (spread > device.beam_area()) & (2 * device.beam_area() < device.face()),
            "atoms leave the probe's beam during a decay, so its relaxation and the projection noise are "
            "overstated. Widen probe_diameter, or raise buffer_pressure",
        )


KEYWORDS = {
    "probe_diameter": lambda device: np.sqrt(4 / np.pi * device.face()),
    "probe_relaxation": _relaxation,
    "absorption": lambda device: float(device.derives("readout_noise")),
}
_MECHANISMS = (
    Mechanism("probe", "Probe relaxation", AQUA, {"probe_relaxation": 0.0}, ("probe_power",), optional=True),
    Mechanism("absorption", "Absorption", ROSE, {"absorption": 0.0}, ("probe_detuning",), optional=True),
)
PART = Part("beam", Beam, _MECHANISMS, terms=_terms, cautions=_cautions, unused=_unused)
