"""A commented device file to start from."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from qtwin_support.errors import unknown_name
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.loading.build import PRESETS, load
from qtwin_support.sensors.loading.device_file import FORMAT, read_device_file
from qtwin_support.sensors.scheme import scheme_of

_HEAD = """# A qtwin device. Put in your own values, then run `qtwin budget` on this file.
# A quantity needs its unit. A line that you delete falls back on the preset.
# Remove the '# ' before a parameter to set it.
"""
_REMARK = re.compile(r"^(\w+):[^#\n]*(#.*)$", re.M)
_NOISE_EXAMPLE = re.compile(r"^# Technical noise.*", re.M | re.S)


def preset_summaries() -> dict[str, str]:
    """The first sentence of each preset's file."""
    found = {}
    for name, path in PRESETS.items():
        found[name] = re.split(r"(?<!al)\.\s", _opening_comment(path.read_text(encoding="utf-8")))[0]
    return {name: re.sub(r"\s*#\s*", " ", text).strip() for name, text in found.items()}


def starter_text(preset: str) -> str:
    """A file that extends `preset`. What matters most comes first, and then the rest, part by part.

    The preset's own settings are ready to edit, and the other parameters are comments, at their defaults.

    >>> "extends: cs-paper" in starter_text("cs-paper")
    True
    """
    if preset not in PRESETS:
        raise unknown_name("preset", preset, PRESETS)
    device, written = load(preset), read_device_file(PRESETS[preset])
    source = PRESETS[preset].read_text(encoding="utf-8")
    parameters, defaults = type(device).model_fields, device.model_dump() | {"name": "My device"}
    remarks, noise_example = dict(_REMARK.findall(source)), _NOISE_EXAMPLE.findall(source)

    def entry(name: str) -> str:
        if name == "noise" and noise_example:
            return noise_example[0]
        if name not in written:
            return f"# {parameters[name].description}\n# {name}: {_text(defaults[name])}\n"
        line = f"{name}: {_text(written[name])}"
        return f"# {parameters[name].description}\n{line:<30}  {remarks.get(name, '')}".rstrip() + "\n"

    key_parameters = [name for name in scheme_of(device).key_parameters if name in written]
    blocks = [f"{_HEAD}#\n{_opening_comment(source)}format: {FORMAT}\nextends: {preset}\n"]
    for title, names in _by_part(device, key_parameters):
        blocks += [f"# ==== {title}: what matters most ====\n", *map(entry, names)]
    rest = sorted(
        (name for name in parameters if name not in key_parameters), key=lambda name: name not in written
    )
    for title, names in _by_part(device, rest):
        blocks += [f"# ---- {title} ----\n", *map(entry, names)]
    return "\n".join(blocks)


def _opening_comment(source: str) -> str:
    return source[: source.index("\nformat:") + 1]


def _by_part(device: Device, names: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """The names under the title of the part that declares each."""
    owners = {name: part.name for part in hooks(device).parts for name in part.parameters.__annotations__}
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(owners.get(name, "drift, noise and calibration"), []).append(name)
    order = list(dict.fromkeys(owners.values()))
    for title in sorted(groups, key=lambda title: -order.index(title) if title in order else 1):
        yield title.capitalize(), groups[title]


def _text(setting: Any) -> str:
    if isinstance(setting, dict):
        return "{" + ", ".join(f"{key}: {_text(item)}" for key, item in setting.items()) + "}"
    if isinstance(setting, list):
        return "[" + ", ".join(map(_text, setting)) + "]"
    return str(setting)
