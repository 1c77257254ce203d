"""How the diamond's spin loses its phase: as a lab measures it, or from the material."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Exclusive, Mechanism
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts.common import NVPart
from qtwin_support.sensors.nv.sequences import refocusing_pulses
from qtwin_support.units import Quantity

CAUSES = ("nitrogen", "carbon13", "strain", "field_spread")
DEPHASING = "dephasing.on"
"""The switch of every coherence time at once: 1 is on, and 0 is off."""
CARBON = "carbon13.collapses"
"""The switch of an echo's collapse by carbon-13."""
OWN_DETUNING = "member.detuning"
"""The whole detuning (Hz) of a member of a frozen spread. None for any other device."""
# Above this abundance, the nuclei interact too strongly to be taken one by one.
_DILUTE = 0.1

OptionalLifetime = Annotated[float | str, Quantity("s", positive=True, infinite=True, keywords=("none",))]
EchoTime = Annotated[float | str, Quantity("s", positive=True, infinite=True, keywords=("none", "material"))]
Exponent = Annotated[float, Quantity(low=0.25, high=6)]


class Coherence(Assembled):
    t2_star: Annotated[float | str, Quantity("s", positive=True, infinite=True, keywords=("material",))] = (
        Field(
            description="The dephasing time, or `material` to add up its causes; inf switches dephasing off."
        )
    )
    stretch: Exponent = Field(1.0, description="The exponent p of a Ramsey decay, exp(-(tau/t2_star)^p).")
    broadening: Literal["rate", "static"] = Field(
        "rate",
        description="In ODMR: whether 1/t2_star is a `rate`, or beyond 1/t2 a `static` spread of lines.",
    )
    t2: EchoTime = Field(
        "none",
        description="The coherence time of a Hahn echo, or `material`. With pi pulses it replaces t2_star.",
    )
    t2_stretch: Exponent = Field(1.0, description="The exponent p of an echo's decay, exp(-(tau/t2)^p).")
    t2_scaling: Annotated[float, Quantity(low=0, high=1)] = Field(
        0.0, description="The exponent s by which n pi pulses lengthen t2, to n^s t2."
    )
    t2_limit: Annotated[float, Quantity("s", positive=True, infinite=True)] = Field(
        math.inf, description="The longest coherence time that any number of pi pulses reaches."
    )
    t2_star_double: OptionalLifetime = Field(
        "none", description="The dephasing time of a double-quantum Ramsey fringe, if it was measured."
    )
    carbon13: Annotated[float, Quantity(low=0, high=1, hint="Write 1.1 % for natural carbon.")] = Field(
        0.0,
        description="The part of the carbon that is 13C, 1.1 % in nature. It also collapses an echo.",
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
        return 0.0 if is_fixed_at(on := self.get(DEPHASING), 0) else on / self.number("t2_star")

    @property
    def has_t2(self) -> bool:
        return not self.derives("t2") or self.t2 == "material"

    @property
    def is_static(self) -> bool:
        """Whether the scheme resolves a frozen spread of frequencies."""
        return self.broadening == "static" and "broadening" in self.scheme.uses

    def homogeneous_rate(self) -> Batched:
        """The part of 1/T2* that each centre feels as a rate, in 1/s."""
        if not self.is_static:
            return self.dephasing_rate()
        return np.minimum(self.get(DEPHASING) / self.number("t2"), self.dephasing_rate())

    def decay_rate(self, time: Batched, pi_pulses: int, double_quantum: bool) -> Batched:
        """The constant rate (1/s) of one transition's dephasing that gives a sequence's decay after `time`.

        The coherence between m_s = +1 and -1 decays at four times that rate.
        """
        if is_fixed_at(self.get(DEPHASING), 0):
            return 0.0
        if pi_pulses and self.has_t2:
            rate, stretch = 1 / (self.number("t2") * pi_pulses**self.t2_scaling), self.t2_stretch
            rate = rate if is_fixed_at(self.t2_limit, math.inf) else np.maximum(rate, 1 / self.t2_limit)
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
        plain = not self.has_t2 and self.derives("t2_star_double") and not self.derives("t2_star")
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


def echo_time(device: Coherence) -> Batched:
    """What a keyword in t2 stands for."""
    if device.t2 == "none":
        return math.inf
    return 1 / (c.NITROGEN_DECOHERENCE * device.nitrogen + c.OTHER_DECOHERENCE) + device.offset("t2")


def _collapses(device: Coherence) -> float:
    return float(bool(np.any(device.carbon13 > 0)) and refocusing_pulses(device.pulses) > 0)


def _unused(device: Coherence, unused: Mapping[str, str]) -> dict[str, str]:
    found = {} if device.has_t2 else dict.fromkeys(("t2_stretch", "t2_scaling", "t2_limit"), "without t2")
    if why := unused.get("t2_star"):
        collapses = refocusing_pulses(device.pulses) > 0
        found |= dict.fromkeys(("strain_broadening", "field_spread", *["carbon13"] * (not collapses)), why)
    elif not (device.derives("t2_star") or refocusing_pulses(device.pulses)):
        found["carbon13"] = "without pi pulses, beside a measured t2_star"
    return found


def _is_written(settings: Mapping[str, Any], name: str, text: str) -> bool:
    return str(settings.get(name, "none")).strip().lower() == text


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
    if device.has_t2 and device.derives("t2"):
        yield Caution(
            device.nitrogen == 0,
            "t2 comes from the material, but no nitrogen is given, so it is too long. Give that, or a "
            "measured t2",
        )
    yield Caution(
        device.is_static and not (device.has_t2 or device.has_measured_line),
        "no t2 is given, so `broadening: static` takes all of 1/t2_star as frozen, and in weak light the "
        "line is too narrow. Give t2, or `material`",
    )
    if _collapses(device):
        yield Caution(
            device.carbon13 > _DILUTE,
            "an echo's collapse is solved for nuclei that do not feel each other, which holds below 10 % of "
            "carbon13. Measure the echo, and give its t2 alone",
        )
        yield Caution(
            device.bias_alignment().along < np.cos(np.radians(10)),
            "an echo's revivals are solved for a bias along the centre's axis, and fade when it is tilted by "
            "over 10 degrees. Align bias_vector",
        )


_BY_T2_STAR, _BY_SWITCH = (
    Mechanism("dephasing", "Dephasing", palette.BLUE, off, ("t2_star", "t2", "t2_star_double", "t2_limit"))
    for off in ({"t2_star": math.inf}, {DEPHASING: 0.0})
)
_MEASURED = {"t2_star": "material"}

PART = NVPart(
    "Coherence",
    Coherence,
    mechanisms=(
        _BY_T2_STAR,
        Mechanism("carbon13", "Carbon-13 collapse", palette.CHARCOAL, {CARBON: 0.0}, ("carbon13",), True),
    ),
    terms=lambda device: {"dephasing": 2 * device.homogeneous_rate()},
    cautions=_cautions,
    unused=_unused,
    internal={DEPHASING: lambda _: 1.0, CARBON: _collapses, OWN_DETUNING: lambda _: None},
    exclusive=(
        Exclusive("the dephasing", (_MEASURED, {"strain_broadening": 0.0, "field_spread": 0.0})),
        Exclusive(
            "the dephasing",
            (_MEASURED, {"carbon13": 0.0}),
            has_other_use=lambda settings: not _is_written(settings, "t2", "none"),
        ),
        # Nitrogen that sets the number of centres does not even replace an inherited t2_star.
        Exclusive(
            "the dephasing",
            (_MEASURED, {"nitrogen": 0.0}),
            when=lambda _, settings: not _is_written(settings, "centres", "material"),
            has_other_use=lambda settings: (
                _is_written(settings, "t2", "material") or _is_written(settings, "beam_profile", "gaussian")
            ),
        ),
    ),
)
