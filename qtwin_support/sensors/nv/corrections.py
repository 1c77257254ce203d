"""The corrections to the NV model that change a device's numbers, and the devices that each touches."""

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Correction
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.sequences import CONTINUOUS, refocusing_pulses


def _gives_beam(device: NVParts) -> bool:
    return not device.derives("beam_diameter")


def _gives_intensity(device: NVParts) -> bool:
    return not (device.derives("intensity") or device.measured)


def _refocuses_carbon(device: NVParts) -> Batched:
    return (device.carbon13 > 0) & (refocusing_pulses(device.pulses) > 0)


def _lights_many_strains(device: NVParts) -> Batched:
    lit = device.excited_state == "full" and (device.is_optical or device.sequence == CONTINUOUS)
    return lit & ((device.strain_spread > 0) | device.derives("strain_angle"))


CORRECTIONS = (
    Correction(1, "the pump rate from beam_diameter uses the measured cross_section", _gives_beam),
    Correction(1, "the pump rate from intensity uses the measured cross_section", _gives_intensity),
    Correction(1, "carbon13 collapses the echo of a sequence with pi pulses", _refocuses_carbon),
    Correction(
        1,
        "the strains of strain_spread and strain_angle: average are summed in the solve",
        _lights_many_strains,
    ),
)
