"""The ways of running an NV magnetometer, each by the `sequence` that chooses it."""

from qtwin_support.sensors.nv.schemes.continuous import Continuous
from qtwin_support.sensors.nv.schemes.pulsed import Pulsed
from qtwin_support.sensors.nv.schemes.pulsed_odmr import PulsedODMR
from qtwin_support.sensors.nv.schemes.scheme import NVScheme
from qtwin_support.sensors.nv.schemes.swept import Swept
from qtwin_support.sensors.nv.sequences import CONTINUOUS, RAMSEY

# The first also runs every other sequence of pulses.
SCHEMES: dict[str, type[NVScheme]] = {
    RAMSEY: Pulsed,
    CONTINUOUS: Continuous,
    "pulsed-odmr": PulsedODMR,
    "swept-odmr": Swept,
}
