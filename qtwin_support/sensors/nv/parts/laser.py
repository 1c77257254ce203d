"""The laser: its power, its beam, its pulses, and the light that leaks past its modulator."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at, value
from qtwin_support.engine.steady import steady_expect
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Channel, Coefficients, Exclusive, Mechanism, Spread
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.beam import BRIGHTEST, beam_indices, beam_members
from qtwin_support.sensors.nv.operators import EXCITED, SPINS, projector, ten_level_model
from qtwin_support.sensors.nv.parts.common import BEAM, NVPart, Stretch
from qtwin_support.sensors.nv.parts.diamond import decay_rates
from qtwin_support.units import Quantity

_RATIO = "Give the light that gets through, such as 1e-5 or -50 dB."
# Twice the most that the paper puts into its confocal spot, and thirty times what saturates a centre there.
_CONFOCAL_POWER_LIMIT = 0.1
# The part of the light that the centres may absorb before the beam is no longer even along its path.
_THIN = 0.3
UNEVEN, ABSORBED = "beam.uneven", "beam.absorbed"
"""The switches of a Gaussian beam's two losses: 1 is on, and 0 is off."""
# What the paper's pump rate amounts to, in m^2.
_PAPER = c.PUMP_RATE_PER_WATT * c.PUMP_PHOTON_ENERGY * c.SPOT_AREA
_OWN_LIGHT = "member.light"


class Laser(Assembled):
    laser_power: Annotated[float, Quantity("W", positive=True, high=1e3)] = Field(
        description="The pump power where it enters the diamond."
    )
    beam_diameter: Annotated[float | str, Quantity("m", low=1e-7, high=0.1, keywords=("none",))] = Field(
        "none",
        description="The beam's diameter at the centres; with none, a confocal spot of 306 nm.",
    )
    beam_profile: Literal["even", "gaussian"] = Field(
        "even", description="A `gaussian` beam has beam_diameter at 1/e^2, and is absorbed along its path."
    )
    cross_section: Annotated[float | str, Quantity("m^2", low=1e-26, high=1e-18, keywords=("auto",))] = Field(
        "auto",
        description="Of one centre, for the pump. `auto` is 3.1e-17 cm^2, but the paper's 2.1e-18 cm^2 "
        "in the confocal spot and with measured tables.",
    )
    saturation_power: Annotated[float | str, Quantity("W", positive=True, high=1e9, keywords=("none",))] = (
        Field(
            "none",
            description="In place of beam_diameter: the power at which one centre's light is half its limit.",
        )
    )
    leakage: Annotated[float, Quantity(low=0, high=1, hint=_RATIO)] = Field(
        0.0, description="The part of the light that passes the closed modulator, as a ratio or in dB."
    )
    leakage_power: Annotated[float | str, Quantity("W", low=0, high=1e3, keywords=("laser_power",))] = Field(
        "laser_power", description="The power of which `leakage` is a ratio."
    )
    dead_time: Annotated[float, Quantity("s", low=0)] = Field(
        description="The rest of a shot: initialisation, readout and waiting."
    )
    settling_time: Annotated[float | str, Quantity("s", low=0, high=1e3, keywords=("auto",))] = Field(
        "auto", description="The dark end of the dead time; `auto` is 1 us, or half of it if that is less."
    )
    start: Literal["unpolarised", "steady"] = Field(
        "unpolarised",
        description="What an optical shot's laser pulse finds: `steady` is what the last shot left.",
    )

    @property
    def is_confocal(self) -> bool:
        """Whether the power is taken as focused into the paper's spot."""
        return not self.uses_intensity and self.derives("beam_diameter") and self.derives("saturation_power")

    @property
    def is_gaussian(self) -> bool:
        return self.beam_profile == "gaussian" and not (self.derives("beam_diameter") or self.uses_intensity)

    def pump_rate(self) -> Batched:
        """How often (1/s) the light excites a centre in its ground state, R = sigma I / (h nu).

        In a Gaussian beam each member has its own. The device's is half of that on the axis.
        """
        return c.PUMP_RATE_PER_WATT * self.pump_power()

    def pump_power(self) -> Batched:
        """The power (W) that gives `pump_rate` in the paper's microscope."""
        return self._in_spot(self.lit_power())

    def lit_power(self) -> Batched:
        """The laser's power or, given an intensity, the power that has it in the confocal spot."""
        return self.number("intensity") * c.SPOT_AREA if self.uses_intensity else self.laser_power

    def leaked_power(self) -> Batched:
        if is_fixed_at(self.leakage, 0):
            return 0.0
        return self.leakage * self._in_spot(self.number("leakage_power"))

    def saturation(self) -> tuple[Batched, Batched]:
        """The pump rate (1/s) at which a centre gives half of its most light, and that most, in photons/s.

        Each excitation takes it out of its ground state for the same mean time, so one steady state gives
        the whole curve.
        """
        rate = c.PUMP_RATE_PER_WATT * 1e-3
        terms = decay_rates(self, self.temperature) | {
            "crossing_one": self.rates.crossing_one,
            "pump": rate / 2,
        }
        ground, excited = steady_expect(ten_level_model("secular"), terms, [projector(*SPINS), EXCITED])
        return rate * ground / (1 - ground), self.rates.radiative * excited / (1 - ground)

    def optical_depth(self) -> Batched:
        """sigma n L. The centres of other charge are taken to absorb, as they shine, like NV-."""
        fraction = self.number("nv_minus_fraction")
        return self.number("cross_section") * _column(self) / np.where(fraction > 0, fraction, 1.0)

    def _in_spot(self, power: Batched) -> Batched:
        if not self.derives("saturation_power"):
            return power * (self.saturation()[0] / c.PUMP_RATE_PER_WATT) / self.saturation_power
        for factor in (self.number("cross_section") / _PAPER, self._crowding(), self.get(_OWN_LIGHT)):
            power = power if is_fixed_at(factor, 1) else power * factor
        return power

    def _crowding(self) -> Batched:
        """The intensity, over that of the same power in the confocal spot."""
        return 1.0 if self.is_confocal or self.uses_intensity else c.SPOT_AREA / self._beam_area()

    def _beam_area(self) -> Batched:
        if not self.derives("beam_diameter"):
            return np.pi / 4 * np.square(self.beam_diameter)
        if self.derives("saturation_power"):
            return c.SPOT_AREA
        return (
            self.number("cross_section")
            * self.saturation_power
            / (c.PUMP_PHOTON_ENERGY * self.saturation()[0])
        )


def automatic_cross_section(device: Laser) -> float:
    return _PAPER if device.is_confocal or device.measured else c.ABSORPTION_CROSS_SECTION


def material_centres(device: Laser) -> Batched:
    """The driven NV- centres within the beam's diameter."""
    return _column(device) * device._beam_area() * device.driven_share() + device.offset("centres")


def _column(device: Laser) -> Batched:
    """The NV- centres of every orientation along the path, for each square metre."""
    return c.CARBON_DENSITY * device.nitrogen * device.nv_yield * device.thickness


def _is_alone(device: Laser) -> Batched:
    """One centre is taken to lie on the axis. A drift of the count does not move it."""
    return not device.baseline.derives("centres") and value(device.baseline.centres) == 1


def _is_spread(device: Laser) -> bool:
    return device.is_gaussian and not np.all(_is_alone(device))


def _spreads(device: Laser) -> Iterator[Spread]:
    if not _is_spread(device):
        return
    # A drift does not change the nodes.
    rate, uneven = value(device.baseline.pump_rate()), device.get(UNEVEN)
    indices = beam_indices(rate, uneven)

    def places(_: Laser, k: np.ndarray) -> tuple[dict[str, Batched], Batched]:
        light, number = beam_members(
            k + indices.start, rate, device.optical_depth(), uneven, device.get(ABSORBED)
        )
        if np.any(alone := _is_alone(device)):
            light, number = np.where(alone, 2.0, light), np.where(alone, 1.0 * (k == 0), number)
        return {_OWN_LIGHT: light}, number

    yield Spread(BEAM, len(indices), places)


def _unused(device: Laser, _: Mapping[str, str]) -> dict[str, str]:
    found = {"beam_profile": "without beam_diameter"} if device.derives("beam_diameter") else {}
    if device.uses_intensity:
        found |= dict.fromkeys(("laser_power", "beam_profile"), "where intensity replaces it")
    if not (device.derives("saturation_power") or device.derives("centres")):
        found["cross_section"] = "where saturation_power is measured"
    if not np.any(device.leakage > 0) and "leakage" not in device.drift:
        found["leakage_power"] = "while leakage is zero"
    return found


def _faults(device: Laser) -> Iterator[Caution]:
    if device.derives("centres"):
        yield Caution(
            (device.nitrogen == 0) | (device.nv_yield == 0) | (device.thickness == 0),
            "centres: `material` needs nitrogen, nv_yield and thickness. Give all three, or a number",
        )
        yield Caution(
            device.uses_intensity,
            "centres: `material` needs the size of the beam, which intensity does not give. Give a number",
        )


def cautions(device: Laser) -> Iterator[Caution]:
    if device.is_confocal and not device.has_measured_line:
        yield Caution(
            device.laser_power > _CONFOCAL_POWER_LIMIT,
            "laser_power is taken as focused into a confocal spot of 306 nm, far past saturation. "
            "Give beam_diameter or saturation_power",
        )
    if not (device.uses_intensity or device.is_confocal):
        centres = device.number("centres") / device.driven_share()
        yield Caution(
            device.derives("centres") and device.derives("beam_diameter"),
            "centres is counted in a beam whose size is inferred from saturation_power, which is good to "
            "no better than a factor of ten. Give centres as a number",
        )
        depth = centres * device.number("cross_section") / device._beam_area()
        yield Caution(
            np.isfinite(centres) & (depth > _THIN) & np.logical_not(device.get(ABSORBED)),
            "the centres absorb much of the beam, which the model takes as equally bright along its path, so "
            "the result is flattered. Set beam_profile: gaussian, with nitrogen, nv_yield and thickness",
        )
    if _is_spread(device):
        yield Caution(
            device.pump_rate() > BRIGHTEST,
            "the axis of the beam is hundreds of times past saturation, where its wings are not resolved. "
            "Check laser_power and beam_diameter",
        )


def _flicker(_: Laser, stretch: Stretch) -> Coefficients:
    return {name: rate * stretch.duration for name, rate in stretch.light.items()}


PART = NVPart(
    "Laser",
    Laser,
    mechanisms=(
        Mechanism("leakage", "Optical leakage", palette.ORANGE, {"leakage": 0.0}, ("leakage",)),
        Mechanism("beam", "Uneven beam", palette.FOREST, {UNEVEN: 0.0}, optional=True),
        Mechanism("absorption", "Absorption", palette.SALMON, {ABSORBED: 0.0}, optional=True),
    ),
    unused=_unused,
    spreads=_spreads,
    internal={
        UNEVEN: lambda device: float(_is_spread(device)),
        ABSORBED: lambda device: float(_is_spread(device) and np.any(_column(device) > 0)),
        _OWN_LIGHT: lambda device: 2.0 if device.is_gaussian and not _is_spread(device) else 1.0,
    },
    channels=(Channel("laser", "", palette.BROWN, _flicker),),
    faults=_faults,
    cautions=cautions,
    exclusive=(
        Exclusive(
            "the intensity at the centres",
            (
                {"beam_diameter": "none", "beam_profile": "even"},
                {"saturation_power": "none"},
                {"intensity": "auto"},
            ),
        ),
    ),
)
