"""The laser: its power, its beam, its pulses, and the light that leaks past its modulator."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.engine.steady import steady_expect
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Channel, Coefficients, Exclusive, Mechanism
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.operators import SPINS, projector, ten_level_model
from qtwin_support.sensors.nv.parts.common import NVPart, Stretch
from qtwin_support.sensors.nv.parts.diamond import decay_rates
from qtwin_support.units import Quantity

_RATIO = "Give the light that gets through, such as 1e-5 or -50 dB."
# Twice the most that the paper puts into its confocal spot, and thirty times what saturates a centre there.
_CONFOCAL_POWER_LIMIT = 0.1
# The part of the light that the centres may absorb before the beam is no longer even along its path.
_THIN = 0.3


class Laser(Assembled):
    laser_power: Annotated[float, Quantity("W", positive=True, high=1e3)] = Field(
        description="The pump power. In a confocal spot, 1 mW excites a centre 7.6 times a microsecond."
    )
    beam_diameter: Annotated[float | str, Quantity("m", low=1e-7, high=0.1, keywords=("none",))] = Field(
        "none",
        description="The diameter of an even beam at the centres; with none, a confocal spot of 306 nm.",
    )
    saturation_power: Annotated[float | str, Quantity("W", positive=True, high=1e9, keywords=("none",))] = (
        Field(
            "none",
            description="In place of beam_diameter: the power at which the fluorescence is half its limit.",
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

    def pump_power(self) -> Batched:
        """The power (W) that gives this device's intensity in the confocal spot."""
        return self._in_spot(self.lit_power())

    def lit_power(self) -> Batched:
        """The laser's power or, given an intensity, the power that has it in the confocal spot."""
        return self.number("intensity") * c.SPOT_AREA if self.uses_intensity else self.laser_power

    def leaked_power(self) -> Batched:
        if is_fixed_at(self.leakage, 0):
            return 0.0
        return self.leakage * self._in_spot(self.number("leakage_power"))

    def _in_spot(self, power: Batched) -> Batched:
        if self.is_confocal or self.uses_intensity:
            return power
        if self.derives("beam_diameter"):
            return power * confocal_saturation(self.temperature) / self.saturation_power
        return power * c.SPOT_AREA / self._beam_area()

    def _beam_area(self) -> Batched:
        if not self.derives("beam_diameter"):
            return np.pi / 4 * np.square(self.beam_diameter)
        return c.SPOT_AREA / self._in_spot(1.0)


def confocal_saturation(temperature: Batched) -> Batched:
    """The power (W) in the confocal spot at which a centre is out of its ground state half of the time.

    Each excitation takes it away for the same mean time, so one steady state gives the whole curve.
    """
    power = 1e-3
    rates = {
        **decay_rates(temperature),
        "crossing_one": c.CROSSING_MEAN,
        "pump": c.PUMP_RATE_PER_WATT / 2 * power,
    }
    (ground,) = steady_expect(ten_level_model("secular"), rates, [projector(*SPINS)])
    return power * ground / (1 - ground)


def material_centres(device: Laser) -> Batched:
    """The driven NV- centres that the beam lights."""
    density = c.CARBON_DENSITY * device.nitrogen * device.nv_yield
    return density * device._beam_area() * device.thickness * device.driven_share() + device.offset("centres")


def _absorbed_by_one(device: Laser) -> Batched:
    """The part of the beam that one centre takes."""
    if device.derives("beam_diameter"):
        return c.PUMP_RATE_PER_WATT * device._in_spot(1.0) * c.PUMP_PHOTON_ENERGY
    return c.ABSORPTION_CROSS_SECTION / device._beam_area()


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
    yield Caution(
        not device.derives("intensity")
        and ("laser_power" in device.drift or np.ndim(device.laser_power) > 0),
        "intensity replaces laser_power, whose drift or sweep therefore does nothing. Vary intensity instead",
    )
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
        yield Caution(
            np.isfinite(centres) & (centres * _absorbed_by_one(device) > _THIN),
            "the centres absorb much of the beam, which the model takes as equally bright throughout, so "
            "the result is flattered. Lower centres, nitrogen or thickness",
        )


def _flicker(_: Laser, stretch: Stretch) -> Coefficients:
    return {name: rate * stretch.duration for name, rate in stretch.light.items()}


PART = NVPart(
    "Laser",
    Laser,
    mechanisms=(Mechanism("leakage", "Optical leakage", palette.ORANGE, {"leakage": 0.0}, ("leakage",)),),
    channels=(Channel("laser", "", palette.BROWN, _flicker),),
    faults=_faults,
    cautions=cautions,
    exclusive=(
        Exclusive(
            "the intensity at the centres",
            ({"beam_diameter": "none"}, {"saturation_power": "none"}, {"intensity": "auto"}),
        ),
    ),
)
