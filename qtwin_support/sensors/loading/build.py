"""From a preset or a file, through `extends` and overrides, to a checked device."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.sensors.assembled import Assembled
from qtwin_support.sensors.custom.sensor import Sensor, matching_sensor, recorded_sensor
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.device_file import read_device_file
from qtwin_support.sensors.loading.origin import PRESETS, Origin
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.settings import Layer, checked_device, parameter_name
from qtwin_support.sensors.vapour.device import CaesiumDevice

MAX_EXTENDS = 16
SENSORS: dict[str, type[Device]] = {sensor.sensor: sensor for sensor in (NVDevice, CaesiumDevice)}

DeviceSource = str | PathLike[str] | Device | type[Sensor]


def load(source: DeviceSource, /, **overrides: Any) -> Device:
    """A device, from a preset, a device file, a `Sensor` class or another device, with parameters replaced.

    Text needs its unit, and a bare number is SI. `drift` is merged name by name; `drift={}` clears it.
    The file of a sensor of your own needs its class, as in `load("clock.yaml", sensor=OpticalClock)`.
    So does the device of its saved result, before it can be solved again.

    Raises:
        InputError: naming the file, the parameter, the rule and a remedy.

    >>> load("nv-paper", t2_star="2.4 us").t2_star
    2.4e-06
    """
    own = overrides.pop("sensor") if _is_sensor_class(overrides.get("sensor")) else None
    if isinstance(source, Device):
        settings = {"sensor": source.sensor, **source.model_dump(exclude=_at_default(source))}
        device = build([Layer(settings), Layer(overrides)], own or type(source))
        if isinstance(source, Assembled):
            device._origin = source._origin  # type: ignore[attr-defined]
        return device
    if isinstance(source, str | PathLike):
        layers = layers_of(source)
    elif _is_sensor_class(source):
        own, layers = source, []
    else:
        raise InputError(
            f"a device is a preset, a file, a Sensor class or a loaded device, but got {quoted(source)}."
        )
    defaults = [Layer(own.declaration.settings, own.sensor)] if own else []
    return build([*defaults, *layers, Layer(overrides)], own)


def _at_default(device: Device) -> set[str]:
    """The parameters of a built-in sensor that need not be written out and read again. Most are."""
    if type(device) not in SENSORS.values():
        return set()
    declared = type(device).model_fields
    plain = ((name, x) for name, x in vars(device).items() if type(x) in (float, str))
    return {name for name, x in plain if name in declared and x == declared[name].default}


def _is_sensor_class(candidate: Any) -> bool:
    return isinstance(candidate, type) and issubclass(candidate, Sensor)


def layers_of(source: str | PathLike[str], chain: tuple[Path, ...] = ()) -> list[Layer]:
    """The settings of `source` after those of all that it extends. `chain` holds the files that led here.

    >>> layers_of("cs-paper")[-1].settings["window"]
    '7 ms'
    """
    path = _locate(source, chain[-1] if chain else None)
    if path.resolve() in map(Path.resolve, chain) or len(chain) > MAX_EXTENDS:
        raise InputError(f"{chain[-1]}: extends: runs in a circle, or through more than {MAX_EXTENDS} files.")
    settings = {"name": path.stem, **read_device_file(path)}
    layer = Layer(settings, str(path), is_preset=path in PRESETS.values())
    if "extends" not in settings:
        return [layer]
    parent = settings.pop("extends")
    if not isinstance(parent, str):
        raise InputError(f"{path}: extends: needs one preset ({', '.join(PRESETS)}) or file.")
    return [*layers_of(parent, (*chain, path)), layer]


def _locate(source: str | PathLike[str], referrer: Path | None) -> Path:
    if isinstance(source, str) and (preset := PRESETS.get(parameter_name(source).replace("_", "-"))):
        return preset
    try:
        path = Path(source).expanduser()
        path = referrer.parent / path if referrer else path
        if path.exists():
            return path
    except (OSError, RuntimeError):
        pass
    where = f"{referrer}: extends: " if referrer else ""
    raise InputError(
        f"{where}{quoted(str(source), 200)} is neither a file nor a preset. "
        f"Check the path, or choose from: {', '.join(PRESETS)}."
    )


def build(layers: list[Layer], kind: type[Device] | None = None) -> Device:
    """The device that the layers describe; later ones win. Without `kind`, they name their own sensor.

    >>> build([*layers_of("nv-paper"), Layer({"tau": "2 us"})]).tau
    2e-06
    """
    if kind and issubclass(kind, Sensor):
        return checked_device(layers, partial(matching_sensor, kind))
    device = checked_device(layers, lambda written: kind or _named_sensor(written))
    if isinstance(device, Assembled) and layers[0].is_preset:
        device._origin = Origin(Path(layers[0].origin).stem)
    return device


def _named_sensor(written: Any) -> type[Device]:
    if isinstance(written, Mapping):
        with naming("sensor"):
            return recorded_sensor(written)
    name = str(written or NVDevice.sensor)
    if name.lower() not in SENSORS:
        raise InputError(
            f"{unknown_name('sensor', name, SENSORS)} A sensor of your own needs its class: "
            "--sensor FILE.py:CLASS, or in Python qtwin.load(FILE, sensor=MySensor)."
        )
    return SENSORS[name.lower()]
