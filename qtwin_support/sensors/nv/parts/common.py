"""What the parts of an NV magnetometer have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Coefficients, Part

FRACTION_HINT = "Write a fraction such as 0.46, or a percentage such as 46 %."
# The names of the spreads. Light does not see the last three, and the ground state does not see the strains.
BEAM, STRAINS = "beam", ("strain angle", "strain size")
OF_SPIN = NUCLEUS, DRIVE, FREQUENCY = "nucleus", "drive", "frequency"


@dataclass(frozen=True)
class NVPart(Part):
    shift: Callable[[Any], Batched] | None = None
    """How far (Hz) the part has raised the zero-field splitting since the calibration."""


class Stretch(NamedTuple):
    """One step of a sequence, as a channel's `couples` sees it after the device."""

    duration: Batched
    drive: Coefficients
    """The area of each microwave term, in turns."""
    light: Coefficients
    """The pump rate, in 1/s."""
