"""The alkali vapour cell as a sensor."""

import math
from typing import ClassVar, Self

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Hooks, Mechanism
from qtwin_support.sensors.vapour.parts import KEYWORDS, PARTS, VapourParts
from qtwin_support.sensors.vapour.schemes import SCHEMES


class CaesiumDevice(VapourParts):
    """A scalar magnetometer that reads the field from the frequency of a free-induction decay.

    It is named after its default `atom`, and serves rubidium and potassium too.

    >>> from qtwin_support import load
    >>> cell = load("cs-paper")
    >>> [mechanism.name for mechanism in cell.mechanisms()]
    ['light_shift', 'nonlinear_zeeman', 'spin_destruction', 'spin_exchange']
    """

    sensor: ClassVar[str] = "caesium"
    _hooks: ClassVar[Hooks] = Hooks(PARTS, SCHEMES, lambda device: device.scheme, KEYWORDS)
    known_mechanisms: ClassVar[tuple[Mechanism, ...]] = _hooks.mechanisms

    def at_calibration(self) -> Self:
        """The cell at a heading of 90 deg, where it has no heading error."""
        # The mean of the lines does not depend on the decay, so the shortest one will do.
        window = {"window": 1e-9} if self.centroid == "lines" else {}
        return self.with_values({"heading": math.pi / 2, **window})

    def error_scale(self) -> Batched:
        """The field (T) by which the RMSE is divided."""
        return self.reference_field
