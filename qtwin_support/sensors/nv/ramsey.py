"""The Ramsey shot: a pi/2 pulse, a wait in the dark, and a pi/2 pulse in quadrature."""

from qtwin_support.engine.model import Segment
from qtwin_support.sensors.nv.coefficients import (
    carrier,
    laboratory_frame,
    leaked_power,
    pumping,
    rotating_frame,
)
from qtwin_support.sensors.nv.fields import NVFields


def ramsey_segments(device: NVFields) -> list[Segment]:
    """From m_s = 0, these leave a perfect device bright with probability (1 + sin(2 pi gamma b tau))/2."""
    return [Segment.kick({"drive_y": 0.25}), *_wait(device), Segment.kick({"drive_x": 0.25})]


def _wait(device: NVFields) -> list[Segment]:
    leak = pumping(leaked_power(device))
    if device.excited_state == "secular" or device.frame == "mixed":
        return [Segment(device.tau, rotating_frame(device) | leak)]
    # Leaked light carries the coherence through the excited state, whose Hamiltonian is constant
    # in the laboratory frame alone. So wait there, and take the carrier's phase off afterwards.
    turns = -carrier(device) * device.tau
    unwind = Segment.kick({"plus": turns, "minus": turns, "excited_splitting": turns})
    return [Segment(device.tau, laboratory_frame(device) | leak), unwind]
