"""`qtwin fit --write`: putting what a fit found into a device file that still loads afterwards."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.files import atomic_write
from qtwin_support.lab.fits.device_parameters import (
    DeviceUpdate,
    cell_update,
    check_determined,
    nv_update,
)
from qtwin_support.lab.fits.estimates import CurveFit, Estimate, Fit
from qtwin_support.sensors.custom.sensor import Sensor
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.loading.build import SENSORS, layers_of, load
from qtwin_support.sensors.loading.editing import Edit, edit_into
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.vapour.device import CaesiumDevice


def record_fit(fit: Fit, device: str | PathLike[str], sensor: type[Sensor] | None = None) -> str:
    """Set the parameters that `fit` measures, with their errors under `uncertainty`. Says what was done.

    A parameter in the same file that says the same thing in another way becomes a comment. The file is left
    as it is unless the fit is determined, the sensor has its parameters, and the edit is safe.
    `sensor` is the class of a user's own sensor.
    """
    path = Path(device)
    layers = [layer.settings for layer in layers_of(path.resolve())]
    settings = {name: setting for layer in layers for name, setting in layer.items()}
    kind = sensor or SENSORS.get(str(settings.get("sensor") or NVDevice.sensor).strip().lower())
    before = _loaded(path.resolve(), sensor) if kind else None
    try:
        check_determined(fit)
        found, cautions = _update(fit, kind, settings, before)
        replaced = [name for name in _replaced(kind, settings, layers[-1], found) if name not in found]
        edits = {name: _edit(x) for name, x in found.items()} | dict.fromkeys(replaced, Edit(None, None))
        with atomic_write(path) as scratch:
            edit_into(scratch, path, edits)
            after = _loaded(scratch, sensor) if kind else None
            if isinstance(after, InputError):
                problem = str(after).removeprefix(f"{scratch}: ")
                if isinstance(before, Device):
                    raise InputError(f"it would no longer load: {problem}")
                cautions.append(f"did not load before, and still does not: {problem.removesuffix('.')}")
            for message in cautions:
                warnings.warn(f"{path}: {message}", PhysicsWarning, stacklevel=2)
    except InputError as error:
        raise InputError(f"{path}: is left as it is, since {str(error).removeprefix(f'{path}: ')}") from None
    written = ", ".join(f"{name}: {edits[name].value}" for name in found)
    in_place = f" What they replace is now a comment: {', '.join(replaced)}." if replaced else ""
    return f"Wrote to {path}, with the errors under uncertainty: {written}.{in_place}"


def _loaded(path: Path, sensor: type[Sensor] | None) -> Device | InputError:
    with warnings.catch_warnings(action="ignore"):
        try:
            return load(path, sensor=sensor) if sensor else load(path)
        except InputError as error:
            return error


def _update(
    fit: Fit, kind: type[Device] | None, settings: Mapping[str, Any], device: Device | InputError | None
) -> DeviceUpdate:
    if fit.kind == "fid":
        if kind is not CaesiumDevice:
            raise InputError("a fid fit describes a vapour cell. For NV fringes, use 'qtwin fit ramsey'.")
        if not isinstance(device, CaesiumDevice):
            raise InputError(f"its own decay is needed, and it does not load: {device}")
        assert isinstance(fit, CurveFit)
        return cell_update(fit, device)
    found, cautions = nv_update(fit, settings)
    # Without the class of a user's own sensor, its file alone shows which parameters it has.
    known = kind.model_fields if kind else settings
    if (first := next(iter(found))) not in known:
        remedy = " For a cell's decay, use 'qtwin fit fid'." if kind is CaesiumDevice else ""
        raise InputError(f"its sensor has no parameter {first} for this {fit.kind} fit to set.{remedy}")
    return DeviceUpdate(
        {name: x for name, x in found.items() if name in known}, cautions if kind is NVDevice else []
    )


def _replaced(
    kind: type[Device] | None, settings: Mapping[str, Any], own: Mapping[str, Any], found: Mapping[str, Any]
) -> list[str]:
    """The parameters among the file's `own` that would contradict those that were found."""
    return [
        name
        for group in (hooks(kind).exclusive if kind else ())
        if kind and group.when(kind, settings) and any(way.keys() & found.keys() for way in group.ways)
        for way in group.ways
        if not way.keys() & found.keys()
        for name in way.keys() & own.keys()
    ]


def _edit(found: Estimate | float | str) -> Edit:
    if not isinstance(found, Estimate):
        return Edit(found.replace("µ", "u") if isinstance(found, str) else f"{found:g}", None)
    number, error, unit = found.texts()
    if not (unit := unit.replace("µ", "u")).isascii():
        number, error, unit = f"{found.value:.6g}", f"{found.error:.2g}", found.unit
    return Edit(f"{number} {unit}".strip(), f"{error} {unit}".strip())
