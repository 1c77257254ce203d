"""From a preset or a file, through `extends` and overrides, to a checked device."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from qtwin_support.errors import InputError, quoted, unknown_name
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.device_file import field_name, read_device_file
from qtwin_support.sensors.nv.device import NVDevice

MAX_EXTENDS = 16
SENSORS: dict[str, type[Device]] = {sensor.sensor: sensor for sensor in (NVDevice,)}
PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.yaml"))}

DeviceSource = str | PathLike[str] | Device


class Layer(NamedTuple):
    """Settings, and the file to name in a message about them."""

    settings: Mapping[str, Any]
    origin: str = ""


def load(source: DeviceSource, /, **overrides: Any) -> Device:
    """A device, from a preset, a device file or another device, with some fields replaced.

    Text needs its unit, and a bare number is SI. `drift` is merged name by name; `drift={}` clears it.

    Raises:
        InputError: naming the file, the field, the rule and a remedy.

    >>> load("nv-paper", t2_star="2.4 us").t2_star
    2.4e-06
    """
    if isinstance(source, Device):
        return build([Layer(source.model_dump()), Layer(overrides)], type(source))
    if not isinstance(source, str | PathLike):
        raise InputError(f"a device is a preset, a file or a loaded device, but got {quoted(source)}.")
    return build([*layers_of(source), Layer(overrides)])


def layers_of(source: str | PathLike[str], chain: tuple[Path, ...] = ()) -> list[Layer]:
    """The settings of `source` after those of all that it extends. `chain` holds the files that led here."""
    path = _locate(source, chain[-1] if chain else None)
    if path.resolve() in map(Path.resolve, chain) or len(chain) > MAX_EXTENDS:
        raise InputError(f"{chain[-1]}: extends: runs in a circle, or through more than {MAX_EXTENDS} files.")
    settings = {"name": path.stem, **read_device_file(path)}
    if "extends" not in settings:
        return [Layer(settings, str(path))]
    parent = settings.pop("extends")
    if not isinstance(parent, str):
        raise InputError(f"{path}: extends: needs one preset ({', '.join(PRESETS)}) or file.")
    return [*layers_of(parent, (*chain, path)), Layer(settings, str(path))]


def _locate(source: str | PathLike[str], referrer: Path | None) -> Path:
    if isinstance(source, str) and (preset := PRESETS.get(field_name(source).replace("_", "-"))):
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
    """The device that the layers describe; later ones win."""
    settings: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for layer in layers:
        for path, setting in layer.settings.items():
            *groups, last = names = [field_name(name) for name in path.split(".", 8)]
            nested = {last: setting}
            for group in reversed(groups):
                nested = {group: nested}
            settings = _merged(settings, nested)
            origins[names[0]] = layer.origin
    last_file = next((layer.origin for layer in reversed(layers) if layer.origin), "")

    def refusal(field: str, problem: object) -> InputError:
        return InputError(": ".join(filter(None, [origins.get(field, last_file), str(problem)])))

    sensor = str(settings.pop("sensor", NVDevice.sensor)).lower()
    if kind is None and sensor not in SENSORS:
        raise refusal("sensor", unknown_name("sensor", sensor, SENSORS))
    kind = kind or SENSORS[sensor]
    for name in settings:
        if name not in kind.model_fields:
            raise refusal(name, unknown_name("field", name, [*kind.model_fields, "extends"]))
    try:
        device = kind.model_validate({name: _fold_choice(kind, name, x) for name, x in settings.items()})
    except ValidationError as error:
        raise refusal(*_explain(error)) from None
    for fault in device.faults():
        if fault.applies:
            raise refusal(fault.message.partition(":")[0], f"{fault.message}.")
    return device


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for name, change in changes.items():
        old = base.get(name)
        both = isinstance(change, Mapping) and change and isinstance(old, Mapping)
        # A new kind of spectrum, or a new file, has no use for the old one's parameters.
        merged[name] = (
            _merged(base[name], change) if both and not change.keys() & {"kind", "file"} else change
        )
    return merged


def _fold_choice(kind: type[Device], name: str, setting: Any) -> Any:
    """Choices are lower case, however they were typed."""
    is_choice = getattr(kind.model_fields[name].annotation, "__name__", "") == "Literal"
    return setting.strip().lower() if is_choice and isinstance(setting, str) else setting


def _explain(error: ValidationError) -> tuple[str, str]:
    """The field and the message of the first problem."""
    problems = error.errors()
    first = next((problem for problem in problems if problem["type"] != "missing"), None)
    if first is None:
        missing = ", ".join(str(problem["loc"][-1]) for problem in problems)
        return "", f"no value for {missing}. Give each one, or start from a preset with 'extends: nv-lab'."
    if first["input"] is None:
        reason = "has no value. Give one, or remove the line."
    elif "error" in first.get("ctx", {}):
        reason = str(first["ctx"]["error"])
    else:
        reason = f"{first['msg'].replace('Input should', 'must', 1)}, but is {quoted(first['input'])}."
    return str(first["loc"][0]), f"{'.'.join(map(str, first['loc']))}: {reason}"
