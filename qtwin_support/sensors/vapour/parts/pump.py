"""The pump beam: how well it polarises the spins, and what its light does while they precess."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from qtwin_support.display.palette import MAUVE, PEACH, SLATE
from qtwin_support.engine.jet import Batched, Jet
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Mechanism, Part
from qtwin_support.units import Quantity

# The precession must outrun collisions by this factor.
_SECULAR_MARGIN = 100


class Pump(Assembled):
    """The parameters of the pump's light, in SI, and the field and the rates that it adds to."""

    polarisation: Annotated[float, Quantity(low=1e-4, high=1)] = Field(
        1.0, description="The electrons' polarisation when the decay begins, in a spin-temperature state."
    )
    pumping: Annotated[float, Quantity("1/s", low=0)] = Field(
        0.0, description="The rate of optical pumping along the field during the decay."
    )
    light_shift: Annotated[float, Quantity("T", low=-1e-5, high=1e-5)] = Field(
        0.0, description="The light's effective field along the beam; it adds light_shift x cos(heading)."
    )

    def collision_rate(self) -> Batched:
        """How often an electron's spin is replaced, in 1/s: all destruction + exchange + pumping.

        >>> from qtwin_support import load
        >>> load("cs-paper", spin_exchange="50 1/s", pumping="7 1/s").collision_rate()
        357.0
        """
        return self.terms()["destruction"] + self.pumping

    def effective_field(self) -> Batched:
        """The field that the spins feel, in T: field + light_shift x cos(heading).

        >>> from qtwin_support import load
        >>> f"{load('cs-paper', light_shift='2 uT', heading='60 deg').effective_field():.3g}"
        '5.1e-05'
        """
        if not isinstance(self.light_shift, Jet) and not np.any(self.light_shift):
            # A budget then solves once for the coalitions with and without it.
            return self.field
        return self.field + self.light_shift * np.cos(self.heading)

    def larmor_frequency(self) -> Batched:
        """How fast the upper manifold precesses, in Hz: its gyromagnetic ratio x the effective field.

        >>> from qtwin_support import load
        >>> round(load("cs-paper").larmor_frequency() / 1e3)
        175
        """
        return self.species.gyromagnetic_ratio * np.abs(self.effective_field())


def _cautions(device: Pump) -> Iterator[Caution]:
    yield Caution(
        2 * np.pi * device.larmor_frequency() < _SECULAR_MARGIN * device.collision_rate(),
        f"the secular model needs a precession {_SECULAR_MARGIN} times faster than the collisions, and "
        "overstates the loss to spin exchange below that. Raise the field, or cool the cell",
    )


_MECHANISMS = (
    Mechanism("light_shift", "Light shift", PEACH, {"light_shift": 0.0}),
    Mechanism("polarisation", "Partial polarisation", MAUVE, {"polarisation": 1.0}, optional=True),
    Mechanism("pumping", "Optical pumping", SLATE, {"pumping": 0.0}, optional=True),
)
PART = Part("pump", Pump, _MECHANISMS, terms=lambda device: {"pump+z": device.pumping}, cautions=_cautions)
