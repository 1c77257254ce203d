"""The presets, and which of a device's values its user gave and did not take from one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from qtwin_support.sensors.channels.noisy import noise_of
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.drift import Drift
from qtwin_support.sensors.loading.device_file import read_device_file

PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.yaml"))}
# Values that stored files of `qtwin init` hold as copies, though the preset has another.
_ALSO_COPIED: dict[str, dict[str, str]] = {
    "nv-cw": {"beam_diameter": "100 um"},
    "nv-ensemble": {"t2": "200 us", "tau": "3 us", "dead_time": "50 us", "laser_power": "1 W"},
    "nv-single": {"tau": "1 us", "laser_power": "0.5 mW"},
}


@dataclass(frozen=True)
class Origin:
    """The preset that a device extends. With none, it may have been copied from any."""

    preset: str | None = field(default=None, compare=False)

    def given(self, device: Device, name: str) -> str | None:
        """What the user gave of a parameter: its 'value', its 'drift', its 'noise' or nothing.

        >>> from qtwin_support import load
        >>> device = load("nv-lab", tau="2 us")
        >>> [Origin("nv-lab").given(device, name) for name in ("tau", "t1")]
        ['value', None]
        """
        held, quantity = getattr(device, name), device.quantities().get(name)
        unset = [way[name] for group in hooks(device).exclusive for way in group.ways if name in way]
        if held not in (type(device).model_fields[name].default, *unset):
            copied = (settings[name] for settings in self._sources(device) if name in settings)
            if not any(
                quantity.parse(x) == held if quantity else str(x).lower() == str(held) for x in copied
            ):
                return "value"
        if quantity and name in device.drift:
            drifts = (settings.get("drift", {}).get(name) for settings in self._sources(device))
            if not any(x and Drift.parse(x, quantity) == device.drift[name] for x in drifts):
                return "drift"
        return "noise" if name in noise_of(device) and name not in hooks(device).channels else None

    def _sources(self, device: Device) -> Iterator[Mapping[str, Any]]:
        for name in [self.preset] if self.preset else PRESETS:
            if (settings := _settings(name))["sensor"] == device.sensor:
                yield from (settings, _ALSO_COPIED.get(name, {}))


@cache
def _settings(preset: str) -> Mapping[str, Any]:
    return read_device_file(PRESETS[preset])
