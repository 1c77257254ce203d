"""The microwaves: their sequence, their strength and their errors."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_serializer, field_validator

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at, value
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Channel, Coefficients, Exclusive, Mechanism, Spread
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts.common import DRIVE, NVPart, Stretch
from qtwin_support.sensors.nv.sequences import (
    Sequence,
    has_two_tones,
    parse_sequence,
    steps_of,
)
from qtwin_support.units import Quantity

_PERFECT = {"rabi": math.inf, "amplitude_error": 0.0, "detuning_error": 0.0}
# Transitions this many Rabi frequencies apart leave the other one 4 % of a pi pulse, at most.
_SEPARATED = 5
# Lines of this width, as a part of their spacing, take an eighth of the slope of the one between them.
_RESOLVED = 2 / 3
_OWN_DRIVE = "member.drive"
# The rms by which the spread may turn the spin, in rad: for a few Gauss-Hermite nodes, and at all.
_SLIGHT_TURN, MAX_SPREAD_TURN = 0.8, 200
_FEW_DRIVES, _DEVIATIONS = 7, 6


class Microwaves(Assembled):
    sequence: Sequence = Field(
        "ramsey",
        description="ramsey, echo, cpmg-N, xy8-N, double-quantum, double-quantum-echo, rabi, cw, "
        "swept-odmr, pulsed-odmr, or a list of segments.",
    )
    tau: Annotated[float, Quantity("s", low=0, high=1e3)] = Field(
        description="The whole time between the two pi/2 pulses."
    )
    rabi: Annotated[float | str, Quantity("Hz", low=1e-3, infinite=True, keywords=("power",))] = Field(
        float("inf"), description="The Rabi frequency at a pulse's peak; inf makes pulses instantaneous."
    )
    microwave_power: Annotated[float | str, Quantity("W", positive=True, high=1e4, keywords=("none",))] = (
        Field(
            "none", description="In place of rabi: the source's power, in W or dBm. It needs rabi_efficiency."
        )
    )
    rabi_efficiency: Annotated[float | str, Quantity("Hz/sqrt(W)", positive=True, keywords=("none",))] = (
        Field(
            "none",
            description="The Rabi frequency at 1 W of microwave_power. It goes as the root of the power.",
        )
    )
    rabi_spread: Annotated[float, Quantity(low=0, high=0.5, hint="Write 2 % or 0.02.")] = Field(
        0.0, description="The rms of the drive's normal spread across the centres, as a part of its mean."
    )
    calibrated_rabi: Annotated[float | str, Quantity("Hz", low=1e-3, keywords=("rabi",))] = Field(
        "rabi", description="The Rabi frequency for which the pulse lengths are set."
    )
    drive: Literal["selective", "circular", "linear"] = Field(
        "selective",
        description="`linear` drives 0 to +1 too. `selective` relies on the bias to prevent that, and "
        "`circular` on the polarisation.",
    )
    tones: Annotated[int, Field(ge=1, le=3)] = Field(
        1, description="How many hyperfine lines have a tone of their own, each as strong as `rabi`."
    )
    pulse_shape: Literal["square", "gaussian", "hann"] = Field(
        "square", description="The envelope of a pulse: square, gaussian or hann."
    )
    amplitude_error: Annotated[float, Quantity(low=-1, high=1, hint="Write 2 % or 0.02.")] = Field(
        0.0, description="The relative error of the microwave amplitude."
    )
    detuning_error: Annotated[float, Quantity("Hz", low=-1e9, high=1e9)] = Field(
        0.0,
        description="How far the microwave carrier lies above the transition, in pulses and between them.",
    )

    @property
    def pulses(self) -> Sequence:
        """The microwave pulses of one shot, as the scheme runs them."""
        return self.scheme.pulses()

    def carrier_offset(self) -> Batched:
        """How far (Hz) the carrier lies above the transition that was found at calibration."""
        if is_fixed_at(self.thermal_tracking, 0):
            return self.detuning_error
        return self.thermal_tracking * self.thermal_shift() + self.detuning_error

    def drive_factor(self) -> Batched:
        """A member's drive, over the one that was set."""
        own = self.get(_OWN_DRIVE)
        return 1 + self.amplitude_error if is_fixed_at(own, 1) else own * (1 + self.amplitude_error)

    def upper_drive(self) -> Batched:
        """The drive of 0 to +1 against that of 0 to -1. An instantaneous pulse stands for a perfect one."""
        return np.where(np.isinf(self.number("rabi")), 0.0, 1.0) if self.drive == "linear" else 0.0

    @field_validator("sequence", mode="plain")
    @classmethod
    def _parse_sequence(cls, written: Any) -> Sequence:
        return parse_sequence(written, cls._hooks.schemes)

    @field_serializer("sequence")
    def _write_sequence(self, sequence: Sequence) -> Any:
        return sequence if isinstance(sequence, str) else [step.settings() for step in sequence]


def rabi_from_power(device: Microwaves) -> Batched:
    return device.rabi_efficiency * np.sqrt(device.microwave_power) + device.offset("rabi")


def _spread_turn(device: Microwaves) -> np.ndarray:
    """The rms (rad) of the angle by which the whole sequence turns the spin, were its errors to add."""
    steps, whole = [step for step in steps_of(device.pulses) if step.kind == "microwave"], device.baseline
    lengths = [step.seconds + step.taus * value(device.tau) for step in steps if step.angle is None]
    driven = 2 * np.pi * value(whole.number("rabi")) * sum(lengths) if lengths else 0.0
    return value(device.rabi_spread) * (driven + sum(step.angle or 0.0 for step in steps))


def _spreads(device: Microwaves) -> Iterator[Spread]:
    if not np.any(device.rabi_spread > 0):
        return
    if (turn := float(np.max(_spread_turn(device)))) <= _SLIGHT_TURN:
        nodes, weights = np.polynomial.hermite_e.hermegauss(_FEW_DRIVES)
    else:
        # Evenly spaced drives come back into step after a turn of 2 pi over their spacing.
        half = math.ceil(_DEVIATIONS * (min(turn, MAX_SPREAD_TURN) + _DEVIATIONS) / (2 * np.pi))
        nodes = np.linspace(-_DEVIATIONS, _DEVIATIONS, 2 * half + 1)
        weights = np.exp(-(nodes**2) / 2)
    shares = weights / weights.sum()
    yield Spread(DRIVE, len(nodes), lambda _, k: ({_OWN_DRIVE: 1 + device.rabi_spread * nodes[k]}, shares[k]))


def _unused(device: Microwaves, _: Mapping[str, str]) -> dict[str, str]:
    if device.derives("rabi"):
        return {}
    found = {"rabi_efficiency": "without microwave_power"}
    if np.all(np.isinf(device.rabi)):
        found |= dict.fromkeys(("pulse_shape", "drive", "calibrated_rabi"), "while rabi is infinite")
    return found


def _faults(device: Microwaves) -> Iterator[Caution]:
    if device.derives("rabi"):
        lacking = [name for name in ("microwave_power", "rabi_efficiency") if device.derives(name)]
        for name in lacking:
            yield Caution(
                True,
                f"{name}: has no value, but the drive is to follow from microwave_power and rabi_efficiency. "
                "Give both, as in 10 dBm and 5 MHz/sqrt(W), or give rabi",
            )
    if np.any(device.rabi_spread > 0):
        turn = _spread_turn(device)
        yield Caution(
            np.isfinite(turn) & (turn > MAX_SPREAD_TURN),
            f"rabi_spread: spreads the sequence's angle by over {MAX_SPREAD_TURN} rad rms, long after any "
            "oscillation has gone. Shorten the drive",
        )
    yield Caution(
        device.drive == "linear" and has_two_tones(device.pulses),
        "drive: linear is solved for one tone, but a double-quantum sequence has two. Set drive: selective",
    )
    yield Caution(
        device.hyperfine == "15n" and device.tones > 2,
        "tones: hyperfine: 15N gives two lines, so there can be two tones at most. Lower it",
    )


def _cautions(device: Microwaves) -> Iterator[Caution]:
    apart = 2 * np.abs(device.half_splitting(c.GYROMAGNETIC_RATIO * device.number("bias_field")))
    spacing = abs(c.HYPERFINE[device.hyperfine][0]) * device.hyperfine_scale
    width = device.scheme.rough_width()
    # With no bias and perfect laser pulses, a device is the paper's two-level idealisation.
    idealised = (apart == 0) & (not (device.is_optical or device.has_measured_line))
    if not device.pulses:
        solves_both = device.drive == "linear" and not (device.has_measured_line or device.is_static)
        is_circular = device.drive == "circular" and not device.has_measured_line
        is_taken_as_one = np.logical_not(idealised | solves_both | is_circular)
        yield Caution(
            (apart < width) & is_taken_as_one,
            "the two transitions overlap, and move opposite ways in a field, but the line is taken as one. "
            "Raise bias_field",
        )
        yield Caution(
            device.next_orientation() < width / (2 if device.has_measured_line else 1),
            "the line of another orientation lies within the driven one, but the field is projected on the "
            "driven axes alone. Raise bias_field, or turn bias_vector to part the lines or to join them",
        )
    if device.has_measured_line:
        yield Caution(
            (spacing > 0) & (width > _RESOLVED * spacing),
            "the hyperfine lines overlap, but the slope is that of one alone. Give the linewidth and dip of "
            "the whole multiplet, with hyperfine: none",
        )
        return
    strength = np.where(np.isfinite(device.number("rabi")), device.number("rabi"), 0.0)
    if has_two_tones(device.pulses):
        yield Caution(
            apart < strength,
            "the two transitions are closer than the Rabi frequency, but each tone is taken to drive only "
            "its own. Raise bias_field",
        )
    elif device.drive == "selective":
        yield Caution(
            (apart < _SEPARATED * strength) & np.logical_not(idealised),
            "the bias is too weak for this drive, which would reach the other transition too. Raise "
            "bias_field, or set drive: linear to solve it",
        )
    yield Caution(
        (device.next_orientation() < 2 * width) & bool(device.pulses),
        "the line of another orientation lies close to the driven one, but is taken as a plain background. "
        "Raise bias_field, or turn bias_vector",
    )
    if device.tones > 1:
        yield Caution(
            (spacing > 0) & (np.isinf(device.number("rabi")) | (width > spacing / 2)),
            "each of the tones is taken to drive its own line only, which needs rabi and the line's width "
            "well below the hyperfine splitting. Lower rabi, or use one strong tone",
        )


def _phase_wander(device: Microwaves, stretch: Stretch) -> Coefficients:
    # The frame follows the oscillator, so its phase noise is a detuning and not in the drive too.
    return device.splitting(-stretch.duration / (2 * np.pi))


PART = NVPart(
    "Microwaves",
    Microwaves,
    mechanisms=(
        Mechanism(
            "pulses",
            "Pulse errors",
            palette.GREEN,
            _PERFECT,
            (*_PERFECT, "microwave_power"),
            optional=True,
            costly=True,
        ),
        Mechanism("drive_spread", "Uneven drive", palette.MINT, {"rabi_spread": 0.0}, (), True, costly=True),
    ),
    channels=(
        Channel("phase", "rad", palette.GOLD, _phase_wander, is_integral=True, in_pulses=True),
        Channel(
            "amplitude", "", palette.INDIGO, lambda _, stretch: stretch.drive, in_pulses=True, in_drive=True
        ),
    ),
    faults=_faults,
    cautions=_cautions,
    unused=_unused,
    spreads=_spreads,
    internal={_OWN_DRIVE: lambda _: 1.0},
    exclusive=(Exclusive("the drive", ({"rabi": "power"}, {"microwave_power": "none"})),),
)
