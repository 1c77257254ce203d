"""How the diamond's spin loses its phase: as a lab measures it, or from the material."""

import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Exclusive, Mechanism
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts.common import NVPart
from qtwin_support.units import Quantity

CAUSES = ("nitrogen", "carbon13", "strain", "field_spread")
DEPHASING = "dephasing.on"
"""The switch of every coherence time at once: 1 is on, and 0 is off."""

OptionalLifetime = Annotated[float | str, Quantity("s", positive=True, infinite=True, keywords=("none",))]
Exponent = Annotated[float, Quantity(low=0.25, high=6)]


class Coherence(Assembled):
    t2_star: Annotated[float | str, Quantity("s", positive=True, infinite=True, keywords=("material",))] = (
        Field(
            description="The dephasing time, or `material` to add up its causes; inf switches dephasing off."
        )
    )
    stretch: Exponent = Field(1.0, description="The exponent p of a Ramsey decay, exp(-(tau/t2_star)^p).")
    t2: OptionalLifetime = Field(
        "none", description="The coherence time of a Hahn echo. With pi pulses it replaces t2_star."
    )
    t2_stretch: Exponent = Field(1.0, description="The exponent p of an echo's decay, exp(-(tau/t2)^p).")
    t2_scaling: Annotated[float, Quantity(low=0, high=1)] = Field(
        0.0, description="The exponent s by which n pi pulses lengthen t2, to n^s t2."
    )
    t2_star_double: OptionalLifetime = Field(
        "none", description="The dephasing time of a double-quantum Ramsey fringe, if it was measured."
    )
    carbon13: Annotated[float, Quantity(low=0, high=1, hint="Write 1.1 % for natural carbon.")] = Field(
        0.0, description="The part of the carbon that is 13C, for `t2_star: material`; 1.1 % in nature."
    )
    strain_broadening: Annotated[float, Quantity("Hz", low=0, high=1e9)] = Field(
        0.0, description="The full width of the line that strain alone would give, for `t2_star: material`."
    )
    field_spread: Annotated[float, Quantity("T", low=0, high=1)] = Field(
        0.0, description="The full width of the bias field across the centres, for `t2_star: material`."
    )

    def dephasing_causes(self) -> dict[str, Batched]:
        """What each of `CAUSES` adds to 1/T2*, in 1/s. Relaxation is a mechanism of its own."""
        return {
            "nitrogen": self.nitrogen / c.NITROGEN_DEPHASING,
            "carbon13": self.carbon13 / c.CARBON_DEPHASING,
            "strain": np.pi * self.strain_broadening,
            "field_spread": np.pi * c.GYROMAGNETIC_RATIO * self.field_spread,
        }

    def dephasing_rate(self) -> Batched:
        """1/T2*, in 1/s."""
        return self.get(DEPHASING) / self.number("t2_star")

    def decay_rate(self, time: Batched, pi_pulses: int, double_quantum: bool) -> Batched:
        """The constant rate (1/s) of one transition's dephasing that gives a sequence's decay after `time`.

        The coherence between m_s = +1 and -1 decays at four times that rate.
        """
        if pi_pulses and not self.derives("t2"):
            rate, stretch = 1 / (self.number("t2") * pi_pulses**self.t2_scaling), self.t2_stretch
        elif double_quantum and (double := self._double_quantum_rate()) is not None:
            return self.get(DEPHASING) * _stretched(double, time, 1.0 if pi_pulses else self.stretch) / 4
        else:
            rate, stretch = 1 / self.number("t2_star"), 1.0 if pi_pulses else self.stretch
        return self.get(DEPHASING) * _stretched(rate, time, stretch)

    def _double_quantum_rate(self) -> Batched | None:
        if not self.derives("t2_star_double"):
            return 1 / self.number("t2_star_double")
        if not self.derives("t2_star"):
            return None
        # Strain moves both levels alike. The last factor carries a drift of the derived t2_star.
        causes = self.dephasing_causes()
        total, present = sum(causes.values()), self.number("t2_star")
        return 2 * (total - causes["strain"]) / (np.where(total > 0, total, 1.0) * present)

    def dephasing_mechanism(self) -> Mechanism:
        """Where t2_star is not the only coherence time, or not a number, one switch removes them all."""
        plain = self.derives("t2") and self.derives("t2_star_double") and not self.derives("t2_star")
        return _BY_T2_STAR if plain else _BY_SWITCH


def _stretched(rate: Batched, time: Batched, stretch: Batched) -> Batched:
    """(rate x time)^stretch / time."""
    if is_fixed_at(stretch, 1):
        return rate
    lifetimes = rate * time
    return rate * np.where(lifetimes > 0, lifetimes, 1.0) ** (stretch - 1)


def material_t2_star(device: Coherence) -> Batched:
    total = sum(device.dephasing_causes().values())
    return np.where(total > 0, 1 / np.where(total > 0, total, 1.0), np.inf) + device.offset("t2_star")


def dephasing_shares(device: Coherence, ndim: int) -> np.ndarray:
    """Each cause's fraction of 1/T2*, of shape (causes, *batch)."""
    rates = np.array(np.broadcast_arrays(*device.dephasing_causes().values(), np.empty([1] * ndim))[:-1])
    total = rates.sum(axis=0)
    return rates / np.where(total > 0, total, 1.0)


def _cautions(device: Coherence) -> Iterator[Caution]:
    if device.derives("t2_star"):
        yield Caution(
            (device.nitrogen == 0) & (device.carbon13 == 0),
            "t2_star comes from the material, but neither nitrogen nor carbon13 is given, so it is too "
            "long. Give them, or a measured t2_star",
        )
    if device.derives("t2"):
        yield Caution(
            (device.t2_stretch != 1) | (device.t2_scaling != 0),
            "t2_stretch and t2_scaling play no part without t2. Give t2",
        )


_BY_T2_STAR, _BY_SWITCH = (
    Mechanism("dephasing", "Dephasing", palette.BLUE, off, ("t2_star", "t2", "t2_star_double"))
    for off in ({"t2_star": math.inf}, {DEPHASING: 0.0})
)
_MEASURED = {"t2_star": "material"}

PART = NVPart(
    "Coherence",
    Coherence,
    mechanisms=(_BY_T2_STAR,),
    terms=lambda device: {"dephasing": 2 * device.dephasing_rate()},
    cautions=_cautions,
    internal={DEPHASING: lambda _: 1.0},
    exclusive=(
        Exclusive(
            "the dephasing", (_MEASURED, {"carbon13": 0.0, "strain_broadening": 0.0, "field_spread": 0.0})
        ),
        # Nitrogen that sets the number of centres may stand beside a measured t2_star.
        Exclusive(
            "the dephasing",
            (_MEASURED, {"nitrogen": 0.0}),
            when=lambda _, settings: str(settings.get("centres")).strip().lower() != "material",
        ),
    ),
)
