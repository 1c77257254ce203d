"""What a report says of the device: its parameters, and a file and a command that give the result again."""

import json
import shlex
from collections.abc import Iterator
from typing import Any

import numpy as np
import yaml

from qtwin_support.batch.sweep import Sweep, concentration
from qtwin_support.display.text_tables import TextTable, number_text
from qtwin_support.errors import InputError
from qtwin_support.results.summary import value_range
from qtwin_support.sensors.custom.sensor import Sensor
from qtwin_support.sensors.custom.shot import loaded_from
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.build import SENSORS
from qtwin_support.sensors.loading.device_file import FORMAT, MAX_BYTES, parse_settings

FILE_NAME = "device.yaml"
_LISTED = 8
_SPARE_BYTES = 2000


def device_table(sweep: Sweep) -> TextTable:
    """Each parameter with its value, or the values that it is swept through, and its meaning."""
    device = sweep.device
    rows = [["sensor", device.sensor, ""]]
    for name, setting in device.model_dump().items():
        meaning = (type(device).model_fields[name].description or "").replace("`", "")
        for path, leaf in _leaves(name, setting):
            rows.append([path, _setting_text(sweep, path, leaf), meaning])
            meaning = ""
    return TextTable(["Parameter", "Value", "Meaning"], rows, "lll")


def device_file_text(device: Device) -> str | None:
    """A file that loads as this device and needs no other; None if its tables are too long for one."""
    settings = {"format": FORMAT, **device.settings()}
    # YAML is slow to write, and about as long as JSON.
    if len(json.dumps(settings)) > 2 * MAX_BYTES:
        return None
    # Its escapes keep a name's curly quotes, which the reader would otherwise straighten.
    text = yaml.dump(settings, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=MAX_BYTES)
    try:
        return text if len(text) <= MAX_BYTES and parse_settings(text) else None
    except InputError:
        return None


def standalone_yaml(device: Device, path: object) -> str:
    """The text of a device file that needs no other, with room left for comments and other values."""
    settings = {"format": FORMAT, **device.settings()}
    if device_file_text(device) is not None:
        text = yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, width=110)
        if len(text.encode()) <= MAX_BYTES - _SPARE_BYTES:
            return text
    raise InputError(f"{path}: the device's tables are too long for a device file. Save its budget.")


def budget_command(sweep: Sweep) -> str | None:
    """The command that sweeps the device file in the same way; None if no command can."""
    words = ["qtwin", "budget", FILE_NAME]
    if isinstance(sweep.device, Sensor):
        # Only the file's name, since a report is passed on and its folder means nothing elsewhere.
        file = loaded_from(type(sweep.device))
        words += ["--sensor", f"{file.name if file else 'FILE.py'}:{sweep.device.sensor}"]
    elif type(sweep.device) not in SENSORS.values():
        return None
    default = sweep.device.default_sweep()
    if default.keys() == sweep.parameters.keys() and all(
        np.array_equal(values, sweep.parameters[path].values) for path, values in default.items()
    ):
        return shlex.join(words)
    for path, variable in sweep.parameters.items():
        if variable.dims != (path,) or (steps := _steps(variable.values)) is None:
            return None
        write = sweep.device.quantity(path).text
        ends = [
            f"{100 * x:.15g}%" if _in_per_cent(sweep.device, path) else write(float(x))
            for x in variable.values[[0, -1]]
        ]
        words += ["--sweep", f"{path}={':'.join(ends)}:{steps}"]
    return shlex.join(words)


class _Dumper(yaml.SafeDumper):
    """Writes one parameter to a line, and no aliases, which a device file may not hold."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def serialize(self, node: Any) -> None:
        node.flow_style = False
        super().serialize(node)


def _steps(values: np.ndarray) -> str | None:
    """The N or N:log of a range through these values."""
    if not np.isfinite(values).all():
        return None
    start, stop, count = values[0], values[-1], len(values)
    if np.allclose(values, np.linspace(start, stop, count), rtol=1e-12, atol=0):
        return str(count)
    if start * stop > 0 and np.allclose(values, np.geomspace(start, stop, count), rtol=1e-12, atol=0):
        return f"{count}:log"
    return None


def _in_per_cent(device: Device, path: str) -> bool:
    return path.startswith("drift.") and device.drift[path.removeprefix("drift.")].relative


def _leaves(path: str, setting: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(setting, dict):
        yield path, setting
        return
    for name, inner in setting.items():
        yield from _leaves(f"{path}.{name}", inner)


def _setting_text(sweep: Sweep, path: str, setting: Any) -> str:
    device = sweep.device
    if isinstance(setting, list | tuple):
        return f"a list of {len(setting):,}"
    if path not in (numeric := device.numeric_fields()):
        return str(setting)

    def text(number: float) -> str:
        if path in sweep.parameters and concentration(sweep.parameters[path].attrs):
            return sweep.parameters[path].text(number)
        return (
            f"{100 * number:.4g} %" if _in_per_cent(device, path) else number_text(number, numeric[path].unit)
        )

    if (swept := sweep.parameters.get(path)) is None:
        return text(number) if isinstance(number := device.get(path), float) else str(setting)
    if swept.values.ndim == 1 and swept.values.size <= _LISTED:
        return f"swept: {', '.join(map(text, swept.values))}"
    least, _, greatest = value_range(swept.values if sweep.valid is None else swept.values[sweep.valid])
    return f"swept: {text(least)} to {text(greatest)}"
