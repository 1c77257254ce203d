"""The cell: its vapour, the collisions in it, and the curvature of its atoms' levels."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from qtwin_support.display.palette import CRIMSON, PETROL, PLUM
from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Coefficients, Mechanism, Part
from qtwin_support.sensors.vapour.atoms import ATOMS, Atom
from qtwin_support.units import Quantity


class Cell(Assembled):
    """The parameters of the vapour, in SI."""

    atom: Literal["Cs", "Rb87", "Rb85", "K39"] = Field("Cs", description="The one isotope in the cell.")
    cell_temperature: Annotated[float, Quantity("K", low=200, high=600)] = Field(
        description="It sets the density of the vapour."
    )
    cell_volume: Annotated[float, Quantity("m^3", positive=True)] = Field(
        1e-6, description="The volume inside the cell, which is taken as a box with a square face."
    )
    cell_length: Annotated[float | str, Quantity("m", positive=True, keywords=("cube",))] = Field(
        "cube", description="The length inside the cell along the probe, or `cube` to follow cell_volume."
    )
    spin_destruction: Annotated[float | str, Quantity("1/s", low=0, keywords=("vapour",))] = Field(
        description="The rate at which an electron's spin is randomised, or `vapour` for that of collisions "
        "between the atoms. It is not 1/T2: the nucleus slows it."
    )
    spin_exchange: Annotated[float | str, Quantity("1/s", low=0, keywords=("vapour",))] = Field(
        "vapour", description="The rate of exchange collisions, or `vapour` to follow cell_temperature."
    )
    nonlinear_zeeman: Annotated[float, Quantity(low=0, high=1)] = Field(
        1.0, description="The part of the curvature of the Breit-Rabi levels that is kept."
    )

    @property
    def species(self) -> Atom:
        """The constants of `atom`."""
        return ATOMS[self.atom]

    def density(self) -> Batched:
        """Atoms per cubic metre in the saturated vapour.

        >>> from qtwin_support import load
        >>> f"{load('cs-paper', atom='Rb87', cell_temperature='100 degC').density():.2g}"
        '6e+18'
        """
        return self.species.density(self.cell_temperature)

    def face(self) -> Batched:
        """The area of the face through which the probe enters, in m^2.

        >>> from qtwin_support import load
        >>> f"{load('cs-paper', cell_volume='1 cm^3', cell_length='2 cm').face():.2g}"
        '5e-05'
        """
        return self.cell_volume / self.number("cell_length")


def _terms(device: Cell) -> Coefficients:
    # An exchange destroys the electron's spin too. The decay's feedback then gives it the mean spin.
    return {"destruction": device.number("spin_destruction") + device.number("spin_exchange")}


def _cautions(device: Cell) -> Iterator[Caution]:
    atom = device.species
    yield Caution(
        atom.breit_rabi_x(device.field) > 0.01,
        f"the field mixes F = {atom.upper - 1} with F = {atom.upper} by over 1 %, which the secular model "
        "leaves out. Lower the field",
    )
    counts_atoms = any(map(device.derives, ("spin_exchange", "spin_destruction", "readout_noise")))
    yield Caution(
        (device.cell_temperature < atom.melting_point) & (counts_atoms and atom.solid is None),
        f"the vapour pressure is extrapolated: its formula holds from {atom.melting_point:g} K up",
    )


KEYWORDS = {
    "cell_length": lambda device: device.cell_volume ** (1 / 3),
    "spin_destruction": lambda d: d.species.collision_rate(d.cell_temperature, d.species.destruction),
    "spin_exchange": lambda d: d.species.collision_rate(d.cell_temperature, d.species.exchange),
}
_HEAT = ("cell_temperature",)
_MECHANISMS = (
    Mechanism("spin_destruction", "Spin destruction", PETROL, {"spin_destruction": 0.0}),
    Mechanism("spin_exchange", "Spin exchange", CRIMSON, {"spin_exchange": 0.0}, _HEAT, costly=True),
    Mechanism("nonlinear_zeeman", "Nonlinear Zeeman effect", PLUM, {"nonlinear_zeeman": 0.0}, ("field",)),
)
PART = Part("cell", Cell, _MECHANISMS, terms=_terms, cautions=_cautions)
