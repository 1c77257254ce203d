"""The buffer gas, which is nitrogen, and the walls from which it keeps the atoms."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from qtwin_support.display.palette import PISTACHIO, UMBER
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Coefficients, Mechanism, Part
from qtwin_support.sensors.vapour.atoms import ATMOSPHERE, BOLTZMANN, NITROGEN_MASS
from qtwin_support.units import Quantity

_FREEZING = 273.15  # K


class Buffer(Assembled):
    """The parameters of the gas and the walls, in SI."""

    buffer_pressure: Annotated[float, Quantity("Pa", low=0, high=100 * ATMOSPHERE)] = Field(
        0.0, description="The pressure of nitrogen at cell_temperature, which is above that at filling."
    )
    buffer_relaxation: Annotated[float | str, Quantity("1/s", low=0, keywords=("gas",))] = Field(
        "gas", description="The spin destruction that the nitrogen adds, or `gas` to follow buffer_pressure."
    )
    wall_relaxation: Annotated[float | str, Quantity("1/s", low=0, keywords=("diffusion",))] = Field(
        0.0,
        description="The rate at which walls erase the whole spin, which adds to 1/T2 as it is. "
        "`diffusion` gives that of bare walls, from buffer_pressure and the cell's size.",
    )

    def diffusion(self) -> Batched:
        """The atoms' diffusion constant in m^2/s. It goes as T^(3/2) / p, as for hard spheres.

        >>> from qtwin_support import load
        >>> f"{load('cs-paper', buffer_pressure='1 atm', cell_temperature='0 degC').diffusion():.2g}"
        '1e-05'
        """
        warmth = (self.cell_temperature / _FREEZING) ** 1.5
        return self.species.diffusion * warmth * np.divide(ATMOSPHERE, self.buffer_pressure)


def _collisions(device: Buffer) -> Batched:
    if is_fixed_at(device.buffer_pressure, 0):
        return 0.0
    atom, temperature = device.species, device.cell_temperature
    molecules = device.buffer_pressure / (BOLTZMANN * temperature)
    return molecules * atom.nitrogen_destruction * atom.speed(temperature, NITROGEN_MASS)


def _slowest_mode(device: Buffer) -> Batched:
    """D pi^2 sum(1 / L^2), over the three sides of the box."""
    return device.diffusion() * np.pi**2 * (1 / device.number("cell_length") ** 2 + 2 / device.face())


def _terms(device: Buffer) -> Coefficients:
    walls = {} if is_fixed_at(device.wall_relaxation, 0) else {"walls": device.number("wall_relaxation")}
    return {"destruction": device.number("buffer_relaxation"), **walls}


def _faults(device: Buffer) -> Iterator[Caution]:
    yield Caution(
        (device.buffer_pressure == 0) & device.derives("wall_relaxation"),
        "buffer_pressure: is zero, but `wall_relaxation: diffusion` needs a gas. Give a pressure, or for a "
        "coated cell give wall_relaxation a rate",
    )


def _cautions(device: Buffer) -> Iterator[Caution]:
    if device.derives("wall_relaxation"):
        free_path = 3 * device.diffusion() / device.species.speed(device.cell_temperature, np.inf)
        yield Caution(
            10 * free_path > np.minimum(device.number("cell_length"), np.sqrt(device.face())),
            "an atom's free path is over a tenth of the cell, so it does not diffuse, and the walls' rate is "
            "overstated. Raise buffer_pressure, or give wall_relaxation a rate",
        )


KEYWORDS = {"buffer_relaxation": _collisions, "wall_relaxation": _slowest_mode}
_MECHANISMS = (
    Mechanism("buffer_gas", "Buffer gas", PISTACHIO, {"buffer_relaxation": 0.0}, ("buffer_pressure",), True),
    Mechanism("walls", "Walls", UMBER, {"wall_relaxation": 0.0}, optional=True),
)
PART = Part("buffer", Buffer, _MECHANISMS, terms=_terms, faults=_faults, cautions=_cautions)
