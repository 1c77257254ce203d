"""The corrections to the NV model that change a device's numbers, and the devices that each touches."""

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Correction
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.sequences import refocusing_pulses


def _gives_beam(device: NVParts) -> bool:
    is_lit = device.level_follows_light or not device.has_measured_line
    counts_in_beam = device.derives("centres") and not device.derives("saturation_power")
    return is_lit and (counts_in_beam or not device.derives("beam_diameter"))


def _gives_intensity(device: NVParts) -> bool:
    return not (device.derives("intensity") or device.measured)


def _refocuses_carbon(device: NVParts) -> Batched:
    return (device.carbon13 > 0) & (refocusing_pulses(device.pulses) > 0)


def _lights_many_strains(device: NVParts) -> Batched:
    lit = device.excited_state == "full" and (device.is_optical or not device.pulses)
    return lit & ((device.strain_spread > 0) | device.derives("strain_angle"))


def _shines_alone(device: NVParts) -> Batched:
    if device.derives("centres") or device.derives("collection"):
        return False
    return (device.centres == 1) & (device.number("nv_minus_fraction") * device.driven_share() < 1)


def _remembers_given_contrast(device: NVParts) -> bool:
    return (
        bool(device.pulses)
        and device.is_optical
        and device.start == "steady"
        and not device.derives("contrast")
    )


def _hops_in_pulses(device: NVParts) -> bool:
    return (
        bool(device.pulses)
        and "modulation_depth" in device.scheme.uses
        and device.derives("modulation_depth")
    )


CORRECTIONS = (
    Correction(1, "the pump rate and beam_diameter are linked by the measured cross_section", _gives_beam),
    Correction(1, "the pump rate from intensity uses the measured cross_section", _gives_intensity),
    Correction(1, "carbon13 collapses the echo of a sequence with pi pulses", _refocuses_carbon),
    Correction(
        1,
        "the strains of strain_spread and strain_angle: average are summed in the solve",
        _lights_many_strains,
    ),
    Correction(1, "a single centre shines as one, whatever its nv_minus_fraction", _shines_alone),
    Correction(1, "with start: steady, a given contrast is that of one shot", _remembers_given_contrast),
    Correction(1, "in pulsed ODMR, `modulation_depth: best` follows each coalition's line", _hops_in_pulses),
)
