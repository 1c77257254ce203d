"""What a user's sensor declares: checked, and written as text from which it can be built again."""

import math
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from qtwin_support.display import palette
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.sensors.declarations import Mechanism
from qtwin_support.sensors.device import Device, as_mapping
from qtwin_support.units import Quantity, carried_unit, si_unit, split_quantity

FORMAT = 1
MAX_PARAMETERS = 200
# A budget solves every subset of the mechanisms: 4096 of them at this limit.
MAX_MECHANISMS = 12
OF_NOISE = ("noise", "analysis_frequency")
DECLARED = ("sensed", "mechanisms", "colours", "calibrated_at", "nrmse_scale", *Device.model_fields)
"""The names in the body of a sensor's class that mean something to the package."""

_NAME = re.compile(r"(?=.{1,60}$)[^\W\d_]+[^\W_]*(?:_[^\W_]+)*")
# A description such as "s" or "V/m" after a bare number is a unit in the wrong place.
_BARE_UNIT = re.compile(r"\S{1,3}|[\w^*()]+/\S+")
_LABELS_OF_RESULTS = ("ideal", "none", "shot_noise")


@dataclass(frozen=True)
class Parameter:
    """A number of a `Sensor` that can be set, swept, designed, or left to drift.

    Args:
        default: text with a unit, such as "2 ms" or "5 mV/cm", or a pure number. The parameter then
            takes any unit that converts to this one, and `shot` sees it in SI.
        description: what it means.
        low: the least value allowed, as text with a unit or in SI.
        high: the greatest.
        difference: whether a temperature is a step, so that 1 degC is 1 K.

    >>> from qtwin_support import Sensor
    >>> class Clock(Sensor):
    ...     tau = Parameter("2 ms", "The time between the pulses.", low=0)
    >>> Clock.quantities()["tau"].unit
    's'
    """

    default: float | str
    description: str = ""
    _: KW_ONLY
    low: float | str = -math.inf
    high: float | str = math.inf
    difference: bool = False

    if TYPE_CHECKING:

        def __get__(self, sensor: object, owner: type) -> Any: ...


@dataclass(frozen=True)
class Declaration:
    """The body of a sensor's class, with that of its bases, in SI."""

    written: Mapping[str, Any] = field(default_factory=dict)
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    defaults: Mapping[str, float] = field(default_factory=dict)
    sensed: str = ""
    mechanisms: tuple[Mechanism, ...] = ()
    calibrated_at: Mapping[str, float] = field(default_factory=dict)
    nrmse_scale: float = 1.0

    @property
    def settings(self) -> dict[str, Any]:
        """The defaults of the parameters that every device has."""
        common = {*Device.model_fields, *OF_NOISE} - self.quantities.keys()
        return {name: x for name, x in self.written.items() if name in common}

    @classmethod
    def of(cls, written: Mapping[str, Any]) -> Self:
        """Check the body of a class, and convert its values to SI.

        >>> Declaration.of({"tau": Parameter("2 ms")}).defaults
        {'tau': 0.002}
        """
        parameters = {name: x for name, x in written.items() if isinstance(x, Parameter)}
        if len(parameters) > MAX_PARAMETERS:
            raise InputError(f"may have {MAX_PARAMETERS} parameters. Make some of them constants.")
        quantities, defaults = {}, {}
        for name, parameter in parameters.items():
            _check_name(name)
            with naming(name):
                quantities[name] = _quantity(parameter)
                defaults[name] = quantities[name].parse(parameter.default)
        with naming("mechanisms"):
            mechanisms = _mechanisms(written, quantities)
        with naming("calibrated_at"):
            calibrated_at = _values(written.get("calibrated_at"), quantities)

        # Infinity is a value only of a parameter that is declared with it, as a lifetime is.
        groups = (defaults, calibrated_at, *(mechanism.off for mechanism in mechanisms))
        endless = {name for group in groups for name, x in group.items() if math.isinf(x)}
        quantities = {name: replace(q, infinite=name in endless) for name, q in quantities.items()}

        sensed, scale = written.get("sensed", ""), 1.0
        if sensed != "":
            with naming("sensed"):
                _check_sensed(sensed, quantities, groups[1:])
            with naming("nrmse_scale"):
                span = Quantity(quantities[sensed].unit, positive=True, difference=True)
                scale = span.parse(written.get("nrmse_scale", scale))
        return cls(written, quantities, defaults, sensed, mechanisms, calibrated_at, scale)

    def record(self) -> dict[str, Any]:
        """Plain text for a saved result. `from_record` reads it.

        >>> Declaration.of({"gain": Parameter(2.0), "sensed": "gain"}).record()["sensed"]
        'gain'
        """

        def texts(values: Mapping[str, float]) -> dict[str, str]:
            return {name: self.quantities[name].text(x) for name, x in values.items()}

        return {
            "format": str(FORMAT),
            "parameters": {
                name: {
                    "default": q.text(self.defaults[name]),
                    "description": self.written[name].description,
                    "low": q.text(q.low),
                    "high": q.text(q.high),
                    "difference": "yes" if q.difference else "no",
                }
                for name, q in self.quantities.items()
            },
            "sensed": self.sensed,
            "mechanisms": {mechanism.name: texts(mechanism.off) for mechanism in self.mechanisms},
            "colours": {mechanism.name: mechanism.colour for mechanism in self.mechanisms},
            "calibrated_at": texts(self.calibrated_at),
            "nrmse_scale": self.quantities[self.sensed].text(self.nrmse_scale),
        }


def from_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """The body of a class, from `Declaration.record`. It holds parameters and declarations, nothing else."""
    if (version := str(record.get("format"))) != str(FORMAT):
        raise InputError(f"format: is {quoted(version)}, but this qtwin reads {FORMAT}. Upgrade qtwin.")
    try:
        body = {
            name: Parameter(
                p["default"],
                p["description"],
                low=p["low"],
                high=p["high"],
                difference=p["difference"] == "yes",
            )
            for name, p in record["parameters"].items()
        }
        return body | {name: record[name] for name in DECLARED if name not in Device.model_fields}
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"has been altered and lacks a part ({error}).") from None


def _check_name(name: Any) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name) and name == name.lower()):
        raise InputError(
            f"{quoted(name)} cannot be a name. Join lower-case words by single underscores, as in t2_star."
        )


def _quantity(parameter: Parameter) -> Quantity:
    if not isinstance(parameter.description, str):
        raise InputError(
            f"its description is {quoted(parameter.description)}. Give text, and name low and high."
        )
    default: Any = parameter.default
    if not isinstance(default, str) and _BARE_UNIT.fullmatch(parameter.description):
        raise InputError(
            f"write the unit in the default, as in Parameter('{default} {parameter.description}')."
        )
    unit = split_quantity(default)[1] if isinstance(default, str) else carried_unit(default) or ""
    free = Quantity(si_unit(unit), infinite=True, difference=parameter.difference)
    with naming("low and high"):
        return replace(free, low=free.parse(parameter.low), high=free.parse(parameter.high))


def _values(written: Any, quantities: Mapping[str, Quantity]) -> dict[str, float]:
    values = {}
    for name, x in as_mapping(written, "{'lifetime': 'inf'}").items():
        if name not in quantities:
            raise unknown_name("parameter", name, quantities)
        with naming(name):
            values[name] = quantities[name].parse(x)
    return values


def _mechanisms(written: Mapping[str, Any], quantities: Mapping[str, Quantity]) -> tuple[Mechanism, ...]:
    switches = as_mapping(written.get("mechanisms"), "{'decay': {'lifetime': 'inf'}}")
    if len(switches) > MAX_MECHANISMS:
        raise InputError(
            f"there are {len(switches)}, but a budget solves every subset of them and takes "
            f"{MAX_MECHANISMS} at most. Join some: one mechanism can switch several parameters."
        )
    with naming("colours"):
        colours = _colours(as_mapping(written.get("colours"), "{'decay': 'grey'}"), list(switches))
    owners: dict[str, str] = {}
    mechanisms = []
    for name, values in switches.items():
        _check_name(name)
        with naming(name):
            if name in _LABELS_OF_RESULTS:
                raise InputError("is a label that results use. Choose another name.")
            if not (off := _values(values, quantities)):
                raise InputError("switches nothing. Give the value of a parameter at which it vanishes.")
            for parameter in off:
                if owners.setdefault(parameter, name) != name:
                    raise InputError(
                        f"{parameter} already belongs to {owners[parameter]}. Give each its own parameter."
                    )
        label = name.replace("_", " ").capitalize()
        mechanisms.append(Mechanism(name, label, colours[name], off, tuple(off)))
    return tuple(mechanisms)


def _colours(chosen: Mapping[str, Any], names: list[str]) -> dict[str, str]:
    """The colours that were chosen, and for the other mechanisms those that are left, in order."""
    colours = {}
    for name, colour in chosen.items():
        if name not in names:
            raise unknown_name("mechanism", name, names)
        colours[name] = _hexadecimal(colour)
    spare = (colour for colour in palette.OWN_SENSOR if colour not in colours.values())
    return {name: colours.get(name) or next(spare) for name in names}


def _hexadecimal(colour: Any) -> str:
    if isinstance(colour, str) and re.fullmatch("#[0-9A-Fa-f]{6}", colour):
        return colour.upper()
    from matplotlib.colors import is_color_like, to_hex

    if not is_color_like(colour):
        raise InputError(f"{quoted(colour)} is not a colour. Give one as Matplotlib does, such as '#0072B2'.")
    return to_hex(colour).upper()


def _check_sensed(
    sensed: Any, quantities: Mapping[str, Quantity], fixed: tuple[Mapping[str, float], ...]
) -> None:
    if not isinstance(sensed, str):
        raise InputError("needs the name of a parameter, in quotes.")
    if sensed not in quantities:
        raise unknown_name("parameter", sensed, quantities)
    if any(sensed in values for values in fixed):
        raise InputError(
            f"{sensed} is what the sensor measures, so neither a mechanism nor calibrated_at can set it. "
            "Give a shift a parameter of its own."
        )
