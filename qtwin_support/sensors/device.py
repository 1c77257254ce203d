"""What every sensor declares: its parameters, its mechanisms, its drifts and how it is read."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_serializer, field_validator

from qtwin_support.engine.jet import Batched
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.sensors.declarations import Caution, Hooks, Mechanism, Output, Reading
from qtwin_support.sensors.drift import Drift, parse_correlations
from qtwin_support.units import Quantity


class Device(BaseModel):
    """A sensor with a value for each parameter. `load` makes one; parameters are attributes, in SI.

    A subclass declares numeric parameters as `Annotated[float, Quantity(...)]`. Its methods must use
    NumPy arithmetic, since a study replaces parameters by arrays and jets.

    Users' sensors inherit from this, so a new public attribute here would take a name that they may have
    used. A new hook goes into `Hooks`.

    >>> from qtwin_support import load
    >>> device = load("nv-paper", tau="0.5 us")
    >>> isinstance(device, Device), device.tau
    (True, 5e-07)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    sensor: ClassVar[str]
    """The name of the sensor in a device file."""
    sensed: ClassVar[str] = "field"
    """The parameter that the sensor measures."""
    known_mechanisms: ClassVar[tuple[Mechanism, ...]]
    signal_outputs: ClassVar[Mapping[str, Output]] = {}
    """What `signal` gives besides the reading."""

    _hooks: ClassVar[Hooks] = Hooks()
    _baseline: Any = None

    name: str = Field("", max_length=200, description="A title for tables and figures.")
    calibration: Literal["ideal", "device"] = Field(
        "ideal", description="Calibrate on a perfect sensor (ideal) or on this one (device)."
    )
    drift: dict[str, Drift] = Field(
        {}, description="The rms drift of any numeric parameter, in its unit or in per cent."
    )
    drift_correlation: dict[str, float] = Field(
        {}, description="Correlation coefficients, as in {leakage+temperature_offset: 0.5}."
    )
    uncertainty: dict[str, Drift] = Field(
        {}, description="The standard error of any numeric parameter, in its unit or in per cent."
    )
    seed: Annotated[int, Field(ge=0, lt=2**63)] = Field(0, description="Fixes every random result.")

    @abstractmethod
    def read(self) -> Reading:
        """The outcome of one shot."""

    @abstractmethod
    def at_calibration(self) -> Self:
        """This device in the conditions in which it was calibrated."""

    @abstractmethod
    def error_scale(self) -> Batched:
        """The value of what is sensed by which the RMSE is normalised."""

    def cautions(self) -> Iterator[Caution]:
        """Warnings about this device's budget."""
        return iter(())

    def bias_cautions(self) -> Iterator[Caution]:
        """Warnings about the bias alone. They do not concern a `signal`, which has none."""
        return iter(())

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """The reading, and a value for each of `signal_outputs`."""
        return self.read(), {}

    def faults(self) -> Iterator[Caution]:
        """Values that are valid alone but not together."""
        return iter(())

    def check_responds(self) -> None:
        """Refuse a budget of a device that would not sense anything even if it were perfect."""

    def default_sweep(self) -> dict[str, np.ndarray]:
        """What a budget sweeps when it is given no sweep."""
        return {}

    def budget_outputs(self) -> Mapping[str, Output]:
        """What a budget of this device holds besides its metrics."""
        return {}

    def budget_values(self) -> dict[str, Batched]:
        """A value for each of `budget_outputs`."""
        return {}

    def deviates(self) -> list[str]:
        """Paths that carry the errors of measured tables, when each is drawn from a standard normal."""
        return []

    @property
    def synthetic(self) -> bool:
        """Whether it holds data that is labelled as a stand-in."""
        return False

    def runs_on_gpu(self) -> bool:
        """The GPU back ends propagate a linear master equation in time, and solve nothing else."""
        return True

    def sample_count(self) -> int:
        """How many random samples a reading averages; 0 if it is not random.

        A random device is given a last batch axis of length 1. It returns along that axis the mean
        of all its samples, then the means with each group of them left out.
        """
        return 0

    def drift_steps(self) -> Mapping[str, float]:
        """Parameters in which a reading has no tangent, and the relative step of a central difference."""
        return {}

    def as_baseline(self) -> Self:
        """A copy that is the `baseline` of all copies made from it."""
        device = self.model_copy()
        device._baseline = self.baseline
        return device

    @property
    def baseline(self) -> Self:
        """The device before a study switched its mechanisms off or let its parameters drift."""
        return self if self._baseline is None else self._baseline

    def relative_cost(self) -> float:
        """The working memory of one reading, against that of a plain Ramsey shot."""
        return 1.0

    def mechanisms(self) -> list[Mechanism]:
        """The mechanisms of this device's budget, in alphabetical order."""

        def acts(mechanism: Mechanism) -> bool:
            return any(np.any(switched_on(self, path) != off) for path, off in mechanism.off.items())

        present = (m for m in self.known_mechanisms if not m.optional or acts(m))
        return sorted(present, key=lambda mechanism: mechanism.name)

    @classmethod
    @cache
    def quantities(cls) -> dict[str, Quantity]:
        """The numeric parameters."""
        declared = cls.model_fields.items()
        return {name: item for name, info in declared for item in info.metadata if isinstance(item, Quantity)}

    def numeric_fields(self) -> dict[str, Quantity]:
        """Every path that can be swept."""
        known = self.quantities()
        return known | {f"drift.{name}": drift.quantity(known[name]) for name, drift in self.drift.items()}

    def quantity(self, path: str) -> Quantity:
        """The unit and range of a numeric parameter, such as 'tau' or 'drift.leakage'."""
        known = self.numeric_fields()
        if path not in known:
            raise unknown_name("numeric parameter", path, known)
        return known[path]

    def get(self, path: str) -> Batched:
        group, _, name = path.partition(".")
        return self.drift[name].size if name else getattr(self, group)

    def with_values(self, values: Mapping[str, Batched]) -> Self:
        """A copy in which numeric parameters hold arrays or jets. Nothing is checked."""
        update = {path: x for path, x in values.items() if "." not in path}
        update["drift"] = {
            name: replace(drift, size=values[path]) if (path := f"drift.{name}") in values else drift
            for name, drift in self.drift.items()
        }
        return self.model_copy(update=update)

    @property
    def batch_ndim(self) -> int:
        """How many batch axes the parameters have. New axes go in front of them."""
        return max(np.ndim(self.get(path)) for path in self.numeric_fields())

    def settings(self) -> dict[str, Any]:
        """The whole device as a device file holds it, with units.

        >>> from qtwin_support import load
        >>> load("nv-paper").settings()["temperature"]
        '300.0 K'
        """
        return {"sensor": self.sensor, **self.model_dump()}

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {setting}" for name, setting in self.settings().items())

    __str__ = __repr__

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        return "".join(character if character.isprintable() else " " for character in name).strip()

    @field_validator("drift", "uncertainty", mode="plain")
    @classmethod
    def _parse_drift(cls, written: Any) -> dict[str, Drift]:
        known, drifts = cls.quantities(), {}
        for name, size in as_mapping(written, "{t2_star: 2 %}").items():
            if name not in known:
                raise unknown_name("numeric parameter", name, known)
            with naming(name):
                drifts[name] = Drift.parse(size, known[name])
        return dict(sorted(drifts.items()))

    @field_validator("drift_correlation", mode="plain")
    @classmethod
    def _parse_correlation(cls, written: Any, info: ValidationInfo) -> dict[str, float]:
        return parse_correlations(as_mapping(written, "{leakage+t1: 0.5}"), list(info.data.get("drift", {})))

    @field_serializer("drift", "uncertainty")
    def _write_drift(self, drifts: dict[str, Drift]) -> dict[str, str]:
        known = self.quantities()
        return {name: drift.text(known[name]) for name, drift in drifts.items()}


def hooks(device: Device | type[Device]) -> Hooks:
    """What a kind of sensor declares beyond the methods of `Device`."""
    # A user's sensor may have a member of its own by this name, so look past it.
    kind = device if isinstance(device, type) else type(device)
    return next(x for base in kind.__mro__ if isinstance(x := vars(base).get("_hooks"), Hooks))


def switched_on(device: Device, path: str) -> Batched:
    """A parameter's value while its mechanism acts. A keyword gives the number that it stands for."""
    setting, keywords = device.get(path), hooks(device).keywords
    return keywords[path](device) if isinstance(setting, str) and path in keywords else setting


def as_mapping(written: Any, example: str) -> Mapping[str, Any]:
    if written is None or (isinstance(written, str) and written.lower() == "none"):
        return {}
    if not isinstance(written, Mapping):
        raise InputError(f"needs names with values, as in {example}, but is {quoted(written)}.")
    return written
