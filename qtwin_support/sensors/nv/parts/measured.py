"""An NV device whose charge state and count rate were measured against the laser's intensity."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_validator

from qtwin_support.display import palette
from qtwin_support.engine.jet import Batched
from qtwin_support.errors import InputError, naming, unknown_name
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.declarations import Caution, Mechanism
from qtwin_support.sensors.device import as_mapping
from qtwin_support.sensors.drift import Drift
from qtwin_support.sensors.nv.intensity_table import IntensityTable, read_intensity_table
from qtwin_support.sensors.nv.parts.common import NVPart
from qtwin_support.units import Quantity, format_quantity

SWEEP_POINTS = 41
DILUTION, SATURATION = "measured.dilution", "measured.saturation"
"""The switches of the two mechanisms: 1 is on, and 0 is off."""

# Each table's unit, and the parameter that it stands in for.
_TABLES = {"count_rate": ("1/s", "photons"), "nv_minus_fraction": ("", "nv_minus_fraction")}
_ROWS = ("even", "odd")
# The ends of the range are allowed as a message prints them, to six digits.
_ROUNDING = 1e-5


class MeasuredTables(Assembled):
    """The intensity, and the tables that it reads."""

    intensity: Annotated[float | str, Quantity("W/m^2", positive=True, high=1e16, keywords=("auto",))] = (
        Field(
            "auto",
            description="The pump intensity, in place of laser_power. With `auto`, a budget sweeps tables.",
        )
    )
    measured: dict[str, IntensityTable] = Field(
        {}, description="Tables of count_rate and nv_minus_fraction, as in {count_rate: {file: rates.csv}}."
    )

    @property
    def synthetic(self) -> bool:
        return any(table.synthetic for table in self.measured.values())

    @property
    def uses_intensity(self) -> bool:
        """Whether an intensity stands in for the laser's power."""
        return bool(self.measured) or not self.derives("intensity")

    def measured_range(self) -> tuple[float, float]:
        """The least and the greatest intensity that every table covers."""
        tables = self.measured.values()
        return max(t.intensity[0] for t in tables), min(t.intensity[-1] for t in tables)

    def default_sweep(self) -> dict[str, np.ndarray]:
        if not (self.measured and self.derives("intensity")):
            return {}
        return {"intensity": np.geomspace(*self.measured_range(), SWEEP_POINTS)}

    def lookup(self, name: str) -> Batched:
        """The table `name` at this intensity."""
        deviates = (self.get(f"measured.{name}.{rows}") for rows in _ROWS)
        return self.measured[name].at(self.number("intensity"), *deviates)

    def deviates(self) -> list[str]:
        uncertain = (name for name, table in self.measured.items() if any(table.errors))
        return [f"measured.{name}.{rows}" for name in uncertain for rows in _ROWS]

    def numeric_fields(self) -> dict[str, Quantity]:
        return super().numeric_fields() | dict.fromkeys(self.deviates(), Quantity())

    @model_validator(mode="after")
    def _laser_drifts_as_intensity(self) -> Self:
        """A drift of the laser in per cent, such as a preset's, is one of the intensity that replaces it."""
        if "laser_power" not in self.drift or not self.uses_intensity:
            return self
        drifts: dict[str, Drift] = dict(self.drift)
        if (laser := drifts.pop("laser_power")).relative:
            pairs = {k.replace("laser_power", "intensity"): x for k, x in self.drift_correlation.items()}
            # The model is frozen, but nobody has seen it yet.
            vars(self).update(
                drift=dict(sorted(({"intensity": laser} | drifts).items())), drift_correlation=pairs
            )
        return self

    @field_validator("measured", mode="plain")
    @classmethod
    def _parse_measured(cls, written: Any) -> dict[str, IntensityTable]:
        tables = {}
        for name, settings in as_mapping(written, "{count_rate: {file: rates.csv}}").items():
            if name not in _TABLES:
                raise unknown_name("table", name, _TABLES)
            with naming(name):
                if options := as_mapping(settings, "{file: table.csv}"):
                    tables[name] = read_intensity_table(options, _TABLES[name][0])
        return dict(sorted(tables.items()))

    @field_serializer("measured")
    def _write_measured(self, tables: dict[str, IntensityTable]) -> dict[str, Any]:
        return {name: table.settings() for name, table in tables.items()}


def missing_intensity(device: MeasuredTables) -> Batched:
    """Only a budget can do without an intensity, by sweeping it."""
    raise InputError(
        f"intensity: is needed to read the measured tables. Set or sweep it, {_range_text(device)}."
    )


def measured_charge(device: MeasuredTables) -> Batched:
    return np.where(device.get(DILUTION) == 1, device.lookup("nv_minus_fraction"), 1.0)


def _faults(device: MeasuredTables) -> Iterator[Caution]:
    for name, (_, parameter) in _TABLES.items():
        reads = device.derives(parameter) and getattr(device, parameter) == "measured"
        yield Caution(
            reads and name not in device.measured,
            f"{parameter}: is `measured`, but has no table. Add `{name}: {{file: ...}}` under `measured`",
        )
        yield Caution(
            not reads and name in device.measured,
            f"measured: has a {name} table, but {parameter} does not read it. Write `{parameter}: measured`",
        )
    if not device.measured:
        return
    low, high = device.measured_range()
    yield Caution(low >= high, "measured: the tables share no range of intensity. Check their units")
    if not device.derives("intensity"):
        intensity = device.number("intensity")
        yield Caution(
            (intensity < low * (1 - _ROUNDING)) | (intensity > high * (1 + _ROUNDING)),
            f"intensity: lies outside the tables, and is not extrapolated. Keep it {_range_text(device)}",
        )


def _range_text(device: MeasuredTables) -> str:
    return "between {} and {}".format(*(format_quantity(x, "W/m^2", 6) for x in device.measured_range()))


PART = NVPart(
    "Measured tables",
    MeasuredTables,
    mechanisms=(
        Mechanism("charge", "Charge dilution", palette.WINE, {DILUTION: 0.0}, optional=True),
        Mechanism("saturation", "Optical saturation", palette.TEAL, {SATURATION: 0.0}, optional=True),
    ),
    faults=_faults,
    internal={
        DILUTION: lambda device: float("nv_minus_fraction" in device.measured),
        SATURATION: lambda device: float(bool(device.measured) and device.derives("contrast")),
        # The deviates of the tables' errors.
        **{f"measured.{name}.{rows}": lambda _: 0.0 for name in _TABLES for rows in _ROWS},
    },
)
