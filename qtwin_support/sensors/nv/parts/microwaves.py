"""The microwaves: their sequence, their strength and their errors."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_serializer, field_validator

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Channel, Coefficients, Exclusive, Mechanism
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv.parts.common import FRACTION_HINT, NVPart, Stretch
from qtwin_support.sensors.nv.sequences import (
    Sequence,
    has_two_tones,
    parse_sequence,
    sequence_name,
)
from qtwin_support.units import Quantity

_PERFECT = {"rabi": math.inf, "amplitude_error": 0.0, "detuning_error": 0.0}
# Transitions this many Rabi frequencies apart leave the other one 4 % of a pi pulse, at most.
_SEPARATED = 5
# Lines of this width, as a part of their spacing, take an eighth of the slope of the one between them.
_RESOLVED = 2 / 3


class Microwaves(Assembled):
    sequence: Sequence = Field(
        "ramsey",
        description="ramsey, echo, cpmg-N, xy8-N, double-quantum, double-quantum-echo, rabi, cw, "
        "pulsed-odmr, or a list of segments.",
    )
    tau: Annotated[float, Quantity("s", low=0, high=1e3)] = Field(
        description="The whole time between the two pi/2 pulses."
    )
    rabi: Annotated[float, Quantity("Hz", low=1e-3, infinite=True)] = Field(
        float("inf"), description="The Rabi frequency at a pulse's peak; inf makes pulses instantaneous."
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
    modulation_depth: Annotated[float | str, Quantity("Hz", positive=True, high=1e9, keywords=("best",))] = (
        Field(
            "best",
            description="In ODMR: how far the carrier hops each way; `best` is where one line is steepest.",
        )
    )

    linewidth: Annotated[float | str, Quantity("Hz", positive=True, high=1e9, keywords=("none",))] = Field(
        "none", description="With `cw`, in place of rabi: the measured full width of the line at half depth."
    )
    dip: Annotated[float | str, Quantity(positive=True, high=1, keywords=("none",), hint=FRACTION_HINT)] = (
        Field(
            "none",
            description="The measured depth of that line, as a part of the bright level. It is final.",
        )
    )
    modulation_frequency: Annotated[float, Quantity("Hz", low=0, high=1e9)] = Field(
        0.0,
        description="With `cw`: how often the carrier hops there and back; 0 leaves slow noise unrejected.",
    )
    time_constant: Annotated[float, Quantity("s", low=0, high=1e3)] = Field(
        0.0, description="With `cw`: that of the lock-in's first-order filter, which limits the bandwidth."
    )

    @property
    def has_measured_line(self) -> bool:
        """Whether a budget takes the line as the lab measured it, and solves no spin."""
        return not self.derives("linewidth") and "linewidth" in self.scheme.uses

    @property
    def pulses(self) -> Sequence:
        """The microwave pulses of one shot, as the scheme runs them."""
        return self.scheme.pulses()

    def carrier_offset(self) -> Batched:
        """How far (Hz) the carrier lies above the transition that was found at calibration."""
        if is_fixed_at(self.thermal_tracking, 0):
            return self.detuning_error
        return self.thermal_tracking * self.thermal_shift() + self.detuning_error

    def upper_drive(self) -> Batched:
        """The drive of 0 to +1 against that of 0 to -1. An instantaneous pulse stands for a perfect one."""
        return np.where(np.isinf(self.rabi), 0.0, 1.0) if self.drive == "linear" else 0.0

    @field_validator("sequence", mode="plain")
    @classmethod
    def _parse_sequence(cls, written: Any) -> Sequence:
        return parse_sequence(written, cls._hooks.schemes)

    @field_serializer("sequence")
    def _write_sequence(self, sequence: Sequence) -> Any:
        return sequence if isinstance(sequence, str) else [step.settings() for step in sequence]


def _faults(device: Microwaves) -> Iterator[Caution]:
    yield Caution(
        device.drive == "linear" and has_two_tones(device.pulses),
        "drive: linear is solved for one tone, but a double-quantum sequence has two. Set drive: selective",
    )
    yield Caution(
        device.hyperfine == "15n" and device.tones > 2,
        "tones: hyperfine: 15N gives two lines, so there can be two tones at most. Lower it",
    )


def _cautions(device: Microwaves) -> Iterator[Caution]:
    apart = 2 * c.GYROMAGNETIC_RATIO * np.abs(device.number("bias_field"))
    spacing = abs(c.HYPERFINE[device.hyperfine][0]) * device.hyperfine_scale
    if device.has_measured_line:
        yield Caution(
            apart < device.linewidth,
            "the two transitions overlap, and move opposite ways in a field, but the line is taken as one. "
            "Raise bias_field",
        )
        yield Caution(
            device.next_orientation() < device.number("linewidth") / 2,
            "the line of another orientation lies within the measured one, but the field is projected on the "
            "driven axes alone. Raise bias_field, or turn bias_vector to part the lines or to join them",
        )
        yield Caution(
            (spacing > 0) & (device.number("linewidth") > _RESOLVED * spacing),
            "the hyperfine lines overlap, but the slope is that of one alone. Give the linewidth and dip of "
            "the whole multiplet, with hyperfine: none",
        )
        return
    strength = np.where(np.isfinite(device.rabi), device.rabi, 0.0)
    width = np.hypot(strength, device.dephasing_rate() / np.pi)
    # With no bias and perfect laser pulses, a device is the paper's two-level idealisation.
    idealised = (apart == 0) & (not device.is_optical)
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
        device.next_orientation() < 2 * width,
        "the line of another orientation lies close to the driven one, but is taken as a plain background. "
        "Raise bias_field, or turn bias_vector",
    )
    if device.tones > 1:
        yield Caution(device.hyperfine == "none", "tones plays no part with hyperfine: none. Set the nucleus")
        yield Caution(
            (spacing > 0) & (np.isinf(device.rabi) | (width > spacing / 2)),
            "each of the tones is taken to drive its own line only, which needs rabi and the line's width "
            "well below the hyperfine splitting. Lower rabi, or use one strong tone",
        )


def _takes_a_measured_line(kind: type[Microwaves], settings: Mapping[str, Any]) -> bool:
    written = settings.get("sequence")
    return isinstance(written, str) and "linewidth" in kind.scheme_named(sequence_name(written)).uses


def _phase_wander(device: Microwaves, stretch: Stretch) -> Coefficients:
    # The frame follows the oscillator, so its phase noise is a detuning and not in the drive too.
    return device.splitting(-stretch.duration / (2 * np.pi))


PART = NVPart(
    "Microwaves",
    Microwaves,
    mechanisms=(
        Mechanism(
            "pulses", "Pulse errors", palette.GREEN, _PERFECT, tuple(_PERFECT), optional=True, costly=True
        ),
    ),
    channels=(
        Channel("phase", "rad", palette.GOLD, _phase_wander, is_integral=True, in_pulses=True),
        Channel(
            "amplitude", "", palette.INDIGO, lambda _, stretch: stretch.drive, in_pulses=True, in_drive=True
        ),
    ),
    faults=_faults,
    cautions=_cautions,
    exclusive=(
        Exclusive(
            "the line",
            ({"linewidth": "none", "dip": "none"}, {"rabi": math.inf}),
            when=_takes_a_measured_line,
        ),
    ),
)
