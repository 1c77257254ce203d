"""How much of a spin's state one laser pulse erases."""

import numpy as np

from qtwin_support.engine.segments import Segment
from qtwin_support.engine.solve import expect
from qtwin_support.sensors.nv.coefficients import laboratory_frame
from qtwin_support.sensors.nv.operators import BRIGHT, DARK, EXCITED, ten_level_model
from qtwin_support.sensors.nv.optics import illuminated, lit_members
from qtwin_support.sensors.nv.parts import NVParts
from qtwin_support.sensors.nv.schemes.readout import SETTLING_TIME


def repolarised(device: NVParts, duration: float) -> float:
    """The part of the difference between a bright and a dark spin that `duration` seconds of light erase.

    The difference is that in the population of m_s = 0, once the singlet has emptied. Each centre of an
    uneven beam counts by the light that it gives at the end of the pulse.

    >>> from qtwin_support import load
    >>> round(repolarised(load("nv-lab"), 20e-6), 3)
    1.0
    """
    ensemble = lit_members(device)
    model, member = ten_level_model(device.excited_state), ensemble.device
    pulse = Segment(duration, illuminated(member, lumped=True))
    wait = Segment(SETTLING_TIME, laboratory_frame(member, lumped=True))
    bright, dark = (expect(model, start, [pulse, wait], [BRIGHT])[0] for start in (BRIGHT, DARK))
    light = expect(model, BRIGHT, [pulse], [EXCITED])[0]
    return float(np.real(1 - ensemble.mean(bright - dark, light)))
