"""The diamond: its centres, their lifetime, their nucleus, its strain and the rates of its excited state."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at, value
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Channel, Coefficients, Mechanism, Spread
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import rates
from qtwin_support.sensors.nv.operators import AXIS_PAIRS
from qtwin_support.sensors.nv.parts.common import FRACTION_HINT, NUCLEUS, STRAINS, NVPart, Stretch
from qtwin_support.units import Quantity

Lifetime = Annotated[float, Quantity("s", positive=True, infinite=True)]
# The axial fields (T) around the level crossings of the excited and the ground state.
_CROSSINGS = ((0.04, 0.06), (0.095, 0.11))
STRAIN_ANGLES, STRAIN_SIZES = 8, 9
HYPERFINE_SHIFT = "member.hyperfine"
"""What a member's nucleus adds to the Zeeman shift, in Hz."""
STRAIN_MIXING = "ground_strain.mixes"
"""The switch of the ground state's strain: 1 is on, and 0 is off."""
# How far (K) from room temperature the rates that were measured there are taken to hold.
_NEAR_ROOM = 50.0
_OF_EXCITED_STATE = ("strain", "strain_angle", "strain_spread", "frame", "hopping_cap")
_SINGLET_AT_ROOM = rates.singlet_decay_rate(c.ROOM_TEMPERATURE)


class Diamond(Assembled):
    t1: Lifetime = Field(description="The spin lifetime as relaxometry measures it; inf switches it off.")
    hyperfine: Literal["none", "14n", "15n"] = Field(
        "none", description="The nitrogen nucleus that splits each transition: none, 14N or 15N."
    )
    hyperfine_scale: Annotated[float, Quantity(low=0, high=10)] = Field(
        1.0, description="Multiplies the hyperfine splitting, 2.16 MHz for 14N and 3.03 MHz for 15N."
    )
    nv_minus_fraction: Annotated[
        float | str, Quantity(low=0, high=1, keywords=("measured",), hint=FRACTION_HINT)
    ] = Field(1.0, description="The part of the centres that is NV-; it multiplies the contrast.")
    nitrogen: Annotated[float, Quantity(low=0, high=1e-2, hint="Write it with its unit, as in 5 ppm.")] = (
        Field(0.0, description="The nitrogen concentration, as in 5 ppm, for `material` and for absorption.")
    )
    centres: Annotated[float | str, Quantity(low=1, infinite=True, keywords=("material",))] = Field(
        float("inf"),
        description="How many NV- centres are driven, or `material`; inf has no projection noise.",
    )
    nv_yield: Annotated[float, Quantity(low=0, high=1, hint=FRACTION_HINT)] = Field(
        0.0, description="The NV- centres for each nitrogen atom, for `centres: material` and for absorption."
    )
    thickness: Annotated[float, Quantity("m", low=0, high=1)] = Field(
        0.0,
        description="The path of the beam through the centres, for `centres: material` and for absorption.",
    )
    stress: Annotated[float, Quantity("Pa", low=-1e12, high=1e12)] = Field(
        0.0,
        description="Hydrostatic compression since calibration; it raises the splitting by 14.58 MHz/GPa.",
    )
    ground_strain: Annotated[float, Quantity("Hz", low=0, high=1e8)] = Field(
        0.0, description="Transverse strain in the ground state: half of the splitting at zero field."
    )
    optical_rates: Literal["ernst", "gupta", "robledo"] = Field(
        "ernst", description="The published set of rates for the optical cycle: ernst, gupta or robledo."
    )
    strain: Annotated[float, Quantity("Hz", low=0, high=1e13)] = Field(
        0.0, description="Transverse strain in the excited state: half of the orbital splitting."
    )
    strain_angle: Annotated[float | str, Quantity("rad", keywords=("average",))] = Field(
        0.0, description="The direction of the strain, or `average` for centres with every direction."
    )
    strain_spread: Annotated[float, Quantity(low=0, high=2)] = Field(
        0.0, description="The log-normal width of the strain across the ensemble."
    )
    excited_state: Literal["secular", "full"] = Field(
        "secular", description="`secular` keeps populations only, and holds above 200 K; `full` always holds."
    )
    frame: Literal["laboratory", "mixed"] = Field(
        "laboratory", description="With `full`: `mixed` puts only the ground state in the rotating frame."
    )
    hopping_cap: Annotated[float, Quantity("1/s", low=0, infinite=True)] = Field(
        float("inf"), description="A limit on the orbital hopping rate, to show what such a limit does."
    )

    def hyperfine_offsets(self) -> np.ndarray:
        """Each nuclear state's `HYPERFINE_SHIFT`, before `hyperfine_scale`. All are equally likely.

        The carrier lies at the middle of the lines, unless the scheme locks it to one of them. With
        several tones, each line is taken against the nearest, and feels no other.
        """
        coupling, projections = c.HYPERFINE[self.hyperfine]
        if not coupling or is_fixed_at(self.hyperfine_scale, 0) or len(projections) <= self.tones:
            return np.zeros(1)
        if self.tones > 1:
            return np.array([*[0.0] * self.tones, coupling])
        tuned = projections[len(projections) // 2] if self.scheme.locks_to_line else 0
        return coupling * (np.array(projections) - tuned)

    @property
    def rates(self) -> c.OpticalRates:
        return c.OPTICAL_RATES[self.optical_rates]

    def half_splitting(self, zeeman: Batched, strain: Batched | None = None) -> Batched:
        """How far (Hz) m_s = +1 lies above the mean of +-1, at a Zeeman shift z: sqrt(E^2 + z^2), signed."""
        if is_fixed_at(strain := self.ground_strain if strain is None else strain, 0):
            return zeeman
        strain = strain * self.get(STRAIN_MIXING)
        return np.where(
            strain == 0, zeeman, np.where(self.tuned_bias() < 0, -1, 1) * np.hypot(strain, zeeman)
        )

    def tuned_splitting(self) -> Batched:
        """The `half_splitting` to which the microwaves were tuned."""
        return self.half_splitting(c.GYROMAGNETIC_RATIO * self.tuned_bias(), self.baseline.ground_strain)

    def axial_zeeman(self) -> Batched:
        """The Zeeman shift (Hz) of the bias and the sensed field."""
        return c.GYROMAGNETIC_RATIO * (self.number("bias_field") + self.sensed_field())

    def nuclear_shift(self) -> Batched:
        """How far (Hz) a member's nucleus raises m_s = +1 and lowers m_s = -1. Strain lessens it."""
        shift = self.get(HYPERFINE_SHIFT)
        if is_fixed_at(self.ground_strain, 0) or is_fixed_at(shift, 0):
            return shift
        return self.half_splitting(self.axial_zeeman() + shift) - self.half_splitting(self.axial_zeeman())

    def hertz_per_tesla(self) -> Batched:
        """How far a small field along the axis moves a transition: gamma z / sqrt(E^2 + z^2)."""
        if is_fixed_at(self.ground_strain, 0):
            return c.GYROMAGNETIC_RATIO
        zeeman = c.GYROMAGNETIC_RATIO * self.number("bias_field") + self.get(HYPERFINE_SHIFT)
        split = self.half_splitting(zeeman)
        return c.GYROMAGNETIC_RATIO * np.where(
            split == zeeman, 1.0, zeeman / np.where(split == 0, 1.0, split)
        )

    def zeeman(self, field: Batched) -> Coefficients:
        """What one more `field` along the axis adds."""
        shift = self.hertz_per_tesla() * field
        excited = {
            "excited_zeeman": c.GYROMAGNETIC_RATIO * field,
            "orbital_y": c.ORBITAL_GYROMAGNETIC_RATIO * field,
        }
        return {"plus": shift, "minus": -shift, **(excited if self.excited_state == "full" else {})}

    def splitting(self, shift: Batched) -> Coefficients:
        """Every m_s = +-1 level raised by `shift`, as a change of rotating frame does."""
        excited = ["excited_splitting"] if self.excited_state == "full" else []
        return dict.fromkeys(["plus", "minus", *excited], shift)


def decay_rates(device: Assembled, temperature: Batched) -> Coefficients:
    """The ways down to the ground state that both models of the excited state share."""
    warmth = rates.singlet_decay_rate(temperature) / _SINGLET_AT_ROOM
    return {
        "radiative": device.rates.radiative,
        "crossing_zero": device.rates.crossing_zero,
        "singlet_to_zero": warmth * device.rates.singlet_to_zero,
        "singlet_to_one": warmth * (device.rates.singlet_to_both / 2),
    }


def _terms(device: Diamond) -> Coefficients:
    crossing = (
        {"crossing_one": device.rates.crossing_one} if device.excited_state == "secular" else _full(device)
    )
    return {"relaxation": 1 / (3 * device.t1), **decay_rates(device, device.present_temperature), **crossing}


def _orbital_field(device: Diamond) -> tuple[Batched, dict[str, Batched]]:
    """The orbital Hamiltonian as a vector in the Pauli basis: its length (Hz) and its direction."""
    angle = device.number("strain_angle")
    magnetic = c.ORBITAL_GYROMAGNETIC_RATIO * device.number("bias_field")
    # With neither strain nor field the direction is free; the strain angle is its limit.
    flat = (value(device.strain) == 0) & (value(magnetic) == 0)
    strain = np.where(flat, 1.0, device.strain)
    length = np.hypot(strain, magnetic)
    direction = {"x": -strain * np.sin(angle), "y": magnetic, "z": strain * np.cos(angle)}
    return np.where(flat, device.strain, length), {axis: x / length for axis, x in direction.items()}


def secular_hopping(device: Diamond) -> Coefficients:
    """Hopping between the orbitals. The secular model treats both alike, so no shot can see it."""
    down, up = rates.hopping_rates(
        device.present_temperature, 2 * _orbital_field(device)[0], device.hopping_cap
    )
    return {"hop_down": down, "hop_up": up}


def _full(device: Diamond) -> Coefficients:
    length, n = _orbital_field(device)
    down, up = rates.hopping_rates(device.present_temperature, 2 * length, device.hopping_cap)
    terms = {
        "fine_structure": 1.0,
        "spin_mixing": c.TRANSVERSE_SPIN_ORBIT,
        "excited_zeeman": device.axial_zeeman(),
        "crossing_e12": c.CROSSING_E12 * (device.rates.crossing_one / c.CROSSING_MEAN),
        "crossing_a1": c.CROSSING_A1 * (device.rates.crossing_one / c.CROSSING_MEAN),
        **{f"orbital_{axis}": length * n[axis] for axis in n},
    }
    terms["orbital_y"] = terms["orbital_y"] + c.ORBITAL_GYROMAGNETIC_RATIO * device.sensed_field()

    # Hopping along n has the Kossakowski matrix (down + up)(1 - n n^T)/4, plus an antisymmetric part
    # (down - up) n/4. A jump along a + b holds the cross term of axes a and b, and each axis once more.
    mean, net = (down + up) / 4, (down - up) / 2
    for pair in AXIS_PAIRS:
        terms[f"hop_{pair}"] = -mean * n[pair[0]] * n[pair[1]]
    for axis in n:
        counted = sum(terms[f"hop_{pair}"] for pair in AXIS_PAIRS if axis in pair)
        terms[f"hop_{axis}"] = mean * (1 - n[axis] * n[axis]) - counted
        terms[f"hop_down_{axis}"], terms[f"hop_up_{axis}"] = net * n[axis], -net * n[axis]
    return terms


def optical_cautions(device: Diamond) -> Iterator[Caution]:
    yield Caution(
        (np.abs(device.present_temperature - c.ROOM_TEMPERATURE) > _NEAR_ROOM)
        & (device.optical_rates != "ernst"),
        f"the rates of {device.optical_rates} were measured at room temperature. Set optical_rates: ernst",
    )
    yield Caution(
        (device.present_temperature < c.SECULAR_VALID_FROM) & (device.excited_state == "secular"),
        f"the secular model holds from {c.SECULAR_VALID_FROM:g} K up. Set excited_state: full",
    )


def _spreads(device: Diamond) -> Iterator[Spread]:
    if device.hyperfine != "none" and (count := len(offsets := device.hyperfine_offsets())) > 1:
        shares = np.full(count, 1 / count)
        yield Spread(
            NUCLEUS, count, lambda _, k: ({HYPERFINE_SHIFT: offsets[k] * device.hyperfine_scale}, shares[k])
        )
    # Secular rates do not depend on the strain.
    if device.excited_state == "secular":
        return
    if device.derives("strain_angle"):
        # The centre has a threefold axis, so a third of a turn holds every direction.
        step, evenly = 2 * np.pi / 3 / STRAIN_ANGLES, np.full(STRAIN_ANGLES, 1 / STRAIN_ANGLES)
        yield Spread(STRAINS[0], STRAIN_ANGLES, lambda _, k: ({"strain_angle": k * step}, evenly[k]))
    if np.any(device.strain_spread > 0):
        nodes, weights = np.polynomial.hermite_e.hermegauss(STRAIN_SIZES)

        def log_normal(_: Diamond, k: np.ndarray) -> tuple[dict[str, Batched], Batched]:
            size = device.strain * np.exp(device.strain_spread * nodes[k])
            return {"strain": size, "strain_spread": 0.0}, weights[k] / weights.sum()

        yield Spread(STRAINS[1], STRAIN_SIZES, log_normal)


def _unused(device: Diamond, unused: Mapping[str, str]) -> dict[str, str]:
    found: dict[str, str] = {}
    counted, absorbs = device.derives("centres") and "centres" not in unused, "beam_profile" not in unused
    if not (counted or (absorbs and device.is_gaussian)):
        why = unused.get("centres", "without centres: material or a Gaussian beam")
        found |= dict.fromkeys(("nv_yield", "thickness"), why)
        if all(
            name in unused or getattr(device, name) != "material"
            for name in ("t2_star", "t2")
            if device.derives(name)
        ):
            found["nitrogen"] = unused.get("t2_star", "where nothing is taken from the material")
    if device.hyperfine == "none":
        found |= dict.fromkeys(("hyperfine_scale", "tones"), "with hyperfine: none")
    if device.excited_state == "secular":
        found |= dict.fromkeys(_OF_EXCITED_STATE, "with excited_state: secular")
    return found


def _is_strained(device: Diamond) -> float:
    return float(np.any(device.ground_strain > 0) or np.any(device.baseline.ground_strain > 0))


def _bath(device: Diamond, stretch: Stretch) -> Coefficients:
    return device.zeeman(stretch.duration)


def _cautions(device: Diamond) -> Iterator[Caution]:
    yield from optical_cautions(device)
    if device.hyperfine == "none":
        return
    field = np.abs(device.number("bias_field"))
    yield Caution(
        np.any([(low < field) & (field < high) for low, high in _CROSSINGS], axis=0),
        "near a level crossing (51 or 102 mT) light polarises the nucleus, which the model leaves out. "
        "If you see one line only, set hyperfine: none",
    )


PART = NVPart(
    "Diamond",
    Diamond,
    mechanisms=(
        Mechanism("relaxation", "Relaxation", palette.GREY, {"t1": math.inf}, ("t1",)),
        Mechanism(
            "hyperfine",
            "Hyperfine beats",
            palette.OLIVE,
            {"hyperfine_scale": 0.0},
            optional=True,
            costly=True,
        ),
        Mechanism("stress", "Stress shift", palette.PURPLE, {"stress": 0.0}, ("stress",), optional=True),
        Mechanism(
            "ground_strain",
            "Ground-state strain",
            palette.SAND,
            {STRAIN_MIXING: 0.0},
            ("ground_strain",),
            True,
        ),
    ),
    channels=(Channel("field", "T", palette.SKY, _bath, is_bath=True),),
    terms=_terms,
    shift=lambda device: c.STRESS_COUPLING * device.stress,
    cautions=_cautions,
    unused=_unused,
    spreads=_spreads,
    internal={HYPERFINE_SHIFT: lambda _: 0.0, STRAIN_MIXING: _is_strained},
)
