"""The surroundings: the field to be measured, the bias field and the temperature."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_serializer, field_validator

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched, is_fixed_at, linear
from qtwin_support.errors import InputError, quoted
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.channels.noisy import AMBIENT, AMBIENT_COLOUR
from qtwin_support.sensors.declarations import Caution, Channel, Coefficients, Exclusive, Mechanism
from qtwin_support.sensors.nv import constants as c
from qtwin_support.sensors.nv import rates
from qtwin_support.sensors.nv.parts.common import FRACTION_HINT, NVPart, Stretch
from qtwin_support.sensors.nv.triplet import Alignment, Vector, alignment
from qtwin_support.units import Quantity

_FIELD = Quantity("T", low=-100, high=100)
MagneticField = Annotated[float, _FIELD]
# Above this field across the axis (T), m_s = 0 holds a percent of the other levels.
_MIXING_FIELD = 0.01


class Surroundings(Assembled):
    field: MagneticField = Field(0.0, description="The field to be measured, along the NV axis.")
    signal_frequency: Annotated[float | str, Quantity("Hz", low=0, high=1e10, keywords=("matched",))] = Field(
        0.0, description="The frequency at which `field` oscillates, or `matched` to suit the sequence."
    )
    signal_phase: Annotated[float | str, Quantity("rad", keywords=("best",))] = Field(
        "best", description="The phase of that cosine when tau begins, or `best` for both quadratures."
    )
    flux_gain: Annotated[float, Quantity(positive=True, high=1e6)] = Field(
        1.0, description="How much a flux concentrator enlarges `field` and ambient noise at the diamond."
    )
    bias_field: Annotated[float | str, Quantity("T", low=-100, high=100, keywords=("auto",))] = Field(
        0.0, description="The static field along the NV axis, at the diamond."
    )
    bias_vector: Vector | Literal["none"] = Field(
        "none", description="In place of bias_field: its x, y and z in the crystal, as in [1 mT, 2 mT, 4 mT]."
    )
    orientations: Literal[1, 4] = Field(
        1, description="How many NV axes the diamond holds, 1 or 4. Those nearest to the bias are driven."
    )
    temperature: Annotated[float, Quantity("K", low=0.01, high=1500)] = Field(
        300.0, description="The temperature at which the sensor was calibrated."
    )
    temperature_offset: Annotated[float, Quantity("K", low=-1500, high=1500, difference=True)] = Field(
        0.0, description="How much warmer the diamond is now than at calibration."
    )
    thermal_tracking: Annotated[float, Quantity(low=0, high=1, hint=FRACTION_HINT)] = Field(
        0.0, description="The part of the thermal shift that the microwave carrier follows."
    )
    reference_field: Annotated[float, Quantity("T", positive=True)] = Field(
        1e-6, description="The field by which the RMSE is divided to give the NRMSE."
    )

    @property
    def present_temperature(self) -> Batched:
        return self.temperature + self.temperature_offset

    @property
    def _vector(self) -> Vector | None:
        return None if isinstance(self.bias_vector, str) else self.bias_vector

    def bias_alignment(self) -> Alignment:
        return alignment(self._vector)

    def crystal_bias(self) -> Batched:
        """The bias (T) in the crystal's frame, (*batch, 3). `bias_field` lies along (1, 1, 1)."""
        aligned = self.bias_alignment()
        return linear(lambda x: x[..., None] * aligned.direction / aligned.along, self.number("bias_field"))

    def driven_share(self) -> float:
        """The part of the centres whose line the microwaves drive."""
        return 1.0 if self.orientations == 1 else self.bias_alignment().driven / self.orientations

    def next_orientation(self) -> Batched:
        """How far (Hz) the line of the nearest undriven orientation lies from the driven one."""
        aligned = self.bias_alignment()
        if self.driven_share() == 1:
            return np.inf
        return c.GYROMAGNETIC_RATIO * np.abs(self.number("bias_field")) * aligned.gap / aligned.along

    def field_gain(self) -> Batched:
        """The field along a driven axis for each unit of `field`."""
        return self.flux_gain * (1.0 if self.orientations == 1 else self.bias_alignment().projection)

    def sensed_field(self) -> Batched:
        """`field` as a centre feels it, in T."""
        return self.field if is_fixed_at(gain := self.field_gain(), 1) else gain * self.field

    def tuned_bias(self) -> Batched:
        """The bias (T) to which the microwaves were tuned. They do not follow its drift."""
        return self.baseline.number("bias_field")

    @field_validator("bias_vector", mode="plain")
    @classmethod
    def _parse_vector(cls, written: Any) -> Vector | str:
        if isinstance(written, str) and written.strip().lower() == "none":
            return "none"
        if isinstance(written, str | dict) or not np.iterable(written) or len(list(written)) != 3:
            raise InputError(f"needs three components, as in [1 mT, 2 mT, 4 mT], but is {quoted(written)}.")
        x, y, z = map(_FIELD.parse, written)
        return x, y, z

    @field_serializer("bias_vector")
    def _write_vector(self, vector: Vector | str) -> Any:
        return vector if isinstance(vector, str) else [_FIELD.text(x) for x in vector]

    @field_validator("orientations", mode="before")
    @classmethod
    def _whole_orientations(cls, written: Any) -> Any:
        return Quantity().parse(written)

    def thermal_shift(self) -> Batched:
        """How far (Hz) the zero-field splitting has moved since the calibration."""
        return rates.thermal_shift(self.temperature, self.temperature_offset)


def axial_bias(device: Surroundings) -> Batched:
    """The part of `bias_vector` along a driven axis."""
    vector = device._vector or (0.0, 0.0, 0.0)
    return float(np.linalg.norm(vector)) * alignment(vector).along + device.offset("bias_field")


def _shift(device: Surroundings) -> Batched:
    return device.thermal_shift()


def _ambient(device: Surroundings, stretch: Stretch) -> Coefficients:
    return device.zeeman(device.field_gain() * stretch.duration)


def _faults(device: Surroundings) -> Iterator[Caution]:
    too_cold = device.present_temperature < 0.01
    yield Caution(too_cold, "temperature_offset: takes the diamond below 10 mK. Make it less negative")


def _cautions(device: Surroundings) -> Iterator[Caution]:
    drift = device.drift.get("temperature_offset")
    shifted = (device.temperature_offset != 0) | (drift is not None and drift.size != 0)
    coldest = device.temperature + np.minimum(device.temperature_offset, 0)
    yield Caution(
        shifted & (coldest < c.CUBIC_VALID_FROM),
        f"the thermal shift is extrapolated: its fit holds from {c.CUBIC_VALID_FROM:g} K up",
    )
    if vector := device._vector:
        yield Caution(
            np.linalg.norm(vector) * np.sqrt(max(1 - alignment(vector).along ** 2, 0)) > _MIXING_FIELD,
            "bias_vector has over 10 mT across the driven axis. That mixes the spin and lowers the contrast, "
            "which a budget leaves out. Align the bias, or give the contrast or the line as measured",
        )


PART = NVPart(
    "Surroundings",
    Surroundings,
    mechanisms=(
        Mechanism(
            "thermal", "Thermal shift", palette.VERMILLION, {"thermal_tracking": 1.0}, ("temperature_offset",)
        ),
    ),
    channels=(Channel(AMBIENT, "T", AMBIENT_COLOUR, _ambient),),
    shift=_shift,
    faults=_faults,
    cautions=_cautions,
    exclusive=(Exclusive("the bias", ({"bias_field": "auto"}, {"bias_vector": "none"})),),
)
