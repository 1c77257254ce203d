"""A sensor that a user writes: a class with parameters, mechanisms and a shot."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, Field, PlainSerializer, PlainValidator

from qtwin_support.engine.jet import Batched
from qtwin_support.errors import InputError, naming, quoted
from qtwin_support.noise.spectra import Spectrum
from qtwin_support.sensors.channels import noisy
from qtwin_support.sensors.custom import shot as checks
from qtwin_support.sensors.custom.declaration import DECLARED, OF_NOISE, Declaration, Parameter, from_record
from qtwin_support.sensors.custom.shared import WeightedShot
from qtwin_support.sensors.custom.shot import Shot, WithShot
from qtwin_support.sensors.declarations import Caution, Hooks, Output, Reading
from qtwin_support.sensors.settings import Layer, checked_device

# A device file has its own use for these.
_FILE_KEYS = ("extends", "file", "format", "kind")


class _Declaring(type(BaseModel)):  # type: ignore[misc]
    """Turns the plain body of a user's class into the parameters and declarations of a `Device`."""

    def __new__(mcs, name: str, bases: tuple[type, ...], body: dict[str, Any], **options: Any) -> type:
        if parents := [base for base in bases if isinstance(base, _Declaring)]:
            with naming(name):
                body = _device_body(name, body, parents)
            body = _with_noise(body, bases, lambda written: noisy.parse_noise(made, written))
        made: Any = super().__new__(mcs, name, bases, body, **options)
        return made

    def __call__(cls: Any, *unnamed: Any, **overrides: Any) -> Any:
        if unnamed:
            raise InputError(f"{cls.__name__}: name each value, as in {cls.__name__}(tau='2 s').")
        if isinstance(overrides.get("sensor"), _Declaring):
            del overrides["sensor"]
        layers = [Layer(cls.declaration.settings, cls.sensor), Layer(overrides)]
        return checked_device(layers, partial(matching_sensor, cls))


class Sensor(WithShot, metaclass=_Declaring):
    """The base of a sensor of your own. Calling the class, or `load`, gives a device for any study.

    The body of a subclass holds a `Parameter` for each number, the method `shot`, and these:

    - `sensed`: the name of the parameter that is measured.
    - `mechanisms`: for each name, the values of the parameters at which that mechanism vanishes.
    - `drift`, `drift_correlation`, `uncertainty`, `calibration`, `name`, `seed`: as in a device file.
    - `noise`, and with it `analysis_frequency`: as in a device file, for `ambient` and any parameter.
    - `colours`: for any mechanisms, a Matplotlib colour in place of the default.
    - `calibrated_at`: the values that differed during the calibration, for `calibration="device"`.
    - `nrmse_scale`: what the RMSE is divided by to give the NRMSE; 1 in SI by default.

    A device also takes `noise`, for `ambient` and any parameter, and `analysis_frequency`, as in a device
    file, unless the class has its own use for the name.

    Only `sensed` is required. A subclass of your class adds to its parameters and its dictionaries.

    >>> import numpy as np
    >>> from qtwin_support import budget
    >>> class Fringe(Sensor):
    ...     phase = Parameter("0 rad")
    ...     contrast = Parameter(0.5, low=0, high=1)
    ...     sensed = "phase"
    ...     mechanisms = {"dephasing": {"contrast": 1}}
    ...     def shot(self):
    ...         return Shot.binomial((1 + self.contrast * np.sin(self.phase)) / 2, 100, duration=1.0)
    >>> float(budget(Fringe(contrast="25 %")).data.sensitivity)
    0.4
    """

    declaration: ClassVar[Declaration] = Declaration()
    sensor: ClassVar[str] = "Sensor"
    _hooks: ClassVar[Hooks] = Hooks(
        scheme=WeightedShot, tuned="intensity", bias_maps={"strain_bias": "stress", "control_bias": "pulses"}
    )
    """A sensor that uses these names gets the best setting and the maps that NV gets."""
    _cost: ClassVar[float] = 0.0
    """The relative cost of a reading, once the class's `shot` has passed its rehearsal."""
    _loaded_from: ClassVar[Path | None] = None
    """The file, if `--sensor` named it."""

    def shot(self) -> Shot:
        """One measurement, from the parameters, which are attributes in SI.

        They may be arrays of many devices that carry derivatives, so use arithmetic and NumPy on
        them, and neither `math` nor `if`.

        >>> class Counter(Sensor):
        ...     rate = Parameter("400 1/s")
        ...     sensed = "rate"
        ...     def shot(self):
        ...         return Shot.poisson(self.rate * 0.5, duration=0.5)
        >>> Counter().shot().signal
        200.0
        """
        raise NotImplementedError

    def read(self) -> Reading:
        """The outcome of `shot`, with its slope in the sensed parameter. An impossible one is refused."""
        self.relative_cost()
        with naming(f"{self.sensor}.shot"):
            return checks.checked_reading(self)

    def relative_cost(self) -> float:
        """The memory of one reading in plain Ramsey shots. The first call rehearses the class's `shot`."""
        if not self._cost:
            with naming(f"{self.sensor}.shot"):
                type(self)._cost = checks.rehearse(self)
        return self._cost

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        """The reading, with its signal and its slope as outputs."""
        reading = self.read()
        return reading, {"signal": reading.signal, "slope": reading.slope}

    def at_calibration(self) -> Self:
        """This sensor at the values of `calibrated_at`."""
        return self.with_values(self.declaration.calibrated_at)

    def error_scale(self) -> Batched:
        """`nrmse_scale`, in the SI unit of the sensed parameter."""
        return self.declaration.nrmse_scale

    def faults(self) -> Iterator[Caution]:
        """A calibration on the device itself needs `calibrated_at`."""
        yield Caution(
            self.calibration == "device" and not self.declaration.calibrated_at,
            "calibration: a device that is calibrated in the very conditions of its use has no bias. "
            f"Give {self.sensor} a `calibrated_at`, with the values that differed then",
        )

    def check_responds(self) -> None:
        """Refuse a sensor that has no slope even with every mechanism off."""
        self.relative_cost()
        checks.check_slope(self)

    def bias_cautions(self) -> Iterator[Caution]:
        """Where the bias lies outside the linear range of the calibration."""
        yield Caution(
            checks.outside_linear_range(self),
            "the mechanisms move the signal out of the linear range of its calibration, so the bias is what "
            f"a linear readout would report, and not the equivalent shift of {self.sensed}",
        )

    def settings(self) -> dict[str, Any]:
        """The values as a device file holds them, with the declarations under `sensor`."""
        return {"sensor": {"name": self.sensor, **self.declaration.record()}, **self.model_dump()}

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """The values as text. What serves noise is left out until it is set, since a class may lack it."""
        unset = {"noise": {}, "analysis_frequency": 1.0}
        idle = [
            name for name, x in unset.items() if noisy.is_for_noise(self, name) and getattr(self, name) == x
        ]
        return {name: x for name, x in super().model_dump(**options).items() if name not in idle}

    def __repr__(self) -> str:
        settings = {"sensor": self.sensor, **self.model_dump()}
        return "\n".join(f"{name}: {setting}" for name, setting in settings.items())

    __str__ = __repr__

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Sensor) and _lacks_code in (type(self).shot, type(other).shot):
            return self.settings() == other.settings()
        return super().__eq__(other)


def _device_body(name: str, body: dict[str, Any], parents: list[Any]) -> dict[str, Any]:
    own = {key: x for key, x in body.items() if isinstance(x, Parameter) or not key.startswith("__")}
    for key, x in own.items():
        _check_member(key, x)
    declared = {key: x for key, x in own.items() if isinstance(x, Parameter) or key in DECLARED}
    if _holds_spectra(own.get("noise")) or any("noise" in parent.declaration.settings for parent in parents):
        declared |= {key: own[key] for key in OF_NOISE if key in own}

    inherited: list[Mapping[str, Any]] = [parent.declaration.written for parent in reversed(parents)]
    written: dict[str, Any] = {}
    for layer in [*inherited, {"name": _title(name), **declared}]:
        for key, x in layer.items():
            both = isinstance(x, Mapping) and x and isinstance(written.get(key), Mapping)
            written[key] = {**written[key], **x} if both else x
    declaration = Declaration.of(written)
    for key in declaration.quantities.keys() & own.keys() - declared.keys():
        raise InputError(f"{key}: is a parameter of the base class. Write {key} = Parameter(...) here too.")

    unit = declaration.quantities[declaration.sensed].unit if declaration.sensed else ""
    per_unit = unit and (f"1/{unit}" if unit.isalpha() else f"1/({unit})")
    constants = {key: x for key, x in own.items() if key not in declared} | {
        "declaration": declaration,
        "sensor": name,
        "sensed": declaration.sensed,
        "known_mechanisms": declaration.mechanisms,
        "signal_outputs": {"signal": Output("", "signal"), "slope": Output(per_unit, "slope")},
        "_cost": 0.0,
    }
    parameters = {
        key: Field(default, description=written[key].description)
        for key, default in declaration.defaults.items()
    }
    annotations: dict[str, Any] = dict.fromkeys(constants, ClassVar[Any])
    annotations |= {key: Annotated[float, quantity] for key, quantity in declaration.quantities.items()}
    special = {key: x for key, x in body.items() if key not in own}
    return special | constants | parameters | {"__annotations__": annotations}


def _holds_spectra(member: Any) -> bool:
    """Whether a class's `noise` is meant as in a device file. Any other use of the name is the user's."""

    def is_spectrum(x: Any) -> bool:
        return isinstance(x, Spectrum) or (isinstance(x, Mapping) and "kind" in x)

    given = member.values() if isinstance(member, Mapping) else ()
    return any(is_spectrum(x) or (isinstance(x, list) and any(map(is_spectrum, x))) for x in given)


def _with_noise(body: dict[str, Any], bases: tuple[type, ...], parse: Callable[[Any], Any]) -> dict[str, Any]:
    """The body with `noise` and `analysis_frequency`, unless the user has a use of their own for the name."""
    spectra = Annotated[Any, PlainValidator(parse), PlainSerializer(noisy.write_noise), noisy.SPECTRA]
    offered = {
        "noise": (spectra, Field({}, description=noisy.NOISE_HELP)),
        "analysis_frequency": (noisy.AnalysisFrequency, Field(1.0, description=noisy.ANALYSIS_HELP)),
    }
    free = [name for name in offered if name not in body and not any(hasattr(base, name) for base in bases)]
    annotations = body["__annotations__"] | {name: offered[name][0] for name in free}
    return body | {name: offered[name][1] for name in free} | {"__annotations__": annotations}


def _check_member(name: str, member: Any) -> None:
    if isinstance(member, cached_property):
        raise InputError(f"{name}: a cached value would outlive a change of the parameters. Use @property.")
    taken = name in dir(Sensor) or name in DECLARED
    if isinstance(member, Parameter):
        taken = taken or name in _FILE_KEYS
    else:
        taken = taken and name not in (*DECLARED, "shot", "_hooks") and not name.startswith("_abc")
    if taken:
        raise InputError(f"the name {quoted(name)} has a meaning of its own in a sensor. Choose another.")


def _title(name: str) -> str:
    """'OpticalClock' as 'Optical clock'."""
    return re.sub(r"(?<=\w)[A-Z](?=[a-z])", lambda capital: f" {capital[0].lower()}", name)


def matching_sensor(kind: type[Sensor], written: Any = None) -> type[Sensor]:
    """`kind`, unless it can only be a base class, or the `sensor` that a file has `written` is another."""
    if kind.shot is Sensor.shot:
        raise InputError(f"{kind.sensor}: has no shot. Give it a method `shot` that returns a qtwin.Shot.")
    if not kind.declaration.sensed:
        raise InputError(
            f"{kind.sensor}: does not say what it measures. Add sensed = 'NAME', for a parameter."
        )
    name = str(written.get("name") if isinstance(written, Mapping) else written or "")
    if name and name.lower() not in (base.__name__.lower() for base in kind.__mro__):
        raise InputError(f"sensor: is {quoted(name)}, but the class is {kind.sensor}. Change one of them.")
    return kind


def recorded_sensor(record: Mapping[str, Any]) -> type[Sensor]:
    """A class with the declarations that `settings` wrote, and without their code."""
    name = record.get("name")
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"name: needs the name of a class, but is {quoted(name)}.")
    body = from_record(record) | {"__module__": __name__, "shot": _lacks_code}
    kind: Any = _Declaring(name, (Sensor,), body)
    return matching_sensor(kind)


def _lacks_code(self: Sensor) -> Shot:
    raise InputError(
        "a file holds the values of a sensor of your own, but not its code. To solve it, give the class: "
        f"--sensor FILE.py:{self.sensor}, or in Python qtwin.load(result.device, sensor={self.sensor})."
    )
