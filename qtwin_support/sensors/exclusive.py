"""Parameters that say the same thing: which one holds, and when two contradict each other."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.engine.jet import is_fixed_at
from qtwin_support.errors import InputError
from qtwin_support.sensors.declarations import Exclusive
from qtwin_support.sensors.device import Device, hooks


class Stage(NamedTuple):
    """The settings once a layer has been laid on, the names that it wrote, and its file."""

    settings: Mapping[str, Any]
    written: set[str]
    origin: str


def replaced_parameters(kind: type[Device], history: Sequence[Stage]) -> dict[str, Any]:
    """Each parameter that a later layer excludes, with the value that it has when not given."""
    replaced: dict[str, Any] = {}
    for group in hooks(kind).exclusive:
        last_given = [-1] * len(group.ways)
        for age, stage in enumerate(history):
            given = _given(kind, group, {name: stage.settings[name] for name in _own(stage)})
            if (
                len(given) > 1
                and group.when(kind, stage.settings)
                and not group.has_other_use(stage.settings)
            ):
                raise InputError(": ".join(filter(None, [stage.origin, _contradiction(group, given)])))
            for way in given:
                last_given[way] = age
        standing = _given(kind, group, history[-1].settings)
        if standing and group.when(kind, history[-1].settings):
            replaced |= _all_but(group, max(standing, key=last_given.__getitem__), history[-1].settings)
    return replaced


def displaced_by(values: Mapping[str, Any], device: Device) -> dict[str, Any]:
    """The same for `values` that a study puts into a device, as a sweep does."""
    displaced: dict[str, Any] = {}
    held = vars(device)
    for group in hooks(device).exclusive:
        touched = {k: names for k, way in enumerate(group.ways) if (names := way.keys() & values.keys())}
        # A way with another use may stand beside the first. A new value of it still replaces that.
        beside = len(group.ways) - 1 if group.has_other_use(held) else None
        fresh = [
            k
            for k, names in touched.items()
            if (k == beside or all(_is_unset(held[name], unset) for name, unset in group.ways[k].items()))
            and not all(_is_unset(values[name], group.ways[k][name]) for name in names)
        ]
        # A drift adds to the device, and replaces nothing.
        if not fresh or device.baseline is not device or not group.when(type(device), held):
            continue
        if len(touched) > 1 and not group.has_other_use(held):
            raise InputError(_contradiction(group, {k: min(names) for k, names in touched.items()}))
        displaced |= _all_but(group, fresh[0], held)
    return displaced


def unset_in_sweep(swept: Mapping[str, np.ndarray], device: Device) -> Iterator[str]:
    """A message for each sweep through the value that, if it is set alone, means "not given".

    A sweep says a thing in one way in all of its cells, so there that value replaces the device's own way.
    """
    for path, values in swept.items():
        for name, unset in displaced_by({path: values}, device).items():
            ways = (way for group in hooks(device).exclusive for way in group.ways if path in way)
            absent = next(way[path] for way in ways)
            if isinstance(absent, float) and absent in values and not _is_unset(getattr(device, name), unset):
                yield (
                    f"sweep of {path}: takes {name} as {unset} in every cell, at {path} = {absent:g} too. "
                    f"Set alone, {path} = {absent:g} means 'not given', and keeps the device's {name}. "
                    f"Set {name}={unset} to get the same from both."
                )


def _own(stage: Stage) -> set[str]:
    return stage.written & stage.settings.keys()


def _given(kind: type[Device], group: Exclusive, settings: Mapping[str, Any]) -> dict[int, str]:
    """The ways that the settings use, each with the first parameter that shows it."""
    given: dict[int, str] = {}
    for k, way in enumerate(group.ways):
        for name, unset in way.items():
            if name in settings and not _is_unset(_read(kind, name, settings[name]), unset):
                given.setdefault(k, name)
    return given


def _read(kind: type[Device], name: str, setting: Any) -> Any:
    if name not in kind.quantities():
        return setting.strip().lower() if isinstance(setting, str) else setting
    try:
        return kind.quantities()[name].parse(setting)
    except InputError:
        # It counts as given, so that the device's own check names the fault.
        return "unreadable"


def _is_unset(setting: Any, unset: Any) -> bool:
    if isinstance(unset, float):
        return not isinstance(setting, str) and is_fixed_at(setting, unset)
    return isinstance(setting, type(unset)) and setting == unset


def _all_but(group: Exclusive, kept: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    ways = group.ways[:-1] if group.has_other_use(settings) else group.ways
    return {name: unset for k, way in enumerate(ways) if k != kept for name, unset in way.items()}


def _contradiction(group: Exclusive, given: Mapping[int, str]) -> str:
    first, second, *_ = given.values()
    return f"{first} and {second} both give {group.subject}, and could disagree. Keep one."
